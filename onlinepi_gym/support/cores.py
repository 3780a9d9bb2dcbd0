"""Threads and processes for the package's own work, and how many it may use."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

from .worker_registry import Registry

_MAX_THREADS = 8
_most_threads = ContextVar("most_threads", default=_MAX_THREADS)
# A Dask worker's threads share the global generators, which a job seeds, so they take turns.
_GLOBAL_GENERATORS = threading.Lock()


def n_cores() -> int:
    """Count the cores that this process may use, given its affinity and a container's quota."""
    import joblib

    return int(joblib.cpu_count())


def n_threads() -> int:
    """Return the number of threads for work whose user has named none."""
    return min(n_cores(), _most_threads.get())


def one_thread() -> AbstractContextManager[Any]:
    """Make `n_threads` 1 within the block."""
    return _most_threads.set(1)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are too small to gain from BLAS's threads, whose number changes the rounding."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1)
    return limit


@cache
def _blas() -> Any:
    """Looking for the libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def in_threads(work: Callable[[Any], Any], jobs: Iterable[Any], workers: int) -> list[Any]:
    """Return the result of each job, in order."""
    if workers == 1:
        return list(map(work, jobs))
    threads = ThreadPoolExecutor(workers)
    try:
        return list(threads.map(work, jobs))
    finally:  # After Ctrl-C or an error, start no more jobs.
        threads.shutdown(cancel_futures=True)


def in_processes(work: Callable[[bytes], Any], pickles: list[bytes], workers: int) -> list[Any]:
    """Return the result for each pickle, from joblib's processes or the backend that is set."""
    import joblib

    work = partial(_in_turn, Registry.of_this_process(), work)
    backend, _ = joblib.parallel.get_active_backend()
    if hasattr(backend, "client"):  # Dask. If it has one thread, joblib would not use it.
        return list(backend.client.gather(backend.client.map(work, pickles, pure=False)))
    return list(joblib.Parallel(workers)(map(joblib.delayed(work), pickles)))


def _in_turn(registry: Registry, work: Callable[[bytes], Any], pickled: bytes) -> Any:
    with _GLOBAL_GENERATORS:
        registry.install()
        return work(pickled)
