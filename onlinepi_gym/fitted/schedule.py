"""When the iterations and the tests come. It never looks at a clock."""

import numpy as np

from ..algorithm.policy import Policy
from ..support.files import Arrays
from ..support.types import Array
from .adoption import Verdict
from .sizes import LARGEST_GROWTH

STEPS_FOR_AN_ITERATION = 8  # So many real steps earn an iteration of the first size.
GROWTH = 1.04  # Early iterations are cheap and gain much. Later ones need more data to gain.
ITERATIONS_FOR_A_TEST = 4  # The first tests come after half as many.
PATIENCE = 2  # So many tests in a row may show no clear gain, before anything is done about it.
SLOWDOWN = 8  # Each further such test multiplies the real steps between iterations by this.
FIRST_FORESIGHT = 100.0  # The candidate first discounts by at least 1 / this a step.
FORESIGHT_GROWTH = 1.4  # In each iteration.
LONGEST_FORESIGHT = 1e6  # The value's level grows with the foresight, and so does its round-off.
_COUNTS = ("iterations", "untested", "failures", "tested_at", "calls_at_test")


class FitSchedule:
    """Each real step earns simulation. It earns less as tests go by without a clear gain."""

    def __init__(self, policy: Policy, refit: int | None) -> None:
        self._policy = policy
        self._refit = refit  # The real steps between tests, if the user has set them.
        self._is_slowed = False
        self.growth = 1.0  # The next iteration's size, over the first one's.
        self.credit = 0.0  # What steps have earned and iterations have not spent, in first sizes.
        self.iterations = 0
        self.untested = 0  # The iterations since the last test.
        self.failures = 0  # Rises with a test that shows no clear gain, and falls with any other.
        self.tested_at = policy.step
        self.calls_at_test = 0

    @property
    def slowdown(self) -> int:
        """The factor on the real steps between iterations. The first fit gets more patience."""
        patience = 2 * PATIENCE if self._policy.fit is None else PATIENCE
        return int(SLOWDOWN ** min(max(self.failures - patience, 0), 20))

    @property
    def is_resting(self) -> bool:
        """Whether the fits have so long stopped gaining that this visit gets no rollouts."""
        period = self.slowdown // SLOWDOWN
        return period > 1 and self._policy.step % period != 0

    def extra_discount(self, gamma: float) -> float:
        """Return what the candidate multiplies γ by. It starts short-sighted, and comes to γ.

        With γ near 1, errors of the value take long to wash out, and putting a decision off looks
        free. Without this, bin packing often ends far worse.
        """
        least_loss = FORESIGHT_GROWTH**-self.iterations / FIRST_FORESIGHT
        largest = 1 - max(least_loss, 1 / LONGEST_FORESIGHT)
        return largest / gamma if gamma > largest else 1.0

    def earn(self, explores: bool, is_in_seconds: bool) -> None:
        """Add the credit of one real step. A budget that is in seconds alone is used in full."""
        slowdown = 1 if is_in_seconds else self.slowdown
        self._is_slowed = slowdown > 1
        if not explores:  # Only the visits bring new states to label.
            slowdown *= SLOWDOWN
        self.credit = min(self.credit + 1 / (STEPS_FOR_AN_ITERATION * slowdown), 1.0)

    def is_time_to_iterate(self) -> bool:
        return self.credit >= 0 or (self.untested == 0 and self.is_time_to_test())

    def is_time_to_test(self) -> bool:
        """The first tests come sooner, and so do those that may slow the iterations further."""
        if self._refit is not None:
            return self._policy.step - self.tested_at >= self._refit
        wanted = ITERATIONS_FOR_A_TEST // 2
        if not self._is_slowed:
            wanted = min(wanted + len(self._policy.fits) // 2, ITERATIONS_FOR_A_TEST)
        return self.untested >= wanted

    def note_iteration(self, largest_growth: float) -> None:
        self.credit = min(self.credit, 0.0) - self.growth
        self.growth = min(self.growth * GROWTH, largest_growth)
        self.iterations += 1
        self.untested += 1

    def note_test(self, verdict: Verdict | None, calls: int) -> None:
        """Take in a test before its fit is adopted. `verdict` is None if there was no candidate."""
        if verdict is not None and verdict.is_adopted and self._policy.fit is None:
            self.failures = 0
        elif verdict is not None and verdict.is_adopted and verdict.gain > verdict.gain_margin:
            self.failures = max(self.failures - 1, 0)
        else:
            self.failures += 1
        self.untested = 0
        self.tested_at = self._policy.step
        self.calls_at_test = calls

    def to_arrays(self) -> dict[str, Array]:
        counts = [getattr(self, name) for name in _COUNTS]
        return {
            "pace": np.array([self.growth, self.credit]),
            "schedule": np.array(counts, np.int64),
        }

    def from_arrays(self, arrays: Arrays) -> None:
        self.growth, self.credit = arrays.take("pace", np.float64, 2).tolist()
        if not 0 < self.growth <= LARGEST_GROWTH:
            raise ValueError(f"the iterations have grown {self.growth} times")
        counts = arrays.indices("schedule", 2**62, len(_COUNTS)).tolist()
        vars(self).update(zip(_COUNTS, counts, strict=True))
