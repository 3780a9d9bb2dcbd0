"""An env's actions as the numbers 0 to n − 1, and its masks as one flag for each."""

import math
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support.checks import whole_number
from ..support.limits import enforce
from ..support.types import Array, Bools, Space
from ..support.wrappers import layers


def describe_actions(space: Space) -> dict[str, Any]:
    """Describe a finite action space in plain JSON, or say why it is not one."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        raise ValueError(
            f"The action space {space} is not supported: it must be Discrete or MultiDiscrete. "
            "gymnasium.wrappers.DiscretizeAction turns a Box into either."
        )
    sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return {
        "shape": list(np.shape(sizes)),
        "sizes": np.ravel(sizes).tolist(),
        "starts": np.ravel(space.start).tolist(),
    }


class Actions:
    """Numbers the actions. Those of a `MultiDiscrete` space are numbered without being listed."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self.description = description
        self.shape = tuple(whole_number("shape", size, 1) for size in description["shape"])
        self.sizes = tuple(whole_number("sizes", size, 1) for size in description["sizes"])
        self.starts = tuple(map(operator.index, description["starts"]))
        self.n = math.prod(self.sizes)
        if not math.prod(self.shape) == len(self.sizes) == len(self.starts):
            raise ValueError("the action space is not consistent")
        if self.n >= 2**62:
            raise ValueError(f"There are {self.n:.3g} joint actions, too many to number.")

    def action(self, index: int) -> Any:
        """Return the env's action: an int, or an array for `MultiDiscrete`."""
        return self.actions(np.array(index)) if self.shape else index + self.starts[0]

    def actions(self, indices: Array) -> Array:
        """Return an array of the env's actions."""
        parts = np.stack(np.unravel_index(indices, self.sizes), axis=-1) + self.starts
        return parts.reshape(indices.shape + self.shape)

    def label(self, index: int) -> Any:
        """Return the action as an int or a tuple."""
        return tuple(self.action(index).ravel().tolist()) if self.shape else self.action(index)

    def index(self, action: Any) -> int:
        """Return the number of one of the env's actions."""
        if type(action) is int and not self.shape and 0 <= action - self.starts[0] < self.n:
            return action - self.starts[0]
        return int(self.indices(action, 1)[0])

    def indices(self, actions: Any, count: int) -> Array:
        """Return the numbers of `count` of the env's actions."""
        try:
            given = np.asarray(actions).reshape(count, len(self.sizes)) - self.starts
            if (given != np.floor(given)).any():
                raise ValueError
            return np.asarray(np.ravel_multi_index(tuple(given.astype(np.int64).T), self.sizes))
        except (TypeError, ValueError):
            ranges = (f"{a} to {a + n - 1}" for a, n in zip(self.starts, self.sizes, strict=True))
            expected = "an action" if count == 1 else f"{count} actions"
            raise ValueError(
                f"Expected {expected} of this env ({', '.join(ranges)}), not {actions!r:.200}."
            ) from None

    def mask(self, given: Any) -> Bools:
        """Read a mask. For `MultiDiscrete` it is one mask a part, in a tuple or end to end."""
        if self.shape and isinstance(given, tuple | list):
            given = np.concatenate([np.ravel(part) for part in given])
        mask = np.asarray(given, dtype=bool)
        if self.shape and mask.size == sum(self.sizes) and mask.ndim == 1:
            enforce(
                "unpacked_bytes", 256 * self.n, "The bytes of masks, which list the joint actions"
            )
            parts = np.split(mask, np.cumsum(self.sizes)[:-1])
            mask = reduce(np.logical_and.outer, parts)
        if mask.size != self.n:
            raise ValueError(f"The action mask has {mask.size} entries, for {self.n} actions.")
        return mask.ravel()


def given_mask(info: Mapping[str, Any] | None, method: Any, actions: Actions) -> Bools | None:
    """Combine ``info["action_mask"]`` with the env's ``action_masks`` method. Both bind."""
    given = None if info is None else info.get("action_mask")
    mask = None if given is None else actions.mask(given)
    if method is None:
        return mask
    own = actions.mask(method())
    return own if mask is None else own & mask


def mask_method(env: Any) -> Any:
    """Return the ``action_masks`` method of an env or of one of its wrappers, or None."""
    methods = (getattr(layer, "action_masks", None) for layer in layers(env))
    return next(filter(callable, methods), None)
