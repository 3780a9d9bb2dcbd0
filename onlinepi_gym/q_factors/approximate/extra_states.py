"""Extra states to label, found by walks of the current policy with a few random actions."""

import numpy as np

from ...simulators.rollouts import Horizon, TimeStep, roll_out
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points, Trajectories
from ...spaces.actions import Actions
from ...support.types import Array, Bools, Ints
from .constants import RANDOM_ACTION_SHARE, WALK_LENGTH, WALK_STRIDE

_ATTEMPTS = 8  # Short episodes give few states, so the walks are repeated up to so many times.


class _SometimesRandom:
    def __init__(self, policy: BatchPolicy, actions: Actions, rng: np.random.Generator) -> None:
        self._policy = policy
        self._actions = actions
        self._rng = rng

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        chosen = self._policy.choose(observations, masks).copy()
        rows = np.flatnonzero(self._rng.random(len(chosen)) < RANDOM_ACTION_SHARE)
        scores = self._rng.random((len(rows), self._actions.mask_size))
        chosen[rows] = self._actions.best(scores, None if masks is None else masks[rows])
        return chosen


def walk(
    sampler: Sampler, policy: BatchPolicy, origins: Points, count: int, rng: np.random.Generator
) -> Points:
    """Return up to `count` states along walks from some of the `origins`."""
    walker = _SometimesRandom(policy, sampler.states.actions, rng)
    found = [origins.select(slice(0))]

    def take_some(trajectories: Trajectories, rows: Ints) -> None:
        found.append(trajectories.points(rows[rng.random(len(rows)) < 1 / WALK_STRIDE]))

    def after_step(step: TimeStep) -> None:
        take_some(step.trajectories, step.going_on)

    for _ in range(_ATTEMPTS):
        missing = count - sum(points.size for points in found)
        if missing <= 0:
            break
        n_walks = min(missing * WALK_STRIDE // WALK_LENGTH + 1, sampler.batch_size)
        starts = origins.select(rng.integers(origins.size, size=n_walks))
        trajectories = sampler.trajectories(starts)
        take_some(trajectories, np.arange(n_walks))
        walks = roll_out(trajectories, walker, Horizon(WALK_LENGTH), rng, on_step=after_step)
        sampler.counter.calls += walks.calls
    return Points.join(found).select(slice(count))
