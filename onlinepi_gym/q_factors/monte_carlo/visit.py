"""The rollouts of one visit, as a job that can run in a thread or in another process."""

import pickle
from typing import NamedTuple

from ...simulators.rollouts import ENDED, UNKNOWN, Horizon
from ...simulators.sampler import RolloutPolicy, Sampler
from ...support.budget import Budget
from ...support.cores import in_processes, in_threads
from ...support.types import Ints
from ...support.worker_pickling import pack
from .evidence import FIRST_BATCH, Evidence

# Python's overhead for each step of a batch outweighs a system's work on a small batch.
_GROWTH_WITH_OVERHEAD = 3


class VisitResult(NamedTuple):
    """The evidence after a job, the states that first steps reached, and the sampler's count."""

    evidence: Evidence
    reached: list[int]
    calls: int


class VisitJob(NamedTuple):
    """Roll out the controls that may yet be the best, in growing batches."""

    sampler: Sampler
    policy: RolloutPolicy
    evidence: Evidence
    state: int
    actions: Ints
    max_rollouts: int
    bias: float
    horizon: Horizon
    budget: Budget
    seed: int

    def run(self) -> VisitResult:
        evidence = self.evidence
        evidence.visits += 1
        reached: set[int] = set()
        spent = 0
        while spent < self.max_rollouts:
            contenders = evidence.contenders(self.actions, is_first=spent == 0)
            if not len(contenders):
                break
            count = min(self._batch_size(spent), self.max_rollouts - spent)
            seed = self.seed + spent
            rollouts = self.sampler.roll_out(
                self.policy, self.state, contenders, count, self.horizon, seed, self.budget
            )
            evidence.add(contenders, rollouts, self.bias)
            if spent == 0:
                reached.update(rollouts.first_states[: FIRST_BATCH * len(contenders)].tolist())
            spent += count
            if self.budget.is_late():
                break
        return VisitResult(
            evidence, sorted(reached - {ENDED, UNKNOWN, self.state}), self.sampler.counter.calls
        )

    def _batch_size(self, spent: int) -> int:
        """Return the size of the next batch, which usually doubles the rollouts so far."""
        has_overhead = self.sampler.is_vectorised and not self.sampler.is_cheap
        growth = _GROWTH_WITH_OVERHEAD if has_overhead and not self.budget.is_tight else 1
        return max(growth * spent, FIRST_BATCH, self.max_rollouts // 8)


def run_jobs(jobs: list[VisitJob], workers: int, uses_threads: bool) -> list[VisitResult]:
    """Run jobs on samplers made for workers, and return their results in order."""
    if workers == 1:
        return list(map(_run_isolated, jobs))
    if uses_threads:
        return in_threads(VisitJob.run, jobs, workers)
    return in_processes(_run_packed, [pack(job) for job in jobs], workers)


def _run_isolated(job: VisitJob) -> VisitResult:
    with job.sampler.isolated():
        return job.run()


def _run_packed(pickled: bytes) -> VisitResult:
    return _run_isolated(pickle.loads(pickled))
