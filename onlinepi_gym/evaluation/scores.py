"""Scoring any policy: its actions on a table, or its returns in seeded episodes."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..algorithm.base_policy import ASKED_TOGETHER, BasePolicy
from ..dp.chains import reached_by
from ..envs.system_env import plain_system
from ..live.simulator_choice import has_durations
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..simulators.env_results import checked_step
from ..simulators.paired import standard_error
from ..simulators.rollouts import Horizon, TimeStep, roll_out
from ..simulators.sampler import CallCounter, Discount, Sampler, SamplerSetup
from ..simulators.system import SystemSampler
from ..simulators.table import TableSampler
from ..simulators.trajectories import RandomPolicy
from ..spaces.masks import given_mask, mask_method
from ..spaces.states import KnownStates
from ..support.answers import Answers
from ..support.generators import seeded_globals
from ..support.hashing import fingerprint
from ..support.normalisers import raw_reward, undone
from ..support.types import Bools, Env, Floats, Ints
from ..support.wrappers import layers
from .exact import EvaluatedPolicy
from .players import Player
from .reward_log import RewardLog

EPISODES = 200
STEP_CAP = 1_000  # The time limit of an env that has none.
_FIRST_SEED = 1_000_000
_NEGLIGIBLE = 1e-4  # An episode on a table goes on until the discount has fallen to this,
_LONGEST_ON_A_TABLE = 10_000  # or for so many steps.


class Score(NamedTuple):
    """The mean discounted return, its standard error, and the mean undiscounted return."""

    value: float
    value_error: float
    undiscounted: float


def actions_everywhere(player: Player, masks: Bools) -> Ints:
    """Return the policy's action at each state of a table, which has these masks."""
    first = player.coder.start
    batches = np.array_split(np.arange(len(masks)), math.ceil(len(masks) / ASKED_TOGETHER))
    return np.concatenate(
        [
            player.policy.choose(first + states, masks[states] if player.use_masks else None)
            for states in batches
        ]
    )


class TableScorer:
    """Scores policies on a table that allows every action: exactly, unless they are random.

    `masks` are the env's. The time limit ends the undiscounted return, and not the value.
    """

    def __init__(self, model: FiniteMDP, masks: Bools, time_limit: int) -> None:
        self._model = model
        self._masks = masks
        self._time_limit = time_limit
        self._known: dict[str, Score] = {}

    def __call__(self, player: Player) -> Score:
        evaluated = EvaluatedPolicy(self._model, actions_everywhere(player, self._masks))
        key = fingerprint(evaluated.policy)
        if key not in self._known:
            if self._is_random(player, evaluated):
                return self._from_episodes(player)
            undiscounted = evaluated.episode_return(self._time_limit)
            self._known[key] = Score(evaluated.start_value, 0.0, undiscounted)
        return self._known[key]

    def _is_random(self, player: Player, evaluated: EvaluatedPolicy) -> bool:
        """Say whether a user's policy draws among actions of different worth, where it goes."""
        if not isinstance(player.policy, BasePolicy):
            return isinstance(player.policy, RandomPolicy)
        chosen = player.policy.chosen_actions(self._masks if player.use_masks else None)
        chosen[np.arange(len(chosen)), evaluated.policy] = True
        matters = evaluated.changed_by(chosen)
        return bool(matters.any() and matters[reached_by(self._model, chosen)].any())

    def _from_episodes(self, player: Player) -> Score:
        model, states = self._model, KnownStates(player.coder, player.actions)
        states.list_all(self._masks if player.use_masks else None)
        discount = Discount(model.gamma, sparse_form(model).has_durations)
        sampler = TableSampler(model, SamplerSetup(states, CallCounter(), discount, True))
        endless = Horizon(max(_LONGEST_ON_A_TABLE, self._time_limit), min_discount=_NEGLIGIBLE)
        with seeded_globals(0):
            discounted = _returns(sampler, player, endless)
            sampler.discount = discount._replace(gamma=1.0)
            return _score(discounted, _returns(sampler, player, Horizon(self._time_limit)))


def sampled_score(player: Player, env: Env, gamma: float, time_limit: int) -> Score:
    """Play some episodes, on the same random numbers for every policy."""
    system = plain_system(env)
    with seeded_globals(0):
        if system is None:
            return _score(*_real_episodes(player, env, gamma, time_limit))
        discounted = np.zeros(EPISODES)

        def add_discounted(step: TimeStep) -> None:
            discounted[step.indices] += gamma**step.time * step.rewards

        states = KnownStates(player.coder, player.actions)
        no_discount = Discount(1.0, has_durations=False)
        setup = SamplerSetup(states, CallCounter(), no_discount, player.use_masks)
        sampler = SystemSampler(system.for_batches(), setup)
        undiscounted = _returns(sampler, player, Horizon(time_limit), add_discounted)
        return _score(discounted, undiscounted)


def _score(discounted: Floats, undiscounted: Floats) -> Score:
    return Score(float(discounted.mean()), standard_error(discounted), float(undiscounted.mean()))


def _returns(
    sampler: Sampler,
    player: Player,
    horizon: Horizon,
    on_step: Callable[[TimeStep], None] | None = None,
) -> Floats:
    rng = np.random.default_rng(_FIRST_SEED)
    points = sampler.start_points(EPISODES, rng)
    assert points is not None, "a table and a system know their start states"
    return roll_out(
        sampler.trajectories(points), player.policy, horizon, rng, on_step=on_step
    ).returns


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
