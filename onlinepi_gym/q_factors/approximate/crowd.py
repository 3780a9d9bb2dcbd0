"""`Crowd`: the walkers between their walks, and the kinds of walk that they are sent on."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...algorithm.context import Context
from ...simulators.jobs import Jobs
from ...simulators.runs import EpisodeEnded
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from . import constants
from .sizes import Sizes
from .walks import Route, Walk, Walkers, origins, walk


class Outing(NamedTuple):
    """What the walks of one iteration share. They keep about `n_kept` of the states they meet."""

    jobs: Jobs
    policy: BatchPolicy
    sizes: Sizes
    n_kept: int


def pays(walks: list[Walk]) -> bool:
    """Say whether enough steps have paid or terminated to learn from."""
    return sum(one.steps.n_paying for one in walks) >= constants.PAYING_STEPS


def ends_an_episode(walks: list[Walk]) -> bool:
    return any(one.oldest_ending or one.steps.is_at_limit.any() for one in walks)


class Crowd:
    """The states from which simulation starts.

    Attributes
    ----------
    visited, walkers
        The latest states of the real env, and where the walkers stand.
    longest_episode
        The most steps in a simulated episode that terminated.
    """

    def __init__(self, context: Context, is_average: bool) -> None:
        self._context = context
        self._is_average = is_average
        self.visited: deque[Points] = deque(maxlen=constants.RECENT_POINTS)
        self.walkers: Walkers | None = None
        self.longest_episode = 0

    def visit(self, point: Points) -> None:
        if point.saved_envs is not None and self.visited and self.visited[0].saved_envs is None:
            self.forget()  # They were loaded, and a copy cannot start from them.
        self.visited.append(point)

    def forget(self) -> None:
        self.visited.clear()
        self.walkers = None

    @property
    def points(self) -> Points:
        """Where the walkers stand, or before their first walk the visited states."""
        return Points.join(self.visited) if self.walkers is None else self.walkers.points

    def follow(self, outing: Outing, is_enough: Callable[[list[Walk]], bool]) -> Walk:
        """Follow the policy. New walkers then start all along the walk, and so at all ages."""
        found = self._walk_until(outing, self._ready(outing), is_enough, is_search=False)
        n_new = min(found.walkers.size, outing.sizes.effort.walkers[1] - found.walkers.size)
        self.walkers = Walkers.join([found.walkers, self._some(found.met, max(n_new, 0))])
        return found

    def search(self, outing: Outing) -> Walk:
        """Explore until something pays. A search has no twins, so it takes twice the walkers."""
        walkers = self._ready(outing)
        return self._walk_until(outing, Walkers.join([walkers, walkers]), pays, is_search=True)

    def scatter(self, outing: Outing) -> None:
        """Move some walkers to states of a search, as a gain may lie far from the base policy."""
        walkers = self._ready(outing)
        met = self._walk(outing, walkers, is_search=True).met
        moved = self._some(met, int(constants.SCATTERED * walkers.size))
        self.walkers = Walkers.join([self._some(walkers, walkers.size - moved.size), moved])

    def test_origins(self, sampler: Sampler, count: int) -> Points:
        """Return start states in the even rows, and states of the walkers in the odd rows."""
        rng, visited, later = self._context.rng, Points.join(self.visited), self.points
        later = later.select(rng.integers(later.size, size=count // 2))
        n_starts = count - later.size
        starts = sampler.varied_start_points(n_starts, rng)
        if starts is None:
            starts = visited.select(rng.integers(visited.size, size=n_starts))
        rows = np.arange(count)
        return Points.join([starts, later]).select(rows // 2 + np.where(rows % 2, n_starts, 0))

    def _ready(self, outing: Outing) -> Walkers:
        if self.walkers is not None:
            return self.walkers
        count = outing.sizes.effort.walkers[0]
        points = origins(outing.jobs.sampler, self.points, count, self._context.rng)
        return Walkers(points, np.zeros(count, np.int64))

    def _some(self, walkers: Walkers, count: int) -> Walkers:
        return walkers.select(self._context.rng.permutation(walkers.size)[:count])

    def _walk_until(
        self,
        outing: Outing,
        walkers: Walkers,
        is_enough: Callable[[list[Walk]], bool],
        is_search: bool,
    ) -> Walk:
        walks = [self._walk(outing, walkers, is_search)]
        while not is_enough(walks) and len(walks) < outing.sizes.most_walks:
            walks.append(self._walk(outing, walks[-1].walkers, is_search))
        return Walk.join(walks)._replace(walkers=walks[-1].walkers)

    def _walk(self, outing: Outing, walkers: Walkers, is_search: bool) -> Walk:
        context, sampler, length = self._context, outing.jobs.sampler, outing.sizes.walk_length
        route = Route(
            steps=max(length // (walkers.size if is_search else 2 * walkers.size), 1),
            share=2 * outing.n_kept / length,
            is_search=is_search,
            time_limit=sampler.time_limit,
            life=min(constants.LIFE / (1 - context.gamma), constants.LONGEST_LIFE),
            visited=Points.join(self.visited),
        )
        if is_search or self._is_average:
            route = route._replace(time_limit=math.inf, life=constants.LONGEST_LIFE)
        n_groups = min(outing.sizes.effort.groups, walkers.size)
        groups = map(walkers.select, np.array_split(np.arange(walkers.size), n_groups))
        jobs = [(outing.policy, group, route, context.new_seed()) for group in groups]
        found = Walk.join(outing.jobs.run(walk, jobs))
        sampler.counter.calls += found.steps.calls
        if self._is_average and found.oldest_ending:
            raise EpisodeEnded
        self.longest_episode = max(self.longest_episode, found.oldest_ending)
        return found
