"""Where runs happen: in this process, in local processes, or on a Dask cluster.

No two runs ever share a process at once, because they would share the global random generators.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from functools import partial
from typing import Any

from ..support.child import Child, ChildDied
from ..support.cores import n_cores
from ..support.worker_registry import Registry
from .runs import Job, attempt
from .tasks import Task

Run = dict[str, Any]

_DIED = {"error": "Its worker process died."}
_this_thread = threading.local()


def finished_runs(jobs: list[Job], n_jobs: int | None, scheduler: str | None) -> Iterator[Run]:
    """Yield each job's result as it comes."""
    if scheduler is not None:
        return _on_dask(jobs, scheduler)
    n_processes = n_jobs or n_cores()
    return map(attempt, jobs) if n_processes == 1 else _in_processes(jobs, n_processes)


def _in_processes(jobs: list[Job], n_processes: int) -> Iterator[Run]:
    children: list[Child] = []
    threads = ThreadPoolExecutor(n_processes, initializer=lambda: children.append(_own_child()))
    registry = Registry.of_this_process()
    try:
        futures = [threads.submit(_in_child, job, job.task, registry) for job in jobs]
        for future in as_completed(futures):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for child in children:
            child.close()


def _on_dask(jobs: list[Job], scheduler: str) -> Iterator[Run]:
    """Submit every job at once, so that a cluster which grows has work for each new thread."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install it with: pip install 'onlinepi-gym[cluster]'"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        # A task may hold a large model, so it is sent once, as a future that its jobs depend on.
        tasks = {job.task.name: job.task for job in jobs}
        sent = {name: client.submit(_same, one, pure=False) for name, one in tasks.items()}
        registry = client.submit(_same, Registry.of_this_process(), pure=False)
        submitted = {}
        for job in jobs:
            bare = replace(job, task=None)  # type: ignore[arg-type]
            future = client.submit(_in_child, bare, sent[job.task.name], registry, pure=False)
            submitted[future] = job
        for future in distributed.as_completed(submitted, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield submitted[future].names() | _DIED


def _in_child(job: Job, task: Task, registry: Registry) -> Run:
    job = replace(job, task=task)
    try:
        return dict(_own_child().call(partial(_attempt_with, registry), job))
    except ChildDied:
        return job.names() | _DIED


def _attempt_with(registry: Registry, job: Job) -> Run:
    registry.install()
    return attempt(job)


def _own_child() -> Child:
    """Return the calling thread's process, which serves all of that thread's jobs."""
    if not hasattr(_this_thread, "child"):
        _this_thread.child = Child()
    child: Child = _this_thread.child
    return child


def _same(value: Any) -> Any:
    return value
