"""The Q-factors at many states at once, with most rollouts spent on the actions in contention."""

from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import Groups, Horizon, Rollouts, TimeStep, roll_out
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...spaces.actions import Actions
from ...support.types import Bools, Floats, Ints
from .constants import MIN_CONTENDERS


class Race(NamedTuple):
    """The rules for estimating Q-factors. `rounds` holds the rollouts in its one or two rounds."""

    sampler: Sampler
    policy: BatchPolicy
    rounds: tuple[int, ...]
    horizon: Horizon


class RaceResult(NamedTuple):
    """What a race found, with a row for each state and a column for each candidate.

    Attributes
    ----------
    advantages, errors
        The mean difference from the first candidate's return, and its standard error. The
        advantage is −inf for a candidate that is not allowed.
    by_round
        On a last axis, the mean differences in the first round alone and in the second, with NaN
        for a candidate that took no part. Unlike `advantages`, they are not biased by who went on.
    is_finalist
        Whether it took part in the last round.
    values
        The first candidate's mean return, if `Horizon.finishes_references`.
    is_stochastic
        Whether two rollouts of one action differed.
    rounds
        Each round's rollouts, in the order of state, repeat and candidate, and its steps.
    calls
        The number of transitions.
    """

    advantages: Floats
    errors: Floats
    by_round: Floats
    is_finalist: Bools
    values: Floats
    is_stochastic: bool
    rounds: list[tuple[Rollouts, list[TimeStep]]]
    calls: int


def run_race(
    race: Race, points: Points, candidates: Ints, is_allowed: Bools, rng: np.random.Generator
) -> RaceResult:
    """Compare candidate actions with the first of each row. A round keeps the best third."""
    sums, squares, counts = np.zeros((3, *candidates.shape))
    values = np.zeros(points.size)
    by_round = np.full((*candidates.shape, 2), np.nan)
    is_in = is_allowed
    is_stochastic = False
    rounds = []
    for number, n_rollouts in enumerate(race.rounds):
        if number > 0:
            is_in = _best_third(np.where(is_in, sums / np.maximum(counts, 1), -np.inf))
        # The rollouts are ordered by state, then by repeat, then by candidate.
        is_run = np.repeat(is_in[:, None], n_rollouts, axis=1)
        state, _, candidate = np.nonzero(is_run)
        trajectories = race.sampler.trajectories(points.select(state))
        groups = Groups(candidates[state, candidate], is_run.sum(axis=2).ravel())
        steps: list[TimeStep] = []
        found = roll_out(trajectories, race.policy, race.horizon, rng, groups, steps.append)
        returns = np.zeros(is_run.shape)
        returns[is_run] = found.returns
        differences = np.where(is_run, returns - returns[:, :, :1], 0.0)
        by_round[is_in, number] = differences.mean(axis=1)[is_in]
        sums += differences.sum(axis=1)
        squares += np.square(differences).sum(axis=1)
        counts[is_in] += n_rollouts
        values += returns[:, :, 0].sum(axis=1)
        is_stochastic = is_stochastic or bool(np.ptp(returns, axis=1).any())
        rounds.append((found, steps))
    calls = sum(found.calls for found, _ in rounds)
    counts = np.maximum(counts, 1)
    means = sums / counts
    errors = np.sqrt(np.maximum(squares / counts - means**2, 0) / np.maximum(counts - 1, 1))
    advantages = np.where(is_allowed, means, -np.inf)
    return RaceResult(
        advantages, errors, by_round, is_in, values / counts[:, 0], is_stochastic, rounds, calls
    )


def _best_third(advantages: Floats) -> Bools:
    """Mark the first candidate, and the best of the others that are still in."""
    rivals = advantages[:, 1:]
    is_in = np.isfinite(rivals)
    places = np.maximum(is_in.sum(axis=1, keepdims=True) // 3, MIN_CONTENDERS)
    ranks = np.argsort(np.argsort(-rivals, axis=1, kind="stable"), axis=1)
    return np.column_stack([np.ones(len(advantages), bool), is_in & (ranks < places)])


def race_every_part(
    race: Race, points: Points, actions: Actions, rng: np.random.Generator
) -> tuple[Floats, list[RaceResult]]:
    """Race each part of the action in turn, with the earlier parts as just improved.

    `RaceResult.by_round` comes in the layout of a mask. An action that is not split has one part.
    """
    rows = np.arange(points.size)[:, None]
    choices = actions.split(race.policy.choose(points.observations, points.masks))
    advantages = np.empty((points.size, actions.mask_size, 2))
    results = []
    for part, (offset, size) in enumerate(zip(actions.offsets, actions.part_sizes, strict=True)):
        options = (choices[:, part, None] + np.arange(size)) % size  # The current one is first.
        candidates = actions.join(choices)[:, None]
        candidates = candidates + actions.strides[part] * (options - options[:, :1])
        is_allowed = np.ones(options.shape, bool)
        if points.masks is not None:
            is_allowed = points.masks[rows, offset + options]
        result = run_race(race, points, candidates, is_allowed, rng)
        advantages[rows, offset + options] = result.by_round
        best = np.where(result.is_finalist, result.advantages, -np.inf).argmax(axis=1)
        choices[:, part] = options[rows[:, 0], best]
        results.append(result._replace(rounds=[]))  # They are large.
    return advantages, results
