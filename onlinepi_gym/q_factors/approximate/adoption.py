"""The test that a new fit must pass, by fresh paired rollouts against the current policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...simulators.jobs import Jobs
from ...simulators.paired import margin, paired_returns
from ...simulators.runs import Scoring
from ...simulators.trajectories import BatchPolicy, Points
from ...support.timer import OutOfTime
from ...support.types import Floats
from .constants import CONFIDENCE, MARGIN

_MAX_PAIRS = 200_000


class Verdict(NamedTuple):
    """Whether to adopt the fit, and its mean gain over the current policy with a 95% margin."""

    is_adopted: bool
    gain: float
    gain_margin: float


def verdict(gains: Floats, values: Floats) -> Verdict:
    """Judge the gains of a fit over the current policy's `values`. Even rows are from the start.

    The fit is adopted only if it looks better and is, with confidence, no worse than `MARGIN`.
    From the start states alone, it must neither look worse than that nor be clearly worse at all.
    """
    gain, from_start = float(gains.mean()), gains[::2]
    allowed_loss = MARGIN * abs(values[::2].mean())
    is_safe = min(gain - margin(gains, CONFIDENCE), from_start.mean()) >= -allowed_loss
    loses_from_start = from_start.mean() < -margin(from_start, CONFIDENCE)
    return Verdict(bool(gain > 0 and is_safe and not loses_from_start), gain, margin(gains))


@dataclass(frozen=True)
class Trial:
    """Compares policies by rollouts. A budget is a number of transitions.

    The rollouts go from `origins(count)`, whose even rows are start states. The first look at the
    results comes after `first_count` of them.
    """

    jobs: Jobs
    origins: Callable[[int], Points]
    scoring: Scoring
    first_count: int
    rng: np.random.Generator

    def judge(self, fit: BatchPolicy, current: BatchPolicy, budget: float) -> Verdict:
        """Double the rollouts until the answer is clear, or the budget or the time ends."""
        counter = self.jobs.sampler.counter
        calls_before = counter.calls
        returns = self._returns((fit, current), self.first_count)
        while True:
            gains = returns[0] - returns[1]
            is_clear = abs(gains.mean()) >= margin(gains, CONFIDENCE)
            if is_clear or 2 * (counter.calls - calls_before) > budget or len(gains) > _MAX_PAIRS:
                break
            try:
                returns = np.hstack([returns, self._returns((fit, current), len(gains))])
            except OutOfTime:
                break
        return verdict(gains, returns[1])

    def _returns(self, policies: Sequence[BatchPolicy], count: int) -> Floats:
        seed, points = int(self.rng.integers(2**62)), self.origins(count)
        found, calls = paired_returns(self.jobs, policies, points, self.scoring, seed)
        self.jobs.sampler.counter.calls += calls
        return found
