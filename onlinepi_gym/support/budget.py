"""`Budget`, the seconds that work may take, and `Resumable`, work that stops when they are spent.

Long work is a generator, which yields after each *slice* of a few milliseconds. It can so be put
aside when time is up, and go on in a later call with nothing lost.
"""

import math
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any

import numpy as np

from .types import Array

# ``yield`` ends a slice, and ``budget = yield`` also gets the budget of the next one.
type Work[Result] = Generator[None, Budget, Result]

ROWS_IN_A_SLICE = 8_192
_SECONDS_IN_A_SLICE = 0.002
_SECONDS_BETWEEN_REPORTS = 3.0


class Budget:
    """The seconds of a run, and of the step that is under way. The default has no limit.

    Attributes
    ----------
    is_only_limit
        Whether the run is limited by the seconds alone, and not by its steps.
    is_tight
        Whether this step may well run out of time. It then simulates in smaller batches, which
        is slower.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        is_only_limit: bool = False,
        report: Callable[[], None] | None = None,
    ) -> None:
        self.is_only_limit = is_only_limit
        self.is_tight = False
        self._start = time.perf_counter()  # All other times count from this one.
        self._seconds = seconds
        self._step_start: float | None = None
        self._step_seconds = math.inf
        self._longest_step = 0.0
        self._report = report
        self._reported_at = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """Another process has another clock, so it is sent the seconds that have elapsed."""
        return vars(self) | {"_start": self.elapsed, "_report": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _start=time.perf_counter() - state["_start"])

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        """The seconds that the run has left."""
        return max(self._seconds - self.elapsed, 0.0)

    def left_of_step(self, share: float = 1.0) -> float:
        """Return the seconds until the run ends, or until a share of the step's own are spent."""
        step_end = (self._step_start or 0.0) + share * self._step_seconds
        return min(self._seconds, step_end) - self.elapsed

    def is_late(self) -> bool:
        return self.left_of_step() <= 0

    def start_step(self, seconds: float | None) -> None:
        """Start a step, which may have some seconds of its own."""
        before, self._step_start = self._step_start, self.elapsed
        if before is not None:
            self._longest_step = max(self._longest_step, self._step_start - before)
        self._step_seconds = math.inf if seconds is None else seconds
        may_end = before is None or self.left < 4 * self._longest_step
        self.is_tight = seconds is not None or (may_end and math.isfinite(self._seconds))

    def part(self, share: float) -> Budget:
        """Return the budget of work that may use only a share of the step's own seconds."""
        return Budget(self.left_of_step(share))

    def report_if_due(self) -> None:
        """Report every few seconds, even in the middle of a long step."""
        if self._report is not None and self.elapsed > self._reported_at + _SECONDS_BETWEEN_REPORTS:
            self._reported_at = self.elapsed
            self._report()


class Resumable[Result]:
    """Work that has been started, and that has a `result` once it `is_done`."""

    result: Result

    def __init__(self, work: Work[Result]) -> None:
        self.is_done = False
        self._work = work
        self._has_begun = False

    def advance(self, budget: Budget, after_slice: Callable[[], None] = lambda: None) -> bool:
        """Run one slice, and more until the budget is spent. Say whether the work is done."""
        try:
            while True:
                if self._has_begun:
                    self._work.send(budget)
                else:
                    self._has_begun = True
                    next(self._work)
                after_slice()
                if budget.is_late():
                    return False
        except StopIteration as stop:
            self.end_with(stop.value)
            return True

    def end_with(self, result: Result) -> None:
        self.result = result
        self.is_done = True

    def complete(self) -> Work[None]:
        """Do what is left, as a part of some larger work."""
        if not self.is_done:
            self.end_with((yield from self._work))


def finish[Result](work: Work[Result]) -> Result:
    """Do all of some work at once."""
    task = Resumable(work)
    task.advance(Budget())
    return task.result


def concatenated(pieces: Iterable[Array], count: int) -> Work[Array]:
    """Join at least one piece, of `count` rows in all. Making and copying each is a slice."""
    whole, start = None, 0
    for piece in pieces:
        if whole is None:
            whole = np.empty((count, *piece.shape[1:]), piece.dtype)
        whole[start : start + len(piece)] = piece
        start += len(piece)
        yield
    assert whole is not None
    return whole


def in_slices(function: Callable[..., Array], *arrays: Array) -> Work[Array]:
    """Return ``function(*arrays)``, for a function that treats each row on its own."""
    count, size = len(arrays[0]), ROWS_IN_A_SLICE
    starts = range(0, max(count, 1), size)
    return concatenated((function(*(a[i : i + size] for a in arrays)) for i in starts), count)


def in_background[Result](function: Callable[[], Result]) -> Work[Result]:
    """Call a function that cannot be cut into slices. If time is limited, a thread does that."""
    budget = yield
    if math.isinf(budget.left):
        return function()
    future: Future[Result] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=call, daemon=True).start()  # A program that ends does not wait for it.
    while not wait([future], _SECONDS_IN_A_SLICE).done:
        yield
    return future.result()
