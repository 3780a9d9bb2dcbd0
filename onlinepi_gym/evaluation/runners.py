"""Runs of a policy from the start: in batches on a sampler, or one by one on the env itself."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.making import true_model
from ..envs.system import System
from ..live.simulator_choice import has_durations, system_within
from ..live.trust import table_masks
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import steps_by_table
from ..simulators.env_results import checked_reset, checked_step
from ..simulators.paired import paired_runs
from ..simulators.runs import N_BLOCKS, EpisodeEnded, Runs, Scoring
from ..simulators.sampler import CallCounter, Discount, Sampler, SamplerSetup
from ..simulators.system import SystemSampler, TimedSystem
from ..simulators.table import TableSampler
from ..simulators.trajectories import BatchPolicy
from ..spaces.masks import given_mask, mask_method
from ..spaces.states import KnownStates
from ..support.answers import Answers
from ..support.budget import finish
from ..support.generators import global_generators, reseed, seeded_globals, shielded
from ..support.normalisers import raw_reward, undone
from ..support.types import Bools, Env
from ..support.wrappers import layers
from .players import Player
from .scorer import Runner

_LEAST_DISCOUNT = 1e-100  # To a sampler, a discount of 0 means that the episode has ended.
_NUMBERS = (int, float, np.number, np.bool_, np.ndarray)
_NOT_MEASURES = ("action_mask", "TimeLimit.truncated")


def runner_maker(
    env: Env, gamma: float, watches_masks: bool = False
) -> tuple[Callable[[Player], Runner], bool]:
    """Return the function that gives a policy its runner, and say whether that steps batches."""
    system = system_within(env)
    if system is not None:
        return partial(_on_system, system, gamma=gamma), True
    model = true_model(env, gamma) if steps_by_table(env) else None
    if model is None:
        return partial(EnvRunner, env, gamma=gamma, watches_masks=watches_masks), False
    masks = table_masks(env, model.n_states)
    if masks is None:
        masks = FiniteMDP.from_env(env, gamma=gamma).action_mask
    return partial(on_table, model, masks, gamma=gamma), True


def on_sampler(sampler: Sampler, policy: BatchPolicy) -> Runner:
    """The sampler must know some start states."""

    def run(scoring: Scoring, count: int, seed: int) -> Runs:
        with seeded_globals(seed), sampler.uncounted():
            points = sampler.start_points(count, np.random.default_rng(seed))
            assert points is not None
            return finish(paired_runs(sampler.jobs(), [policy], points, scoring, seed + 1))[0]

    return run


def _on_system(system: System | TimedSystem, player: Player, gamma: float) -> Runner:
    setup = _setup(player, Discount(max(gamma, _LEAST_DISCOUNT), has_durations=False))
    return on_sampler(SystemSampler(system, setup), player.policy)


def on_table(model: FiniteMDP, masks: Bools, player: Player, gamma: float) -> Runner:
    """The model allows every action, and `masks` are the env's."""
    setup = _setup(player, Discount(max(gamma, _LEAST_DISCOUNT), sparse_form(model).has_durations))
    setup.states.list_all(masks if player.use_masks else None)
    return on_sampler(TableSampler(model, setup), player.policy)


def _setup(player: Player, discount: Discount) -> SamplerSetup:
    states = KnownStates(player.coder, player.actions)
    return SamplerSetup(states, CallCounter(), discount, player.use_masks)


class EnvRunner:
    """A `Runner` that resets and steps the env itself, which so need not be copyable.

    The env's generator is set anew before each step. So two policies keep meeting the same noise,
    even if their actions draw different amounts of it.

    Attributes
    ----------
    has_ignored_a_mask
        Whether a policy that takes no masks has applied an action that the env's mask forbade.
        That takes time, and is known only if it `watches_masks`.
    """

    def __init__(self, env: Env, player: Player, gamma: float, watches_masks: bool) -> None:
        self._env = env
        self._player = player
        self._discount = Discount(gamma, has_durations(env))
        self._mask_method = mask_method(env)
        self._normalisers = undone(layers(env))
        self._answers = Answers()
        self._watches_masks = watches_masks
        self.has_ignored_a_mask = False

    def __call__(self, scoring: Scoring, count: int, seed: int) -> Runs:
        runs, shared = Runs.empty(count), global_generators()
        with shielded(shared), _without_time_limits(self._env):
            for row in range(count):
                own_seed = (seed + row) % 2**31
                for stream, generator in enumerate(shared):
                    reseed(generator, own_seed, -1 - stream)
                self._play(runs, row, scoring, own_seed)
        return runs

    def _play(self, runs: Runs, row: int, scoring: Scoring, seed: int) -> None:
        """Write one run into its row."""
        env, discount = self._env, self._discount
        rewards, times = [0.0] * N_BLOCKS, [0.0] * N_BLOCKS
        sums: dict[str, Any] = {}
        discounted, weight, n_measured = 0.0, 1.0, 0
        observation, info = checked_reset(env, seed)
        generator = env.unwrapped.np_random
        for step in range(scoring.steps):
            action = self._action_at(observation, info)
            reseed(generator, seed, step)
            observation, reward, terminated, truncated, info = checked_step(env, action)
            reward, block = raw_reward(self._normalisers, 0, reward), scoring.block_of(step)
            discounted += weight * reward
            weight *= discount.of(info)
            rewards[block] += reward
            times[block] += info["duration"] if discount.has_durations else 1.0
            if not scoring.is_warm_up(step):
                n_measured += 1
                _add_numbers(sums, info or {})
            if terminated or truncated:
                break
        if scoring.is_average and step + 1 < scoring.steps:
            raise EpisodeEnded
        runs.discounted[row] = discounted
        runs.rewards[row] = rewards
        runs.times[row] = times
        runs.lengths[row] = step + 1
        runs.measured_steps[row] = n_measured
        runs.is_cut[row] = not (terminated or truncated)
        for name, total in sums.items():
            values = np.array([total], float)
            runs.add_measure(name, np.array([row]), values.ravel() if values.size == 1 else values)

    def _action_at(self, observation: Any, info: Any) -> Any:
        _, coder, actions, use_masks = self._player
        key = coder.key(observation)
        mask = given_mask(actions, observation, info, self._mask_method) if use_masks else None
        question = (key, None if mask is None else mask.tobytes())
        number = self._answers(question, self._choose, key, mask)
        if self._watches_masks and not (use_masks or self.has_ignored_a_mask):
            with suppress(ValueError):  # A mask that nothing uses may be of any form.
                mask = given_mask(actions, observation, info, self._mask_method)
                self.has_ignored_a_mask = actions.permitted(number, mask) != number
        return actions.action(number)

    def _choose(self, key: Hashable, mask: Bools | None) -> int:
        masks = None if mask is None else mask[None]
        return int(self._player.policy.choose(self._player.coder.stack([key]), masks)[0])


def _add_numbers(sums: dict[str, Any], info: Mapping[str, Any]) -> None:
    """Add the numbers in an info to their sums. An array whose shape changes is left out."""
    for name, value in info.items():
        if not isinstance(value, _NUMBERS) or name in _NOT_MEASURES:
            continue
        if not isinstance(value, np.ndarray):
            sums[name] = sums.get(name, 0.0) + float(value)
        elif value.dtype.kind in "biuf" and value.ndim <= 1:
            before = sums.get(name, np.zeros(value.shape))
            sums[name] = before + value if np.shape(before) == value.shape else np.zeros(0)


@contextmanager
def _without_time_limits(env: Env) -> Iterator[None]:
    """The scoring says when a run ends."""
    limits = [vars(layer) for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit)]
    before = [limit["_max_episode_steps"] for limit in limits]
    for limit in limits:
        limit["_max_episode_steps"] = np.inf
    try:
        yield
    finally:
        for limit, steps in zip(limits, before, strict=True):
            limit["_max_episode_steps"] = steps
