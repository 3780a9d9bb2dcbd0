"""Two policies compared by paired rollouts: from the same states, with the same random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..support.timer import Timer
from ..support.types import Floats
from .jobs import Jobs
from .rollouts import Horizon, roll_out
from .sampler import Sampler
from .trajectories import STUCK, BatchPolicy, Points

MAX_STEPS = 1_000
WARM_UP = 0.25  # A long-run average leaves out this share of a run.
_LONG_RUNS = 512  # More transitions make the runs longer, once there are so many of them.


class PairedValues(NamedTuple):
    """The policy's value beside the base policy's, from the start, by paired rollouts.

    Attributes
    ----------
    value, base_value
        The mean discounted reward of each, over the first `steps` steps. For the long-run average,
        it is the mean reward a step, after the first quarter of those steps.
    gain
        Their difference.
    value_margin, gain_margin
        The half-widths of 95% intervals for `value` and `gain`.
    rollouts, steps
        How many rollouts of each policy were made, and the most steps in one.
    """

    value: float
    base_value: float
    gain: float
    value_margin: float
    gain_margin: float
    rollouts: int
    steps: int


class Scoring(NamedTuple):
    """A run of `steps` steps is scored by its discounted reward, or by its long-run average."""

    steps: int
    is_average: bool = False

    @classmethod
    def long_run(cls, budget: float) -> "Scoring":
        """Return the scoring by averages for pairs of runs, with so many transitions in all."""
        return cls(max(int(budget / (2 * _LONG_RUNS)), MAX_STEPS), is_average=True)


class EpisodeEnded(ValueError):
    """The long-run average was asked for, and a run terminated."""

    def __str__(self) -> str:
        return (
            "The long-run average is for a system that never ends, but an episode terminated. "
            "Use q_factors='approximate', with gamma=1 for the total reward of an episode."
        )


def effective_horizon(gamma: float, remainder: float) -> int:
    """Return the steps after which the discount has fallen to `remainder`, up to `MAX_STEPS`."""
    if gamma**MAX_STEPS >= remainder:
        return MAX_STEPS
    return math.ceil(math.log(remainder) / math.log(gamma)) if gamma else 1


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1)) / math.sqrt(len(samples))


def margin(samples: Floats, confidence: float = 0.975) -> float:
    """Return the distance from the mean to Student's bound. The default is for a 95% interval."""
    count = len(samples)
    if count < 2:
        return math.inf
    return float(stdtrit(count - 1, confidence)) * standard_error(samples)


def paired_returns(
    jobs: Jobs, policies: Sequence[BatchPolicy], points: Points, scoring: Scoring, seed: int
) -> tuple[Floats, int]:
    """Return a row of scores for each policy, and the number of transitions."""
    size = jobs.sampler.batch_size
    batches = [
        (policy, points.select(slice(first, first + size)), scoring.steps, [seed, first])
        for policy in policies
        for first in range(0, points.size, size)
    ]
    found = jobs.run(_averages if scoring.is_average else _returns, batches)
    scores = np.concatenate([scores for scores, _ in found])
    return scores.reshape(len(policies), -1), sum(calls for _, calls in found)


def _returns(
    sampler: Sampler, timer: Timer, policy: BatchPolicy, points: Points, steps: int, seed: list[int]
) -> tuple[Floats, int]:
    trajectories, rng = sampler.trajectories(points), np.random.default_rng(seed)
    found = roll_out(trajectories, policy, Horizon(steps), rng, on_step=timer.check)
    return found.returns, found.calls


def _averages(
    sampler: Sampler, timer: Timer, policy: BatchPolicy, points: Points, steps: int, seed: list[int]
) -> tuple[Floats, int]:
    """Return each run's reward for a unit of time. One that is stuck early keeps its warm-up."""
    trajectories, rng = sampler.trajectories(points), np.random.default_rng(seed)
    totals, times = np.zeros((2, points.size))
    rows, calls = np.arange(points.size), 0
    for t in range(steps):
        timer.check()
        rewards, discounts = trajectories.step(trajectories.choose(policy), rows, len(rows), rng)
        if not discounts.all():
            raise EpisodeEnded
        has_moved = discounts != STUCK
        if t == int(WARM_UP * steps):
            totals[has_moved] = 0.0
            times[has_moved] = 0.0
        totals += rewards
        times[has_moved] += sampler.discount.durations(discounts[has_moved])
        calls += int(np.count_nonzero(has_moved))
    trajectories.close()
    return np.divide(totals, times, out=totals, where=times > 0), calls


def compare_with_base(
    base: BatchPolicy, policy: BatchPolicy, jobs: Jobs, budget: int, seed: int, is_average: bool
) -> tuple[PairedValues | None, int]:
    """Compare from the start states, in about `budget` transitions, and count those spent.

    The number of rollouts is fixed by what a first few cost, and never by their results.
    """
    rng, sampler, policies = np.random.default_rng(seed), jobs.sampler, (policy, base)
    scoring = Scoring(effective_horizon(sampler.discount.gamma, 1e-3))
    if is_average:
        scoring = Scoring.long_run(budget)
    count = max(budget // (2 * scoring.steps), 8)
    points = sampler.start_points(count, rng)
    if points is None:
        return None, 0
    (own, others), calls = paired_returns(jobs, policies, points, scoring, seed)
    if 4 * calls < budget:  # The episodes are short, so there is room for many more.
        points = sampler.start_points(min(count * (budget - calls) // calls, 20_000), rng)
        assert points is not None
        (own, others), more_calls = paired_returns(jobs, policies, points, scoring, seed + 1)
        calls += more_calls
    means = float(own.mean()), float(others.mean()), float((own - others).mean())
    return PairedValues(*means, margin(own), margin(own - others), len(own), scoring.steps), calls
