"""The Q-factors at many states at once, with most rollouts spent on the actions in contention."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import Groups, Horizon, Rollouts, TimeStep, roll_out
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...support.timer import Timer
from ...support.types import Array, Bools, Floats, Ints
from .constants import MIN_CONTENDERS


class Race(NamedTuple):
    """The rules for estimating Q-factors. `rounds` holds the rollouts in its one or two rounds."""

    policy: BatchPolicy
    rounds: tuple[int, ...]
    horizon: Horizon
    keeps_ends: bool = False


class Ends(NamedTuple):
    """Where rollouts were cut, with a row for each.

    The value at its observation, times its weight, is a term of the mean return of one candidate
    at one state in one round.
    """

    observations: Array
    weights: Floats
    states: Ints
    candidates: Ints
    rounds: Ints


class RaceResult(NamedTuple):
    """What a race found, with a row for each state and a column for each candidate.

    Attributes
    ----------
    advantages, errors
        The mean difference from the first candidate's return, and its standard error. The
        advantage is −inf for a candidate that is not allowed.
    by_round
        On a last axis, the mean returns in the first round alone and in the second, with NaN for
        a candidate that took no part. Unlike `advantages`, they are not biased by who went on.
    is_finalist
        Whether it took part in the last round.
    values
        The first candidate's mean return. Unless `Horizon.finishes_references`, only the
        differences of this and of `by_round` have a meaning.
    is_stochastic
        Whether two rollouts of one action differed.
    ends
        Those of each round, if the race `keeps_ends`.
    calls
        The number of transitions.
    """

    advantages: Floats
    errors: Floats
    by_round: Floats
    is_finalist: Bools
    values: Floats
    is_stochastic: bool
    ends: list[Ends]
    calls: int


def run_race(
    sampler: Sampler,
    timer: Timer,
    race: Race,
    points: Points,
    candidates: Ints,
    is_allowed: Bools,
    rng: np.random.Generator,
) -> RaceResult:
    """Compare candidate actions with the first of each row. A round keeps the best third."""
    sums, squares, counts = np.zeros((3, *candidates.shape))
    values = np.zeros(points.size)
    by_round = np.full((*candidates.shape, 2), np.nan)
    is_in = is_allowed
    is_stochastic, ends, calls = False, [], 0
    for number, n_rollouts in enumerate(race.rounds):
        if number > 0:
            is_in = best_third(np.where(is_in, sums / np.maximum(counts, 1), -np.inf))
        # The rollouts are ordered by state, then by repeat, then by candidate.
        is_run = np.repeat(is_in[:, None], n_rollouts, axis=1)
        state, _, candidate = np.nonzero(is_run)
        trajectories = sampler.trajectories(points.select(state))
        groups = Groups(candidates[state, candidate], is_run.sum(axis=2).ravel())
        stops = _Stops(timer)
        on_step: Callable[[TimeStep], None] = stops.note if race.keeps_ends else timer.check
        found = roll_out(trajectories, race.policy, race.horizon, rng, groups, on_step)
        if race.keeps_ends:
            rollouts, observations, discounts = stops.cuts(found, groups.sizes)
            owners = state[rollouts], candidate[rollouts], np.full(len(rollouts), number)
            ends.append(Ends(observations, discounts / n_rollouts, *owners))
        returns = np.zeros(is_run.shape)
        returns[is_run] = found.returns
        differences = np.where(is_run, returns - returns[:, :, :1], 0.0)
        by_round[is_in, number] = returns.mean(axis=1)[is_in]
        sums += differences.sum(axis=1)
        squares += np.square(differences).sum(axis=1)
        counts[is_in] += n_rollouts
        values += returns[:, :, 0].sum(axis=1)
        is_stochastic = is_stochastic or bool((returns != returns[:, :1]).any())
        calls += found.calls
    counts = np.maximum(counts, 1)
    means = sums / counts
    errors = np.sqrt(np.maximum(squares / counts - means**2, 0) / np.maximum(counts - 1, 1))
    advantages = np.where(is_allowed, means, -np.inf)
    return RaceResult(
        advantages, errors, by_round, is_in, values / counts[:, 0], is_stochastic, ends, calls
    )


def best_third(advantages: Floats) -> Bools:
    """Mark the first candidate, and the best of the others that are still in."""
    rivals = advantages[:, 1:]
    is_in = np.isfinite(rivals)
    places = np.maximum(is_in.sum(axis=1, keepdims=True) // 3, MIN_CONTENDERS)
    ranks = np.argsort(np.argsort(-rivals, axis=1, kind="stable"), axis=1)
    return np.column_stack([np.ones(len(advantages), bool), is_in & (ranks < places)])


class _Stops:
    """Records where each rollout stopped."""

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._found: list[tuple[Ints, Array, Floats]] = []

    def note(self, step: TimeStep) -> None:
        self._timer.check()
        if len(step.going_on) < len(step.indices):
            rows = np.delete(np.arange(len(step.indices)), step.going_on)
            observations = step.trajectories.observations[rows]
            self._found.append((step.indices[rows], observations, step.discounts[rows]))

    def cuts(self, found: Rollouts, sizes: Ints) -> tuple[Ints, Array, Floats]:
        """Return the rollouts that were cut, and where and with what discount.

        One that merged shares the end of its reference.
        """
        indices, observations, discounts = map(np.concatenate, zip(*self._found, strict=True))
        references = np.repeat(np.cumsum(sizes) - sizes, sizes)
        followed = np.where(found.is_merged, references, np.arange(len(references)))
        rollouts = np.flatnonzero(found.is_cut[followed])
        rows = np.argsort(indices)[followed[rollouts]]
        return rollouts, observations[rows], discounts[rows]
