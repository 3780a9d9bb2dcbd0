"""`Jobs`: runs pieces of simulation, here or on workers, with the same results."""

import math
import pickle
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from ..support.budget import Budget, Resumable, Work
from ..support.cores import in_processes, in_threads, one_blas_thread
from ..support.worker_pickling import pack, pack_reply, unpack_reply

Job = tuple[Any, ...]

_SECONDS_TO_SHARE = 0.25  # With less time left, workers would take too long to start and to stop.


class Jobs:
    """Runs jobs on a vectorised `Sampler`. The workers are threads."""

    def __init__(self, sampler: Any, workers: int) -> None:
        self.sampler = sampler
        self._workers = workers

    def split(self, count: int, cost: int = 1) -> list[slice]:
        """Split some items evenly into jobs. An item needs `cost` trajectories at once.

        The split does not depend on the workers, so neither do the results.
        """
        n_jobs = min(self._n_jobs(count * cost), count)
        edges = [count * number // max(n_jobs, 1) for number in range(n_jobs + 1)]
        return [slice(start, end) for start, end in pairwise(edges)]

    def run[Result](
        self, work: Callable[..., Work[Result]], jobs: Sequence[Job]
    ) -> Work[list[Result]]:
        """Return the result of ``work(sampler, *job)`` for each job, which brings its own seed.

        Whatever the workers have not finished when time is up goes on here, in slices.
        """
        tasks = [Resumable(work(self.sampler, *job)) for job in jobs]
        budget = yield
        if min(self._workers, len(jobs)) > 1 and budget.left > _SECONDS_TO_SHARE:
            self._share(work, jobs, tasks, budget)
        for task in tasks:
            yield from task.complete()
        return [task.result for task in tasks]

    def _n_jobs(self, n_trajectories: int) -> int:
        return math.ceil(n_trajectories / int(self.sampler.batch_size))

    def _share(
        self, work: Any, jobs: Sequence[Job], tasks: list[Resumable[Any]], budget: Budget
    ) -> None:
        in_threads(lambda task: budget.is_late() or task.advance(budget), tasks, self._workers)


class ProcessJobs(Jobs):
    """Runs jobs on a `Sampler` that steps through Python code. The workers are processes."""

    def _n_jobs(self, n_trajectories: int) -> int:
        """An even number gives two workers equal shares."""
        return 2 * math.ceil(super()._n_jobs(n_trajectories) / 2)

    def _share(
        self, work: Any, jobs: Sequence[Job], tasks: list[Resumable[Any]], budget: Budget
    ) -> None:
        count, (sampler, shared) = min(self._workers, len(jobs)), self._to_send()
        pickles = [pack((sampler, budget, work, jobs[i::count], shared)) for i in range(count)]
        for i, reply in enumerate(in_processes(_run_on_worker, pickles, self._workers)):
            results, calls = unpack_reply(reply, shared)
            self.sampler.counter.add(calls)
            for task, result in zip(tasks[i::count], results, strict=False):
                task.end_with(result)

    def _to_send(self) -> tuple[Any, list[Any]]:
        """Return the sampler for a worker, and objects that must come back as the same objects."""
        return self.sampler, []


def _run_on_worker(pickled: bytes) -> bytes:
    """Reply with the results of the jobs that there was time for, and with the transitions."""
    sampler, budget, work, jobs, shared = pickle.loads(pickled)
    results, calls_before = [], sampler.counter.calls
    with sampler.isolated(), one_blas_thread():
        for job in jobs:
            task = Resumable(work(sampler, *job))
            if not task.advance(budget):
                break
            results.append(task.result)
    return pack_reply((results, sampler.counter.calls - calls_before), shared)
