"""Asking a user's policy or agent for its actions."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from ...algorithm.base_policy import BasePolicy
from ...spaces.actions import Actions
from ...spaces.observations import describe, make_coder
from ...support.types import Bools, Env
from .base import BatchChooser


def parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters, or none if it is compiled and does not say."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def accepted(function: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    """Return those of some keyword arguments that a function takes."""
    known = parameters(function)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return offered
    return {name: value for name, value in offered.items() if name in known}


class Asker:
    """Asks anything that can be a base policy, on whole batches where that gives the same."""

    def __init__(self, policy: Any, env: Env, name: str) -> None:
        if hasattr(policy, "predict"):
            policy = _Predictor(policy.predict, env.action_space)
        self._env = env
        self._name = name
        self._coder = make_coder(describe(env.observation_space, takes_floats=True))
        self._joint = Actions.of(env.action_space)
        self._by_part = Actions.of(env.action_space, by_part=True)
        self._policy = policy
        self._one_by_one = self._base_policy(self._joint)

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self._joint.action(self._one_by_one(self._coder.key(observation), mask))

    def batch_chooser(self) -> BatchChooser:
        """Return a function for batches, which remembers answers, so is for one policy only."""
        policy = self._base_policy(self._by_part)
        return lambda observations, masks: self._by_part.flat(policy.choose(observations, masks))

    def _base_policy(self, actions: Actions) -> BasePolicy:
        policy = BasePolicy(self._policy, self._coder, actions, self._name)
        policy.take_up([self._env])
        return policy


class _Predictor:
    """SB3's `predict`, from one that may take fewer arguments, and return the action alone."""

    def __init__(self, predict: Callable[..., Any], action_space: gym.Space[Any]) -> None:
        self._predict = predict
        self._options = accepted(predict, {"deterministic": True})
        self._takes_masks = "action_masks" in parameters(predict)
        self._actions_are_tuples = isinstance(
            action_space, gym.spaces.Tuple | gym.spaces.MultiDiscrete | gym.spaces.MultiBinary
        )

    def predict(
        self, observation: Any, deterministic: bool = True, action_masks: Any = None
    ) -> tuple[Any, None]:
        masks = {"action_masks": action_masks} if self._takes_masks else {}
        result = self._predict(observation, **self._options, **masks)
        has_state = isinstance(result, tuple) and len(result) == 2
        if has_state and self._actions_are_tuples:
            has_state = not isinstance(result[1], numbers.Integral)
        return result[0] if has_state else result, None
