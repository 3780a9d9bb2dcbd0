"""Asking a user's policy or agent for its actions."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from ...algorithm.base_policy import BasePolicy
from ...envs.system_env import plain_system
from ...evaluation.scores import Player
from ...spaces.actions import Actions
from ...spaces.observations import describe, make_coder
from ...support.types import Env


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


def player_of(given: Any, env: Env, use_masks: bool, name: str) -> Player:
    """Ask anything that can be a base policy. Answers that do not vary are remembered."""
    if hasattr(given, "predict"):
        given = _Predictor(given.predict, env.action_space)
    coder = make_coder(describe(env.observation_space))
    actions = Actions.of(env.action_space, by_part=plain_system(env) is not None)
    policy = BasePolicy(given, coder, actions, name)
    policy.take_up([env])
    return Player(policy, coder, actions, use_masks)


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
