"""Simulation of a `SystemEnv`, whose equation is called on whole batches."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..envs.system import StepResults, System
from ..spaces.observations import Coder, DiscreteCoder, PartsCoder
from ..support.types import Array, Bools, Floats, Ints
from .rollouts import ENDED
from .sampler import Sampler, SamplerSetup
from .trajectories import Points, Trajectories


class TimedSystem:
    """A `System` under `FiniteHorizon`. `coder` is for the observations, which hold the time."""

    def __init__(self, system: System, steps: int, coder: Coder, first_state: int) -> None:
        self.has_masks = system.has_masks
        self.permitted = system.permitted
        self._system = system
        self._steps = steps
        self._coder = coder
        self._first_state = first_state  # Where the system's own observations are Discrete.

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return self._join(self._system.start(rng, count), np.zeros(count, np.int64))

    def step(
        self, stacked: Array, u: Array, rng: np.random.Generator, groups: Any = None
    ) -> StepResults:
        x, time = self._split(stacked)
        x, rewards, terminated, measures = self._system.step(x, u, rng, groups)
        terminated = terminated | (time + 1 >= self._steps)
        return StepResults(self._join(x, time + 1), rewards, terminated, measures)

    def allowed(
        self, stacked: Array, terminated: Bools | None = None, may_be_empty: bool = False
    ) -> Bools | None:
        if not self.has_masks:
            return None
        return self._system.allowed(self._split(stacked)[0], terminated, may_be_empty)

    def _split(self, stacked: Array) -> tuple[Array, Ints]:
        if isinstance(self._coder, PartsCoder):
            x, time = self._coder.unstack(stacked)
            return x, time
        time, x = np.divmod(stacked, self._n_states)
        return x + self._first_state, time

    def _join(self, x: Array, time: Ints) -> Array:
        if isinstance(self._coder, PartsCoder):
            return self._coder.restack([x, time])
        return np.asarray(time * self._n_states + x - self._first_state)

    @property
    def _n_states(self) -> int:
        assert isinstance(self._coder, DiscreteCoder)
        return self._coder.n // (self._steps + 1)


class SystemSampler(Sampler):
    """Calls a `System`. A group of rollouts gets exactly the same noise."""

    def __init__(self, system: System | TimedSystem, setup: SamplerSetup) -> None:
        super().__init__(setup)
        self.system = system

    def points_at(self, keys: list[Hashable]) -> Points:
        observations = self.states.coder.stack(keys)
        return Points(observations, self.masks(observations, may_be_empty=True))

    def masks(self, observations: Array, **options: Any) -> Bools | None:
        """Return the masks that bind. The options are those of `System.allowed`."""
        masks = self.system.allowed(observations, **options) if self.use_masks else None
        return None if masks is None else self.states.actions.masks(masks)

    def trajectories(self, points: Points) -> Trajectories:
        return _SystemTrajectories(self, points)

    def start_points(self, count: int, rng: np.random.Generator) -> Points:
        observations = self.system.start(rng, count)
        return Points(observations, self.masks(observations))

    def sample(self, batch: Array, count: int, seed: int, max_steps: int = 1) -> None:
        rows, states = batch[:count], self.states
        points = Points(states.coder.stack([states.key(state) for state in rows["state"].tolist()]))
        trajectories = self.trajectories(points)
        rng = np.random.default_rng(seed)
        rows["reward"], discounts = trajectories.step(rows["action"], np.arange(count), count, rng)
        rows["discount"] = self.discount.gamma
        masks = trajectories.masks
        for i, key in enumerate(states.coder.keys(trajectories.observations)):
            mask = None if masks is None else masks[i]
            rows["next"][i] = ENDED if discounts[i] == 0 else states.meet(key, mask)


class _SystemTrajectories(Trajectories):
    def __init__(self, sampler: SystemSampler, points: Points) -> None:
        super().__init__(points._replace(observations=points.observations.copy()))
        self._sampler = sampler

    def step(
        self, actions: Ints, groups: Ints, n_groups: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        sampler, system = self._sampler, self._sampler.system
        u = sampler.states.actions.actions(actions)
        if not sampler.use_masks:  # The env itself would replace a forbidden action.
            u = system.permitted(u, system.allowed(self.observations))
        self.observations, rewards, terminated, self.measures = system.step(
            self.observations, u, rng, (groups, n_groups)
        )
        sampler.counter.add(len(actions))
        self.masks = sampler.masks(self.observations, terminated=terminated)
        return rewards, np.where(terminated, 0.0, sampler.discount.gamma)
