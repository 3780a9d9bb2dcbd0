"""Jobs through joblib: in local processes, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

from .runs import Job, attempt


def finished_runs(
    jobs: list[Job], n_jobs: int | None, scheduler: str | None
) -> Iterator[dict[str, Any]]:
    """Yield each job's result as it comes.

    A job that kills its process takes the pool with it. The first of those left then runs alone,
    and the others together again, until the one to blame has been found.
    """
    left = {job.key: job for job in jobs}
    with _backend(scheduler) as killed:
        suspects = 0
        while left:
            batch = list(left.values())[: 1 if suspects else None]
            width = n_jobs or -1
            parallel = joblib.Parallel(
                width, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
            try:
                for result in parallel(joblib.delayed(attempt)(job) for job in batch):
                    del left[result["key"]]
                    yield result
                suspects = max(suspects - 1, 0)
            except killed:
                if len(batch) == 1:
                    yield left.pop(batch[0].key).names() | {"error": "Its worker process died."}
                suspects = 0 if len(batch) == 1 else joblib.effective_n_jobs(width)


@contextmanager
def _backend(scheduler: str | None) -> Iterator[type[Exception]]:
    """Choose joblib's backend, and yield the error that it raises when a job kills workers."""
    if scheduler is None:
        from joblib.externals.loky import BrokenProcessPool

        yield BrokenProcessPool
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install it with: pip install 'onlinepi-gym[cluster]'"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        client.wait_for_workers(1)
        with joblib.parallel_config(backend="dask"):
            yield distributed.KilledWorker
