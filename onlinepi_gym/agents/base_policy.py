"""The base policy μ⁰, in each form that a user may give it."""

import inspect
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..spaces.actions import Actions
from ..spaces.observations import Coder, DiscreteCoder
from ..support.checks import number_array
from ..support.types import Bools, Env, Ints


class BasePolicy:
    """An array, a mapping, a function or an object with SB3's ``predict``; or None.

    Where it names no action or a masked one, the first allowed action is taken.

    Attributes
    ----------
    array
        The action numbers, if it was given as an array.
    is_code
        Whether it is something that cannot be saved.
    """

    def __init__(self, given: Any, coder: Coder, actions: Actions) -> None:
        self.given = given
        self._coder = coder
        self._actions = actions
        self._predict: Any = getattr(given, "predict", None)
        self._takes_masks = self._predict is not None and (
            "action_masks" in inspect.signature(self._predict).parameters and not actions.shape
        )
        self.is_code = self._predict is not None or callable(given) or isinstance(given, Mapping)
        self.array: Ints | None = None
        if given is not None and not self.is_code:
            self.array = self._checked_array(given)

    def __call__(self, key: Hashable, mask: Bools | None) -> int:
        """Return the number of the action at one state."""
        if self.array is not None:
            assert isinstance(self._coder, DiscreteCoder)
            assert isinstance(key, int)
            action = int(self.array[key - self._coder.start])
        else:
            action = self._ask(key, mask) if self.is_code else 0
        return action if mask is None or mask[action] else int(mask.argmax())

    def everywhere(self, masks: Bools | None) -> Ints:
        """Return the number of the action at every state of a `Discrete` space."""
        coder = self._coder
        assert isinstance(coder, DiscreteCoder)
        if not self.is_code:
            return np.zeros(coder.n, np.int64) if self.array is None else self.array.copy()
        rows = (None if masks is None else masks[state] for state in range(coder.n))
        return np.array([self(coder.start + state, mask) for state, mask in enumerate(rows)])

    def _ask(self, key: Hashable, mask: Bools | None) -> int:
        coder = self._coder
        if self._predict is not None:
            masks = {"action_masks": mask} if self._takes_masks and mask is not None else {}
            action = self._predict(coder.observation(key), deterministic=True, **masks)[0]
        elif callable(self.given):
            action = self.given(coder.observation(key))
        elif (action := self.given.get(coder.label(key))) is None:
            return 0
        try:
            return self._actions.index(action)
        except ValueError as error:
            raise ValueError(f"The base policy at state {coder.label(key)}: {error}") from None

    def _checked_array(self, given: Any) -> Ints:
        coder = self._coder
        if not isinstance(coder, DiscreteCoder):
            raise ValueError(
                "base_policy can be an array only where observations are Discrete. Pass a "
                "function of the observation."
            )
        array = number_array("base_policy", given)
        if array.shape != (coder.n, *self._actions.shape):
            raise ValueError(
                f"base_policy must hold one action for each of the {coder.n} states; its shape "
                f"is {array.shape}."
            )
        try:
            return self._actions.indices(array, coder.n)
        except ValueError:
            for state, action in enumerate(array.tolist(), start=coder.start):
                try:
                    self._actions.index(action)
                except ValueError as error:
                    raise ValueError(f"base_policy at state {state}: {error}") from None
            raise


def policy_of(envs: list[Env]) -> Any:
    """Return the base policy that an env brings with it."""
    if not (envs and hasattr(envs[0].unwrapped, "base_policy")):
        raise ValueError("base_policy='env' needs an env that has the attribute base_policy.")
    return envs[0].get_wrapper_attr("base_policy")
