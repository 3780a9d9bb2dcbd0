"""Two policies compared by paired rollouts: from the same states, with the same random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..support.cores import in_threads
from ..support.types import Floats
from .rollouts import Horizon, Rollouts, roll_out
from .sampler import Sampler
from .trajectories import BatchPolicy, Points

MAX_STEPS = 1_000


class PairedValues(NamedTuple):
    """The policy's value beside the base policy's, from the start, by paired rollouts.

    Attributes
    ----------
    value, base_value
        The mean discounted reward of each, over the first `steps` steps.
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


def effective_horizon(gamma: float, remainder: float) -> int:
    """Return the steps after which the discount has fallen to `remainder`, up to `MAX_STEPS`."""
    return min(math.ceil(math.log(remainder) / math.log(gamma)), MAX_STEPS) if gamma else 1


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1)) / math.sqrt(len(samples))


def margin(samples: Floats, confidence: float = 0.975) -> float:
    """Return the distance from the mean to Student's bound. The default is for a 95% interval."""
    count = len(samples)
    if count < 2:
        return math.inf
    return float(stdtrit(count - 1, confidence)) * standard_error(samples)


def paired_returns(
    sampler: Sampler,
    policies: Sequence[BatchPolicy],
    points: Points,
    steps: int,
    seed: int,
    workers: int = 1,
) -> tuple[Floats, int]:
    """Return a row of discounted rewards for each policy, and the number of transitions."""

    def run(job: tuple[BatchPolicy, int]) -> Rollouts:
        policy, first = job
        trajectories = sampler.trajectories(points.select(slice(first, first + sampler.batch_size)))
        return roll_out(trajectories, policy, Horizon(steps), np.random.default_rng([seed, first]))

    jobs = [(one, first) for one in policies for first in range(0, points.size, sampler.batch_size)]
    batches = in_threads(run, jobs, workers)
    returns = np.concatenate([batch.returns for batch in batches])
    return returns.reshape(len(policies), -1), sum(batch.calls for batch in batches)


def compare_with_base(
    base: BatchPolicy, policy: BatchPolicy, sampler: Sampler, budget: int, seed: int
) -> tuple[PairedValues | None, int]:
    """Compare from the start states, in about `budget` transitions, and count those spent.

    The number of rollouts is fixed by what a first few cost, and never by their results.
    """
    rng = np.random.default_rng(seed)
    steps = effective_horizon(sampler.discount.gamma, 1e-3)
    count = max(budget // (2 * steps), 8)
    points = sampler.start_points(count, rng)
    if points is None:
        return None, 0
    (own, others), calls = paired_returns(sampler, (policy, base), points, steps, seed)
    if 4 * calls < budget:  # The episodes are short, so there is room for many more.
        points = sampler.start_points(min(count * (budget - calls) // calls, 20_000), rng)
        assert points is not None
        (own, others), more_calls = paired_returns(sampler, (policy, base), points, steps, seed + 1)
        calls += more_calls
    means = float(own.mean()), float(others.mean()), float((own - others).mean())
    return PairedValues(*means, margin(own), margin(own - others), len(own), steps), calls
