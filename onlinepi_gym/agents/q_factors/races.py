"""The rollouts of one visit, as a job that can run in a thread or in another process."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from ...simulators.base import ENDED, Horizon, Sampler
from ...simulators.copying.parcels import pack
from ...support.types import Ints
from .evidence import FIRST_BATCH, Evidence


class Result(NamedTuple):
    """The evidence after a race, the states that first steps reached, and the sampler's count."""

    evidence: Evidence
    reached: list[int]
    calls: int


class Race(NamedTuple):
    """Roll out the controls that may yet be the best, in growing batches, up to `most` each."""

    sampler: Sampler
    evidence: Evidence
    state: int
    actions: Ints
    most: int
    slack: float
    horizon: Horizon
    seed: int

    def run(self) -> Result:
        evidence, spent, reached = self.evidence, 0, set[int]()
        evidence.visits += 1
        while spent < self.most and len(
            racing := evidence.racing(self.actions, is_first=not spent)
        ):
            count = min(max(spent, FIRST_BATCH, self.most // 8), self.most - spent)
            rollouts = self.sampler.roll_out(
                self.state, racing, count, self.horizon, self.seed + spent
            )
            evidence.add(racing, rollouts, self.slack)
            reached.update(rollouts.first[:, :FIRST_BATCH].ravel().tolist() if not spent else ())
            spent += count
            if self.horizon.is_late():
                break
        return Result(evidence, sorted(reached - {ENDED, self.state}), self.sampler.tally.calls)


def run_races(races: list[Race], workers: int, takes_threads: bool) -> list[Result]:
    """Run races on detached samplers, and return their results in order."""
    if workers == 1:
        return list(map(_run_isolated, races))
    if takes_threads:
        with ThreadPoolExecutor(workers) as threads:
            return list(threads.map(Race.run, races))
    import joblib

    return list(joblib.Parallel(workers)(joblib.delayed(_run_packed)(pack(race)) for race in races))


def _run_isolated(race: Race) -> Result:
    with race.sampler.isolated():
        return race.run()


def _run_packed(parcel: bytes) -> Result:
    return _run_isolated(pickle.loads(parcel))
