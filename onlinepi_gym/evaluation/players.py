"""`Player`: any policy in the form that the scorer takes."""

from typing import Any, NamedTuple

import numpy as np

from ..algorithm.base_policy import BasePolicy
from ..algorithm.predictor import takes_masks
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


def random_player(env: Env, use_masks: bool, seed: int) -> Player:
    """Draw each allowed action with the same probability."""
    player = player_of(None, env, use_masks, "The random policy")
    return player._replace(policy=RandomPolicy(player.actions, np.random.default_rng(seed)))


def player_of(given: Any, env: Env, use_masks: bool, name: str) -> Player:
    """Ask anything that can be a base policy. Answers that do not vary are remembered."""
    by_part = plain_system(env) is not None or takes_masks(given)
    coder = make_coder(describe(env.observation_space))
    actions = Actions.of(env.action_space, by_part)
    policy = BasePolicy(given, coder, actions, name)
    policy.take_up([env])
    return Player(policy, coder, actions, use_masks)
