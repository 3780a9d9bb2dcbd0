"""A horizon that follows how long the first action of a rollout goes on mattering."""

import numpy as np

from ...simulators.paired import effective_horizon
from ...simulators.rollouts import Rollouts, TimeStep
from ...support.types import Floats
from .constants import CLEAR, MIN_HORIZON, REMAINDER


class AdaptiveHorizon:
    """Starts as long as the discount allows, so that no delayed effect is missed, and then adapts.

    An action's *effect* at a later time is the change in that time's expected discounted reward.
    Rollouts may stay apart for long after it has died out, and then add only noise.

    The effects are measured twice: among all actions, where they are easy to see, and among the
    finalists, where a bad action's large but brief effect cannot hide a small and lasting one.

    Attributes
    ----------
    effects
        For each of those two, and each time up to the horizon: the sum of the squared effects
        since the last change, and the variance that this sum would have if there were only noise.
    """

    def __init__(self, gamma: float, fixed: int | None) -> None:
        self.longest = effective_horizon(gamma, REMAINDER)
        self.effects: Floats = np.zeros((2, 2, fixed or self.longest))
        self._is_fixed = fixed is not None

    @property
    def steps(self) -> int:
        return int(self.effects.shape[2])

    def observe(
        self, rounds: list[tuple[Rollouts, list[TimeStep]]], repeats: tuple[int, ...]
    ) -> None:
        """Take in the rounds of a race at one state."""
        for effects, (found, steps), count in zip(self.effects, rounds, repeats, strict=False):
            squares, variances = effects
            length = len(steps)
            by_time = np.zeros((length, len(found.returns)))
            for step in steps:
                by_time[step.time, step.indices] = step.rewards
            rewards = by_time.reshape(length, count, -1)
            has_merged = found.is_merged & (np.arange(length)[:, None] >= found.lengths)
            changes = np.where(has_merged.reshape(rewards.shape), 0, rewards - rewards[:, :, :1])
            noise = changes.var(axis=1) / max(count - 1, 1)
            excess = (changes.mean(axis=1) ** 2 - noise).sum(axis=1)
            squares[:length] += excess
            # The second is the variance for normal noise, which one outlier would blow up.
            variances[:length] += np.minimum(excess**2, 2 * noise.sum(axis=1) ** 2)

    def adapt(self) -> None:
        """Go twice as far as the time by which nearly all of the effects have come.

        If that time is late, the horizon so grows. With no effect at all, it doubles.
        """
        if self._is_fixed:
            return
        times = []
        for squares, variances in self.effects:
            beyond_noise = _smoothed(squares - CLEAR * np.sqrt(variances))
            so_far = np.sqrt(np.maximum(beyond_noise, 0)).cumsum()
            if so_far[-1] > 0:
                times.append(int(np.searchsorted(so_far, (1 - REMAINDER) * so_far[-1])) + 1)
        steps = max(2 * max(times, default=self.steps), MIN_HORIZON)
        self.effects = np.zeros((2, 2, min(steps, self.longest)))


def _smoothed(series: Floats) -> Floats:
    """Average each time with the quarter before it, so that a late fluke does not count."""
    ends = np.arange(1, len(series) + 1)
    starts = ends - 1 - ends // 4
    sums = np.r_[0, series.cumsum()]
    return np.asarray((sums[ends] - sums[starts]) / (ends - starts))
