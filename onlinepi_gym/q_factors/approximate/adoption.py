"""The test that a new fit must pass, by fresh paired rollouts against the current policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...simulators.paired import margin, paired_returns
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...support.types import Floats
from .constants import CONFIDENCE, MARGIN, STEPPED_FIRST_TEST, VECTORISED_FIRST_TEST

_MAX_PAIRS = 200_000


class Verdict(NamedTuple):
    """Whether to adopt the fit, and its mean gain over the current policy with a 95% margin."""

    is_adopted: bool
    gain: float
    gain_margin: float


@dataclass(frozen=True)
class Trial:
    """Compares policies by rollouts of `steps` steps. A budget is a number of transitions.

    The rollouts go from `origins(count)`, whose even rows are start states.
    """

    sampler: Sampler
    origins: Callable[[int], Points]
    steps: int
    rng: np.random.Generator
    workers: int

    def best_of(self, candidates: Sequence[BatchPolicy], budget: float) -> BatchPolicy:
        """Return the candidate that looks best. The test then takes rollouts of its own."""
        if len(candidates) == 1:
            return candidates[0]
        count = max(int(budget / (len(candidates) * self.steps)), self._first_count // 2)
        return candidates[int(self._returns(candidates, count).mean(axis=1).argmax())]

    def judge(self, fit: BatchPolicy, current: BatchPolicy, budget: float) -> Verdict:
        """Double the rollouts until the answer is clear, or the budget ends.

        The fit is adopted only if it looks better and is, with confidence, no worse than `MARGIN`.
        One that looks worse than that from the start states is never adopted.
        """
        gains, values = np.zeros(0), np.zeros(0)
        calls_before = self.sampler.counter.calls
        while True:
            new, old = self._returns((fit, current), len(gains) or self._first_count)
            gains, values = np.r_[gains, new - old], np.r_[values, old]
            gain, radius = float(gains.mean()), margin(gains, CONFIDENCE)
            spent = self.sampler.counter.calls - calls_before
            if abs(gain) >= radius or 2 * spent > budget or len(gains) > _MAX_PAIRS:
                break
        allowed_loss = MARGIN * abs(values.mean())
        is_safe = min(gain - radius, gains[::2].mean()) >= -allowed_loss
        return Verdict(bool(gain > 0 and is_safe), gain, margin(gains))

    @property
    def _first_count(self) -> int:
        return VECTORISED_FIRST_TEST if self.sampler.is_vectorised else STEPPED_FIRST_TEST

    def _returns(self, policies: Sequence[BatchPolicy], count: int) -> Floats:
        seed, points = int(self.rng.integers(2**62)), self.origins(count)
        found, calls = paired_returns(
            self.sampler, policies, points, self.steps, seed, self.workers
        )
        self.sampler.counter.calls += calls
        return found
