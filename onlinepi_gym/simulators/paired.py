"""Two policies compared by paired rollouts: from the same states, with the same random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import stdtrit

from ..support.budget import Work
from ..support.types import Floats
from .jobs import Jobs
from .runs import Runs, Scoring, simulate_runs
from .trajectories import BatchPolicy, Points

MAX_STEPS = 1_000
NEGLIGIBLE = (
    1e-3  # A value that the user sees counts rewards until the discount has fallen to this.
)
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

    @classmethod
    def of(cls, own: Floats, base: Floats, steps: int) -> PairedValues:
        means = float(own.mean()), float(base.mean()), float((own - base).mean())
        return cls(*means, margin(own), margin(own - base), len(own), steps)


def long_run_scoring(budget: float) -> Scoring:
    """Return the scoring by averages for pairs of runs, with so many transitions in all."""
    return Scoring(max(int(budget / (2 * _LONG_RUNS)), MAX_STEPS), is_average=True)


def effective_horizon(gamma: float, remainder: float, most: int = MAX_STEPS) -> int:
    """Return the steps after which the discount has fallen to `remainder`, up to `most`."""
    if gamma**most >= remainder:
        return most
    return math.ceil(math.log(remainder) / math.log(gamma)) if gamma else 1


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1)) / math.sqrt(len(samples))


def margin(samples: Floats, confidence: float = 0.975) -> float:
    """Return the distance from the mean to Student's bound. The default is for a 95% interval."""
    count = len(samples)
    if count < 2:
        return math.inf
    return float(stdtrit(count - 1, confidence)) * standard_error(samples)


def paired_runs(
    jobs: Jobs, policies: Sequence[BatchPolicy], points: Points, scoring: Scoring, seed: int
) -> Work[list[Runs]]:
    """Return the runs of each policy, from the same points and on the same noise.

    A worker gets a share of each policy's runs, as one policy's episodes may be much the longer.
    """
    shares = jobs.split(points.size)
    batches = [
        (policy, points.select(rows), scoring, [seed, rows.start])
        for policy in policies
        for rows in shares
    ]
    found = yield from jobs.run(simulate_runs, batches)
    return [Runs.join(found[i : i + len(shares)]) for i in range(0, len(found), len(shares))]
