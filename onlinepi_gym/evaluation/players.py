"""`Player`: any policy in the form that the scorer takes."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..algorithm.base_policy import BasePolicy
from ..envs.system_env import plain_system
from ..simulators.trajectories import BatchPolicy, RandomPolicy
from ..spaces.actions import Actions
from ..spaces.observations import Coder, describe, make_coder
from ..support.types import Env

AT_RANDOM = "random"


class Player(NamedTuple):
    """A policy, with the forms in which it takes observations and masks, and gives actions."""

    policy: BatchPolicy
    coder: Coder
    actions: Actions
    use_masks: bool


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


def takes_masks(given: Any) -> bool:
    return hasattr(given, "predict") and "action_masks" in parameters(given.predict)


def random_player(env: Env, use_masks: bool, seed: int) -> Player:
    """Draw each allowed action with the same probability."""
    player = player_of(None, env, use_masks, "The random policy")
    return player._replace(policy=RandomPolicy(player.actions, np.random.default_rng(seed)))


def player_of(given: Any, env: Env, use_masks: bool, name: str) -> Player:
    """Ask anything that can be a base policy. Answers that do not vary are remembered."""
    by_part = plain_system(env) is not None or takes_masks(given)
    if hasattr(given, "predict"):
        given = _Predictor(given.predict, env.action_space)
    coder = make_coder(describe(env.observation_space))
    actions = Actions.of(env.action_space, by_part)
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
