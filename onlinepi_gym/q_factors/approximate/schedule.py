"""When the iterations and the tests come, and how large they are. It never looks at a clock."""

import math
from dataclasses import astuple, dataclass

import numpy as np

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
    iterations, untested
        The iterations so far, and since the last test.
    failures
        Rises with a test that shows no clear gain, and falls with one that does.
    tested_at, calls_at_test
        The real steps and the simulated transitions after the last test.
    """

    growth: float = 1.0
    credit: float = 0.0
    iterations: int = 0
    untested: int = 0
    failures: int = 0
    tested_at: int = 0
    calls_at_test: int = 0

    def slowdown(self, has_adopted: bool) -> float:
        """Return the factor on the real steps between iterations."""
        patience = constants.PATIENCE if has_adopted else constants.FIRST_PATIENCE
        return float(constants.SLOWDOWN ** min(max(self.failures - patience, 0), 20))

    @property
    def foresight(self) -> float:
        """The candidate discounts by at least 1 / `foresight` a step."""
        logarithm = self.iterations * math.log(constants.FORESIGHT_GROWTH)
        most = math.log(constants.LONGEST_FORESIGHT / constants.FIRST_FORESIGHT)
        return constants.FIRST_FORESIGHT * math.exp(min(logarithm, most))

    def earn(self, real_steps: float) -> None:
        """Add a step's credit, where so many `real_steps` earn an iteration of the first size."""
        self.credit = min(self.credit + 1 / real_steps, 1.0)

    def note_iteration(self, effort: Effort) -> None:
        self.credit = min(self.credit, 0.0) - self.growth
        self.growth = min(self.growth * constants.GROWTH, effort.largest_growth)
        self.iterations += 1
        self.untested += 1

    def shrink(self) -> None:
        """Make the iterations smaller, or short calls of `learn` might never finish one."""
        self.growth = max(self.growth / 2, 1 / 16)

    def is_time_to_test(self, n_tests: int, is_slowed: bool) -> bool:
        """The first tests come sooner, and so do those that may slow the iterations further."""
        fewest, most = constants.ITERATIONS_FOR_A_TEST
        return self.untested >= (fewest if is_slowed else min(fewest + n_tests // 2, most))

    def note_test(self, verdict: Verdict | None, has_adopted: bool, step: int, calls: int) -> None:
        """`verdict` is None if there was no candidate. `has_adopted` is of the earlier tests."""
        if verdict is not None and verdict.is_adopted and not has_adopted:
            self.failures = 0
        elif verdict is not None and verdict.is_adopted and verdict.gain > verdict.gain_margin:
            self.failures = max(self.failures - 1, 0)
        else:
            self.failures += 1
        self.untested = 0
        self.tested_at = step
        self.calls_at_test = calls

    def to_arrays(self) -> dict[str, Array]:
        numbers = astuple(self)
        return {"pace": np.array(numbers[:2]), "schedule": np.array(numbers[2:], np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "FitSchedule":
        growth, credit = arrays.take("pace", np.float64, 2).tolist()
        if not 0 < growth < 1e3:
            raise ValueError(f"the iterations have grown {growth} times")
        return cls(growth, credit, *arrays.indices("schedule", 2**62, 5).tolist())
