"""Jobs on copies of an env, which find things out about that env as they run."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...support.budget import Work
from ..jobs import Job, ProcessJobs
from .copies import Findings


class CopyJobs(ProcessJobs):
    """No job learns what another has found, since on a worker it could not."""

    def run[Result](
        self, work: Callable[..., Work[Result]], jobs: Sequence[Job]
    ) -> Work[list[Result]]:
        outcomes = yield from super().run(partial(_with_findings, work), jobs)
        for _, findings in outcomes:
            self.sampler.copies.note(findings)
        return [result for result, _ in outcomes]

    def _to_send(self) -> tuple[Any, list[Any]]:
        return self.sampler.for_process(), self.sampler.shared_objects()


def _with_findings[Result](
    work: Callable[..., Work[Result]], sampler: Any, *job: Any
) -> Work[tuple[Result, Findings]]:
    before = sampler.copies.findings
    result = yield from work(sampler, *job)
    found = sampler.copies.findings
    sampler.copies.findings = before
    return result, found
