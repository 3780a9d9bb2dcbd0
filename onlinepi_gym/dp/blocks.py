"""Running a kernel on blocks of a range, one for each thread."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

from ..support.cores import n_threads

Result = TypeVar("Result")

_OUTCOMES_FOR_A_THREAD = 250_000  # With fewer, handing the work over takes longer than doing it.


class Blocks:
    """The threads for one model. They end when this object is dropped."""

    def __init__(self, n_outcomes: int) -> None:
        self._count = max(min(n_threads(), n_outcomes // _OUTCOMES_FOR_A_THREAD), 1)
        self._threads = ThreadPoolExecutor(self._count)

    def run(self, kernel: Callable[..., Result], length: int, *arguments: Any) -> list[Result]:
        """Call ``kernel(*arguments, first, stop)`` for each block of ``range(length)``.

        No block may read what another writes, so that the result is the same for any number.
        """
        own, *others = pairwise(length * i // self._count for i in range(self._count + 1))
        futures = [self._threads.submit(kernel, *arguments, *block) for block in others]
        return [kernel(*arguments, *own), *(future.result() for future in futures)]
