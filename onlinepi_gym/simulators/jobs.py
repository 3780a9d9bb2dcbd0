"""`Jobs`: runs pieces of simulation, here or on workers, with the same results."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from ..support.cores import in_processes, in_threads
from ..support.timer import Timer
from ..support.worker_pickling import pack, pack_reply, unpack_reply
from .sampler import Findings, Sampler

Result = TypeVar("Result")
Job = tuple[Any, ...]


class Jobs(NamedTuple):
    """The workers are threads if the sampler is vectorised, and otherwise processes."""

    sampler: Sampler
    timer: Timer = Timer()
    workers: int = 1

    def run(self, work: Callable[..., Result], jobs: Sequence[Job]) -> list[Result]:
        """Return ``work(sampler, timer, *job)`` for each job, which brings its own seed."""
        sampler, timer = self.sampler, self.timer
        if sampler.is_vectorised:
            return in_threads(lambda job: work(sampler, timer, *job), jobs, self.workers)
        if self.workers == 1:
            outcomes = _run_apart(sampler, timer, work, jobs)
        else:
            outcomes = self._in_processes(work, jobs)
        for _, findings in outcomes:
            sampler.findings = sampler.findings.joined(findings)
        return [result for result, _ in outcomes]

    def _in_processes(
        self, work: Callable[..., Result], jobs: Sequence[Job]
    ) -> list[tuple[Result, Findings]]:
        count, sampler = min(self.workers, len(jobs)), self.sampler.for_process()
        shared = sampler.shared_objects()
        letters = [pack((sampler, self.timer, work, jobs[i::count], shared)) for i in range(count)]
        replies = in_processes(_answer, letters, self.workers)
        shares = [unpack_reply(reply, shared) for reply in replies]
        self.timer.report_if_due()
        return [shares[i % count][i // count] for i in range(len(jobs))]


def _run_apart(
    sampler: Sampler, timer: Timer, work: Callable[..., Result], jobs: Sequence[Job]
) -> list[tuple[Result, Findings]]:
    """No job learns what another has found out about the env, since on a worker it could not."""
    before, outcomes = sampler.findings, []
    for job in jobs:
        outcomes.append((work(sampler, timer, *job), sampler.findings))
        sampler.findings = before
    return outcomes


def _answer(letter: bytes) -> bytes:
    sampler, timer, work, jobs, shared = pickle.loads(letter)
    with sampler.isolated():
        return pack_reply(_run_apart(sampler, timer, work, jobs), shared)
