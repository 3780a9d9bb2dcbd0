"""The test that a new fit must pass, by fresh paired rollouts against the current policy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..simulators.jobs import Jobs
from ..simulators.paired import (
    NEGLIGIBLE,
    PairedValues,
    effective_horizon,
    long_run_scoring,
    margin,
    paired_runs,
)
from ..simulators.runs import Scoring
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Work
from ..support.types import Floats
from .sizes import FEWEST

MARGIN = 0.005  # A fit may lose this share of the policy's value,
CONFIDENCE = 0.98  # and it must be this sure, at each look at the results, that it loses no more.
REMAINDER = 0.02  # A run of the test goes on until the discount has fallen to this.
CURVE_SHARE = 0.05  # After an adoption, this share of the transitions goes on the learning curve.
MOST_RUNS = 100_000  # More would take too much memory.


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


class Trial(NamedTuple):
    """Compares two policies by runs, which do not use the learned value."""

    jobs: Jobs
    gamma: float
    is_average: bool
    spent: int  # The transitions since the last test. The test may cost half as many again.
    longest_episode: int  # The most steps that an episode is known to have, or 0.
    rng: np.random.Generator

    def judge(
        self, fit: BatchPolicy, current: BatchPolicy, origins: Callable[[int], Points], count: int
    ) -> Work[Verdict]:
        """Start with `count` runs, and double them until the answer is clear or they cost too much.

        They go from `origins(count)`, whose even rows are start states.
        """
        scoring, at_once = self._scoring(), self.jobs.sampler.batch_size
        scores, calls = np.zeros((2, 0)), 0
        while True:
            points = []
            for first in range(0, count, at_once):
                points.append(origins(min(at_once, count - first)))
                yield
            seed = int(self.rng.integers(2**62))
            more, cost = yield from self._scores([fit, current], Points.join(points), scoring, seed)
            scores = np.hstack([scores, more])
            calls += cost
            gains, count = scores[0] - scores[1], scores.shape[1]
            is_clear = abs(gains.mean()) >= margin(gains, CONFIDENCE)
            if is_clear or 2 * calls > self.spent / 2 or count > MOST_RUNS:
                return verdict(gains, scores[1])

    def against_base(self, fit: BatchPolicy, base: BatchPolicy) -> Work[PairedValues | None]:
        """Measure a point of the learning curve, if a start state is known."""
        budget = CURVE_SHARE * self.spent
        scoring = Scoring(effective_horizon(self.gamma, NEGLIGIBLE))
        if self.is_average:
            scoring = long_run_scoring(budget)
        length = min(scoring.steps, self.longest_episode or scoring.steps)
        count = int(min(max(budget / (2 * length), FEWEST), MOST_RUNS))
        points = self.jobs.sampler.start_points(count, np.random.default_rng(0))
        if points is None:
            return None
        (own, of_base), _ = yield from self._scores([fit, base], points, scoring, seed=0)
        return PairedValues.of(own, of_base, scoring.steps)

    def _scoring(self) -> Scoring:
        if self.is_average:
            return long_run_scoring(self.spent / 2)
        steps = effective_horizon(self.gamma, REMAINDER)
        if self.gamma**steps > REMAINDER:  # The test must see the end of a long episode.
            steps = max(steps, self.longest_episode)
        return Scoring(steps)

    def _scores(
        self, policies: Sequence[BatchPolicy], points: Points, scoring: Scoring, seed: int
    ) -> Work[tuple[Floats, int]]:
        """Return a row of scores for each policy, and the transitions that they took."""
        found = yield from paired_runs(self.jobs, policies, points, scoring, seed)
        return np.array([runs.scores(scoring) for runs in found]), sum(runs.calls for runs in found)
