"""The clock of a run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..support.jit import watch_compilation


class Clock:
    """Keeps the time of evaluation and of compilation out of the training time."""

    def __init__(self) -> None:
        self.totals = {"evaluation_seconds": 0.0, "compile_seconds": 0.0}
        self._origin = 0.0
        self._is_paused = False

    def start(self) -> None:
        self._origin = time.perf_counter()

    def training(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def paused_for(self, name: str) -> Iterator[None]:
        """Count the time in this block as "evaluation" or "compile" time, not as training."""
        start = time.perf_counter()
        self._is_paused = True
        yield
        self._is_paused = False
        self._set_aside(name, time.perf_counter() - start)

    def without_compilation(self) -> Any:
        return watch_compilation(lambda: None, lambda seconds: self._set_aside("compile", seconds))

    def _set_aside(self, name: str, seconds: float) -> None:
        if not self._is_paused:
            self.totals[f"{name}_seconds"] += seconds
            self._origin += seconds
