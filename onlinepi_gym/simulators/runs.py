"""Runs of a policy that are scored: by their discounted reward, or by their long-run average."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..support.budget import Work
from ..support.types import Array, Bools, Floats, Ints
from .rollouts import Horizon, TimeStep, roll_out
from .sampler import Sampler
from .trajectories import STUCK, BatchPolicy, Points

N_BLOCKS = 8  # A run's steps are split into so many equal blocks,
WARM_UP_BLOCKS = 2  # and a long-run average leaves out the first of them.
_LONGEST_VECTOR = 32  # A longer array in an info is no measure.


class Scoring(NamedTuple):
    """A run has at most `steps` steps, and is scored by its long-run average or else its sum."""

    steps: int
    is_average: bool = False

    def block_of(self, step: Any) -> Any:
        return step * N_BLOCKS // self.steps

    def is_warm_up(self, step: int) -> bool:
        return bool(self.is_average and self.block_of(step) < WARM_UP_BLOCKS)


class EpisodeEnded(ValueError):
    """The long-run average was asked for, and a run terminated."""

    def __str__(self) -> str:
        return (
            "The long-run average is for a system that never ends, but an episode terminated. "
            "Use q_factors='approximate', with gamma=1 for the total reward of an episode."
        )


@dataclass
class Runs:
    """What some runs of one policy gave, with a row for each.

    Attributes
    ----------
    discounted
        The discounted sum of its rewards.
    rewards, times
        For each block, its undiscounted reward and, for an average, how long its steps took.
    lengths, measured_steps
        Its steps, and those of them that came after any warm-up.
    is_cut
        Whether it was still going on after the most steps allowed.
    measures
        For each number in the infos, its sum over the measured steps.
    """

    discounted: Floats
    rewards: Floats
    times: Floats
    lengths: Ints
    measured_steps: Ints
    is_cut: Bools
    measures: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def empty(cls, count: int) -> Runs:
        rewards, times = np.zeros((2, count, N_BLOCKS))
        lengths, measured_steps = np.zeros((2, count), np.int64)
        return cls(np.zeros(count), rewards, times, lengths, measured_steps, np.zeros(count, bool))

    @classmethod
    def join(cls, many: Sequence[Runs]) -> Runs:
        arrays: list[Any] = [
            np.concatenate([getattr(runs, one.name) for runs in many]) for one in fields(cls)[:-1]
        ]
        joined = cls(*arrays)
        for name in dict.fromkeys(name for runs in many for name in runs.measures):
            sums = [runs.measures.get(name, np.zeros(runs.count)) for runs in many]
            joined.measures[name] = np.concatenate(sums)
        return joined

    @property
    def count(self) -> int:
        return len(self.lengths)

    @property
    def calls(self) -> int:
        """The number of transitions."""
        return int(self.lengths.sum())

    def scores(self, scoring: Scoring) -> Floats:
        """For an average, a run that got stuck within its warm-up is scored on that."""
        if not scoring.is_average:
            return self.discounted
        scores = self.averages(slice(WARM_UP_BLOCKS, None))
        return np.where(self.measured_steps > 0, scores, self.averages(slice(None)))

    def averages(self, blocks: slice) -> Floats:
        """Return each run's reward for a unit of time, within some blocks."""
        rewards, times = self.rewards[:, blocks].sum(axis=1), self.times[:, blocks].sum(axis=1)
        return np.asarray(np.divide(rewards, times, out=rewards, where=times > 0))

    def add_measure(self, name: str, rows: Ints, values: Array) -> None:
        """Add a number for each of some rows, or a vector whose entries each count on their own."""
        if values.ndim == 1:
            if name not in self.measures:
                self.measures[name] = np.zeros(self.count)
            self.measures[name][rows] += values
        elif math.prod(values.shape[1:]) <= _LONGEST_VECTOR:
            for i, column in enumerate(values.reshape(len(rows), -1).T):
                self.add_measure(f"{name}[{i}]", rows, column)


def simulate_runs(
    sampler: Sampler, policy: BatchPolicy, points: Points, scoring: Scoring, seed: list[int]
) -> Work[Runs]:
    """Follow a policy from each point. A run's noise does not depend on when the others stop."""
    runs = Runs.empty(points.size)

    def record(step: TimeStep) -> None:
        has_moved = step.discounts != STUCK
        moved, block = step.indices[has_moved], scoring.block_of(step.time)
        runs.rewards[:, block][step.indices] += step.rewards
        if scoring.is_average:
            if not step.discounts.all():
                raise EpisodeEnded
            runs.times[:, block][moved] += sampler.discount.durations(step.discounts[has_moved])
        if not scoring.is_warm_up(step.time):
            runs.measured_steps[moved] += 1
            for name, values in step.trajectories.measures.items():
                runs.add_measure(name, step.indices, values)

    trajectories, rng = sampler.trajectories(points), np.random.default_rng(seed)
    found = yield from roll_out(trajectories, policy, Horizon(scoring.steps), rng, on_step=record)
    runs.discounted = found.returns
    runs.lengths = found.lengths
    runs.is_cut = found.is_cut & (found.lengths == scoring.steps)
    return runs
