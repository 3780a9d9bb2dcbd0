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

    A job that kills its process breaks the whole pool, and any job that was running may be to
    blame. These suspects then run one at a time, until one kills its process or all have finished.
    After that the remaining jobs run in parallel again.
    """
    left = {job.key: job for job in jobs}
    with _backend(scheduler) as worker_death:
        suspects = 0
        while left:
            batch = list(left.values())
            if suspects > 0:
                batch = batch[:1]
            n_processes = n_jobs or -1  # To joblib, −1 means one process for each core.
            parallel = joblib.Parallel(
                n_processes, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
            try:
                for result in parallel(joblib.delayed(attempt)(job) for job in batch):
                    del left[result["key"]]
                    yield result
                suspects = max(suspects - 1, 0)
            except worker_death:
                if len(batch) == 1:
                    yield left.pop(batch[0].key).names() | {"error": "Its worker process died."}
                    suspects = 0
                else:
                    suspects = joblib.effective_n_jobs(n_processes)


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
