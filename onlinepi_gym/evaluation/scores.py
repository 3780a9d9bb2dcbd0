"""Scoring any policy: its actions on a table, or its returns in seeded episodes."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..envs.system import System
from ..envs.system_env import plain_system
from ..live.simulator_choice import has_durations
from ..simulators.env_results import checked_step
from ..simulators.paired import standard_error
from ..simulators.rollouts import Horizon, TimeStep, roll_out
from ..simulators.sampler import CallCounter, Discount, SamplerSetup
from ..simulators.system import SystemSampler
from ..simulators.trajectories import BatchPolicy
from ..spaces.actions import Actions
from ..spaces.masks import given_mask, mask_method
from ..spaces.observations import Coder
from ..spaces.states import KnownStates
from ..support.answers import Answers
from ..support.generators import seeded_globals
from ..support.normalisers import raw_reward, undone
from ..support.types import Bools, Env, Floats, Ints
from ..support.wrappers import layers
from .reward_log import RewardLog

EPISODES = 200
STEP_CAP = 1_000  # The time limit of an env that has none.
_FIRST_SEED = 1_000_000
_ASKED_TOGETHER = 512  # SB3 makes a state a one-hot row, so all at once would take much memory.


class Score(NamedTuple):
    """The mean discounted return, its standard error, and the mean undiscounted return."""

    value: float
    value_error: float
    undiscounted: float


class Player(NamedTuple):
    """A policy, with the forms in which it takes observations and masks, and gives actions."""

    policy: BatchPolicy
    coder: Coder
    actions: Actions
    use_masks: bool


def actions_everywhere(player: Player, masks: Bools) -> Ints:
    """Return the policy's action at each state of a table, which has these masks."""
    first = player.coder.start
    batches = np.array_split(np.arange(len(masks)), math.ceil(len(masks) / _ASKED_TOGETHER))
    return np.concatenate(
        [
            player.policy.choose(first + states, masks[states] if player.use_masks else None)
            for states in batches
        ]
    )


def sampled_score(player: Player, env: Env, gamma: float, time_limit: int) -> Score:
    """Play some episodes, on the same random numbers for every policy."""
    system = plain_system(env)
    with seeded_globals(0):
        if system is None:
            discounted, undiscounted = _real_episodes(player, env, gamma, time_limit)
        else:
            discounted, undiscounted = _simulated_episodes(player, system, gamma, time_limit)
    return Score(float(discounted.mean()), standard_error(discounted), float(undiscounted.mean()))


def _simulated_episodes(
    player: Player, system: System, gamma: float, time_limit: int
) -> tuple[Floats, Floats]:
    discounted = np.zeros(EPISODES)

    def add_discounted(step: TimeStep) -> None:
        discounted[step.indices] += gamma**step.time * step.rewards

    states = KnownStates(player.coder, player.actions)
    no_discount = Discount(1.0, has_durations=False)
    sampler = SystemSampler(
        system.for_batches(), SamplerSetup(states, CallCounter(), no_discount, player.use_masks)
    )
    rng = np.random.default_rng(_FIRST_SEED)
    trajectories = sampler.trajectories(sampler.start_points(EPISODES, rng))
    found = roll_out(trajectories, player.policy, Horizon(time_limit), rng, on_step=add_discounted)
    return discounted, found.returns


def _real_episodes(
    player: Player, env: Env, gamma: float, time_limit: int
) -> tuple[Floats, Floats]:
    policy, coder, actions, use_masks = player
    method, log = mask_method(env), RewardLog(Discount(gamma, has_durations(env)))
    normalisers = undone(layers(env))
    answers = Answers()

    def choose(key: Hashable, mask: Bools | None) -> int:
        return int(policy.choose(coder.stack([key]), None if mask is None else mask[None])[0])

    def action_at(observation: Any, info: Any) -> Any:
        key = coder.key(observation)
        mask = given_mask(actions, observation, info, method) if use_masks else None
        question = (key, None if mask is None else mask.tobytes())
        return actions.action(answers(question, choose, key, mask))

    for episode in range(EPISODES):
        observation, info = env.reset(seed=_FIRST_SEED + episode)
        for _ in range(time_limit):
            observation, reward, terminated, truncated, info = checked_step(
                env, action_at(observation, info)
            )
            log.add(raw_reward(normalisers, 0, reward), info)
            if terminated or truncated:
                break
        log.end_episode()
    _, undiscounted, discounted = np.array(log.episodes).T
    return discounted, undiscounted
