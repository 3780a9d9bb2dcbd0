"""`Walkers`: the states from which simulation starts, between one walk and the next."""

import math
from collections import deque
from typing import Any

import numpy as np

from ..algorithm.context import Context
from ..simulators.jobs import Jobs
from ..simulators.paired import effective_horizon
from ..simulators.runs import EpisodeEnded
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Work
from .adoption import REMAINDER
from .models.features import Features
from .sizes import FEWEST, WALKERS, Sizes
from .walks import OneStepExplorer, Positions, Route, Walk, origins, walk

LONGEST_LIFE = 10_000  # However weak the discount, a walker starts again after about so many steps.


class Walkers:
    """Walkers go on from where they last stood, so they reach late times and long queues.

    Attributes
    ----------
    visited, positions
        The latest states of the real env, and where the walkers stand, if they have walked.
    longest_episode
        The most steps in a simulated episode that terminated.
    """

    def __init__(self, context: Context, features: Features, is_average: bool) -> None:
        self._context = context
        self._features = features
        self._is_average = is_average
        self.visited: deque[Points] = deque(maxlen=WALKERS)
        self.positions: Positions | None = None
        self.longest_episode = 0

    def visit(self, point: Points) -> None:
        if point.saved_envs is not None and self.visited and self.visited[0].saved_envs is None:
            self.forget()  # They were loaded, and a copy cannot start from them.
        self.visited.append(point)

    def forget(self) -> None:
        self.visited.clear()
        self.positions = None

    @property
    def sampler(self) -> Sampler:
        assert self._context.sampler is not None, "the settings need a simulator"
        return self._context.sampler

    @property
    def points(self) -> Points:
        """Where the walkers stand, or before their first walk the visited states."""
        return Points.join(self.visited) if self.positions is None else self.positions.points

    def start(self, sizes: Sizes) -> Positions:
        """Return where the walkers stand. The first are few, so that each of them gets far."""
        if self.positions is not None:
            return self.positions
        count = max(sizes.n_walkers // FEWEST, FEWEST)
        points = origins(self.sampler, self.points, count, self._context.rng)
        return Positions(points, np.zeros(count, np.int64))

    def walk(
        self,
        jobs: Jobs,
        policy: BatchPolicy,
        sizes: Sizes,
        n_kept: int,
        start: Positions,
        **changes: Any,
    ) -> Work[Walk]:
        """Walk from some positions, and keep over `n_kept` states. `changes` are to the route."""
        route = Route(
            policy,
            self._features,
            OneStepExplorer,
            has_twins=True,
            transitions=sizes.walk_length // start.size,
            share=2 * n_kept / sizes.walk_length,
            time_limit=math.inf if self._is_average else self.sampler.time_limit,
            life=max(effective_horizon(self._context.gamma, REMAINDER, LONGEST_LIFE), 2),
            visited=Points.join(self.visited),
        )._replace(**changes)
        shares = jobs.split(start.size, cost=2)
        work = [(route, start.select(rows), self._context.new_seed()) for rows in shares]
        found = Walk.join((yield from jobs.run(walk, work)))
        if self._is_average and found.oldest_ending:
            raise EpisodeEnded
        self.longest_episode = max(self.longest_episode, found.oldest_ending)
        return found

    def move_on(self, found: Walk, sizes: Sizes) -> None:
        """Stand where a walk ended. New walkers start all along it, and so at all ages."""
        n_new = max(min(found.ends.size, sizes.n_walkers - found.ends.size), 0)
        self.positions = Positions.join([found.ends, found.met.sample(n_new, self._context.rng)])

    def test_origins(self, count: int) -> Points:
        """Return start states in the even rows, and states of the walkers in the odd rows."""
        rng, visited, later = self._context.rng, Points.join(self.visited), self.points
        later = later.select(rng.integers(later.size, size=count // 2))
        n_starts = count - later.size
        starts = self.sampler.varied_start_points(n_starts, rng)
        if starts is None:
            starts = visited.select(rng.integers(visited.size, size=n_starts))
        rows = np.arange(count)
        return Points.join([starts, later]).select(rows // 2 + np.where(rows % 2, n_starts, 0))
