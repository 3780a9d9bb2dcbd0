"""When the iterations and the tests come, and how large they are. It never looks at a clock."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from ...algorithm.policy import Fit
from ...support.files import Arrays
from ...support.types import Array
from . import constants
from .adoption import Verdict
from .constants import Effort


@dataclass
class FitSchedule:
    """Each real step earns simulation. It earns less as tests go by without a clear gain.

    Attributes
    ----------
    growth
        The next iteration's size, over the first one's.
    credit
        What the steps have earned and the iterations have not spent, in first sizes.
    foresight, foresight_growth
        The candidate discounts by at least 1 / `foresight` a step. An iteration multiplies that.
    worst_gain
        The lower end of the interval for the latest test's gain.
    iterations, untested
        The iterations so far, and since the last test.
    failures
        Rises with a test that shows no clear gain, and falls with one that does.
    tested_at, calls_at_test
        The real steps and the simulated transitions after the last test.
    """

    growth: float = 1.0
    credit: float = 0.0
    foresight: float = constants.FIRST_FORESIGHT
    foresight_growth: float = constants.FORESIGHT_GROWTH
    worst_gain: float = -np.finfo(float).max.item()
    iterations: int = 0
    untested: int = 0
    failures: int = 0
    tested_at: int = 0
    calls_at_test: int = 0

    @property
    def slowdown(self) -> float:
        return float(constants.SLOWDOWN ** min(max(self.failures - constants.PATIENCE, 0), 20))

    def earn(self, real_steps: int, may_rest: bool) -> None:
        """Add a step's credit. At full pace, so many `real_steps` earn the first iteration."""
        slowdown = self.slowdown if may_rest else 1
        self.credit = min(self.credit + 1 / (real_steps * slowdown), 1.0)

    def note_iteration(self, effort: Effort) -> None:
        self.credit = min(self.credit, 0.0) - self.growth
        self.growth = min(self.growth * constants.GROWTH, effort.largest_growth)
        self.foresight = min(self.foresight * self.foresight_growth, constants.LONGEST_FORESIGHT)
        self.iterations += 1
        self.untested += 1

    def shrink(self) -> None:
        """Make the iterations smaller, or short calls of `learn` might never finish one."""
        self.growth = max(self.growth / 2, 1 / 16)

    def is_time_to_test(self, n_tests: int) -> bool:
        return self.untested >= min(2 + n_tests // 2, constants.ITERATIONS_FOR_A_TEST)

    def has_gone_astray(self, verdict: Verdict, fits: Iterable[Fit]) -> bool:
        """Say whether the candidate's loss has jumped, beyond what any adopted fit has gained."""
        largest_gain = max((fit.gain for fit in fits if fit.is_adopted), default=0.0)
        loss = -verdict.gain - constants.ASTRAY * verdict.gain_margin
        return loss > max(-constants.ASTRAY * self.worst_gain, largest_gain)

    def back_off(self) -> None:
        self.foresight = max(self.foresight / constants.BACK_OFF, constants.FIRST_FORESIGHT)
        self.foresight_growth = max(self.foresight_growth**0.5, constants.GROWTH)

    def note_test(self, verdict: Verdict | None, step: int, calls: int) -> None:
        """`verdict` is None if there was no candidate to test."""
        if verdict is not None and verdict.is_adopted and verdict.gain > verdict.gain_margin:
            self.failures = min(max(self.failures - 2, 0), constants.PATIENCE + 2)
        else:
            self.failures += 1
        if verdict is not None:
            self.worst_gain = (0 if verdict.is_adopted else verdict.gain) - verdict.gain_margin
        self.untested = 0
        self.tested_at = step
        self.calls_at_test = calls

    def to_arrays(self) -> dict[str, Array]:
        numbers = astuple(self)
        return {"pace": np.array(numbers[:5]), "schedule": np.array(numbers[5:], np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "FitSchedule":
        schedule = cls(
            *arrays.take("pace", np.float64, 5).tolist(),
            *arrays.indices("schedule", 2**62, 5).tolist(),
        )
        if not (
            0 < schedule.growth < 1e3 and min(schedule.foresight, schedule.foresight_growth) > 1
        ):
            raise ValueError("the schedule of the fits is not possible")
        return schedule
