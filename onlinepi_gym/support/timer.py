"""`Timer`: lets `learn` end on time, and log, in the middle of a long step."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

_OVERRUN = 0.05  # Work that is under way may go on for this share of the seconds.
_SECONDS_BETWEEN_REPORTS = 3.0


class OutOfTime(Exception):
    """The seconds are spent, so the work that is under way is dropped."""


class Timer:
    """Long work calls `check` often, in any thread or process. The default timer does nothing.

    Attributes
    ----------
    is_only_limit
        Whether the run is limited by the seconds alone, and not by its steps.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        is_only_limit: bool = False,
        report: Callable[[], None] | None = None,
    ) -> None:
        self.is_only_limit = is_only_limit
        self._start = time.time()  # Unlike `perf_counter`, it means the same in another process.
        self._seconds = seconds
        self._report = report
        self._reported_at = self._start
        self._step_started_at: float | None = None
        self._longest_step = 0.0
        self._thread = threading.get_ident()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_report": None}

    @property
    def elapsed(self) -> float:
        return time.time() - self._start

    @property
    def left(self) -> float:
        return max(self._seconds - self.elapsed, 0.0)

    def seconds_for_a_step(self) -> float:
        """Return the seconds left if the step that now starts might outlast them, or else ∞.

        A step with a deadline simulates in smaller batches, which is slower.
        """
        if math.isinf(self._seconds):
            return math.inf
        now, before = time.time(), self._step_started_at
        self._step_started_at = now
        if before is not None:
            self._longest_step = max(self._longest_step, now - before)
        return self.left if before is None or self.left < 4 * self._longest_step else math.inf

    def check(self, *_: Any) -> None:
        """Report if that is due, and raise `OutOfTime` if the seconds are spent."""
        self.report_if_due()
        if self.elapsed > (1 + _OVERRUN) * self._seconds:
            raise OutOfTime

    def report_if_due(self) -> None:
        if self._report is None or threading.get_ident() != self._thread:
            return
        if time.time() > self._reported_at + _SECONDS_BETWEEN_REPORTS:
            self._reported_at = time.time()
            self._report()
