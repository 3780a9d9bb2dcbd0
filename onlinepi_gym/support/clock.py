"""A clock that stands still while kernels compile, and while a policy is scored."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Clock(event.Listener):  # type: ignore[misc]
    """It leaves out compilation within `without_compilation`, and tells of the first.

    Attributes
    ----------
    totals
        The seconds that it has left out.
    """

    def __init__(self, on_first_compile: Callable[[], None] = lambda: None) -> None:
        self.totals = {"evaluation_seconds": 0.0, "compile_seconds": 0.0}
        self._on_first_compile = on_first_compile
        self._origin = time.perf_counter()
        self._n_pauses = 0  # They nest, as one kernel compiles another. The outermost counts.
        self._paused_at = 0.0

    def restart(self) -> None:
        self._origin = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def paused_for(self, name: str) -> Iterator[None]:
        """Count the time in this block as "evaluation" or "compile" time."""
        self._pause()
        yield
        self._resume(name)

    def without_compilation(self) -> Any:
        return event.install_listener("numba:compile", self)

    def on_start(self, _: Any) -> None:
        """Numba calls this and `on_end` around each compilation."""
        if self._n_pauses == 0 and self.totals["compile_seconds"] == 0:
            self._on_first_compile()
        self._pause()

    def on_end(self, _: Any) -> None:
        self._resume("compile")

    def _pause(self) -> None:
        if self._n_pauses == 0:
            self._paused_at = time.perf_counter()
        self._n_pauses += 1

    def _resume(self, name: str) -> None:
        self._n_pauses -= 1
        if self._n_pauses == 0:
            seconds = time.perf_counter() - self._paused_at
            self.totals[f"{name}_seconds"] += seconds
            self._origin += seconds
