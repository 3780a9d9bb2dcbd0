"""How many threads the package's own work may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MAX_THREADS = 8
_most_threads = ContextVar("most_threads", default=_MAX_THREADS)


def n_cores() -> int:
    """Count the cores that this process may run on, which on a cluster is not all the node's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def n_threads() -> int:
    """Return the number of threads for work whose user has named none."""
    return min(n_cores(), _most_threads.get())


@contextmanager
def one_thread() -> Iterator[None]:
    """Make `n_threads` 1 within the block."""
    token = _most_threads.set(1)
    try:
        yield
    finally:
        _most_threads.reset(token)
