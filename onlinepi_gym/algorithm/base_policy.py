"""The base policy μ⁰, in each form that a user may give it."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ..mdp.model import FiniteMDP
from ..spaces.actions import Actions
from ..spaces.observations import Coder, DiscreteCoder, describe
from ..support.checks import number_array
from ..support.types import Array, Bools, Env, Ints
from .batching import Batched
from .predictor import Predictor

FROM_ENV = "env"
ASKED_TOGETHER = 512  # SB3 makes a state a one-hot row, so all at once would take much memory.
# To find out whether a policy is random, it is asked so often at each state, and in all.
_FEWEST_ROUNDS = 8
_FEWEST_QUESTIONS = 1_000


class BasePolicy:
    """An array, a mapping, a function or an object with SB3's ``predict``; `FROM_ENV`; or None.

    Where it names no action or a masked one, the first allowed action is taken. A function may be
    written for one observation, for a batch, or for both.

    Attributes
    ----------
    array
        The action numbers, if it was given as an array.
    is_code
        Whether it is something that cannot be saved.
    """

    def __init__(
        self, given: Any, coder: Coder, actions: Actions, name: str = "The base policy"
    ) -> None:
        self._name = name
        self._coder = coder
        self._actions = actions
        self.is_the_envs = isinstance(given, str) and given == FROM_ENV
        self._use(_awaits_env if self.is_the_envs else given)

    def take_up(self, envs: list[Env]) -> None:
        """Take the env's own base policy, if that was asked for and is still missing."""
        if self.given is _awaits_env:
            if not (envs and hasattr(envs[0].unwrapped, "base_policy")):
                raise ValueError(
                    "base_policy='env' needs an env that has the attribute base_policy."
                )
            self._use(envs[0].get_wrapper_attr("base_policy"))

    def _use(self, given: Any) -> None:
        coder, actions = self._coder, self._actions
        self.given = given
        self._predict = Predictor(given, actions) if hasattr(given, "predict") else None
        is_function = self._predict is not None or callable(given)
        self.is_code = is_function or isinstance(given, Mapping)
        self._batched = Batched(coder, self._ask, self._ask_batch if is_function else None)
        self._needs_batches = False
        self.array: Ints | None = None
        if given is not None and not self.is_code:
            self.array = self._checked_array(given)

    @property
    def is_missing(self) -> bool:
        """Whether it is code that a loaded agent has not been given."""
        return self.given is not_passed or self.given is _awaits_env

    @property
    def is_quick(self) -> bool:
        """Whether a batch takes no Python call for each observation, as far as is known."""
        return not self.is_code or self._batched.takes_batches

    def __call__(self, key: Any, mask: Bools | None) -> int:
        """Return the number of the action at one state."""
        if self.array is not None:
            action = int(self.array[key - self._coder.start])
        else:
            action = self._ask(key, mask) if self.is_code else 0
        return self._actions.permitted(action, mask)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        """Return the number of the action at each of some stacked observations."""
        if self.array is not None:
            actions = self.array[observations - self._coder.start]
        elif self.is_code and len(observations) == 1:  # No batch is tried where none is needed.
            key = self._coder.keys(observations)[0]
            actions = np.array([self._ask(key, None if masks is None else masks[0])])
        elif self.is_code:
            actions = self._batched(observations, masks)
        else:
            actions = np.zeros(len(observations), np.int64)
        return self._actions.all_permitted(actions, masks)

    def everywhere(self, masks: Bools | None) -> Ints:
        """Return the number of an allowed action at every state of a `Discrete` space."""
        coder = self._coder
        assert isinstance(coder, DiscreteCoder)
        if not self.is_code:
            return self.choose(np.arange(coder.start, coder.start + coder.n), masks)
        rows = (None if masks is None else masks[state] for state in range(coder.n))
        return np.array([self(coder.start + state, mask) for state, mask in enumerate(rows)])

    def chosen_actions(self, masks: Bools | None) -> Bools:
        """Ask several times at each `Discrete` state, and mark every action that is chosen."""
        coder = self._coder
        assert isinstance(coder, DiscreteCoder)
        states, observations = np.arange(coder.n), np.array(coder.observations)
        chosen = np.zeros((coder.n, self._actions.n), bool)
        for _ in range(max(_FEWEST_ROUNDS, _FEWEST_QUESTIONS // coder.n) if self.is_code else 1):
            self._batched.forget()
            for rows in np.array_split(states, math.ceil(coder.n / ASKED_TOGETHER)):
                own_masks = None if masks is None else masks[rows]
                chosen[rows, self.choose(observations[rows], own_masks)] = True
        return chosen

    def _ask(self, key: Hashable, mask: Bools | None) -> int:
        if not self._needs_batches:
            try:
                return self._ask_one(key, mask)
            except Exception:
                if not self._works_on_a_batch_of_one(key, mask):
                    raise
                self._needs_batches = True
        return int(
            self._ask_batch(self._coder.stack([key]), None if mask is None else mask[None])[0]
        )

    def _works_on_a_batch_of_one(self, key: Hashable, mask: Bools | None) -> bool:
        try:
            self._ask_batch(self._coder.stack([key]), None if mask is None else mask[None])
        except Exception:
            return False
        return True

    def _ask_one(self, key: Hashable, mask: Bools | None) -> int:
        if isinstance(self.given, Mapping) and not callable(self.given):
            action = self.given.get(self._coder.label(key))
            if action is None:
                return 0
        else:
            action = self._call(self._coder.observation(key), mask)
        try:
            return self._actions.index(action)
        except ValueError as error:
            label = self._coder.label(key)
            raise ValueError(f"{self._name} at state {label}: {error}") from None

    def _ask_batch(self, observations: Array, masks: Bools | None) -> Ints:
        actions = self._call(self._coder.batch(observations), masks)
        shape = (len(observations), *self._actions.shape)
        if not self._actions.is_nested and np.shape(actions) != shape:
            raise ValueError(f"{self._name} returned shape {np.shape(actions)} for a batch.")
        return self._actions.indices(actions, len(observations))

    def _call(self, observation: Any, mask: Bools | None) -> Any:
        if self._predict is None:
            return self.given(observation)
        lists_joint_actions = self._actions.shape and not self._actions.by_part
        return self._predict(observation, None if lists_joint_actions else mask)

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


def on_a_table(given: Any, model: FiniteMDP, env: Env | None, name: str) -> Bools:
    """Mark the actions that a policy takes at each state. `env`'s spaces need not start at 0."""
    observations: Any = gym.spaces.Discrete(model.n_states)
    action_space: Any = gym.spaces.Discrete(model.n_actions)
    if env is not None:
        observations, action_space = env.observation_space, env.action_space
    policy = BasePolicy(
        given, DiscreteCoder(describe(observations)), Actions.of(action_space), name
    )
    return policy.chosen_actions(None if model.action_mask.all() else model.action_mask)


def not_passed(observation: Any) -> Any:
    """Stand in for the user's function, in an agent that was loaded without it."""
    raise ValueError(
        "This needs the base policy, and the agent was loaded without it. Pass it again: "
        "OnlinePIAgent.load(path, base_policy=...)."
    )


def _awaits_env(observation: Any) -> Any:
    raise ValueError(
        "This needs the env's own base policy, and the agent was loaded without an env. Pass env= "
        "or base_policy= to load."
    )
