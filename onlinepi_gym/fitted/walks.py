"""One walk of the candidate policy, which gives the value its targets and the labels their states.

Each walker has a *twin*, which leaves it by one random action and then follows the policy on the
same noise, until they meet again or the twin starts anew. The difference of their returns is far
quieter than either return, and differences of the value are what a decision rests on. Dual sourcing
is not improved at all without them.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..spaces.actions import Actions
from ..support.budget import ROWS_IN_A_SLICE, Work
from ..support.types import Array, Bools, Floats, Ints
from .models.features import Features

# Each walker explores at a rate of its own within this range, and so does a twin start anew. A low
# rate shows the value far ahead, and a high one shows nearby states.
RATES = (0.002, 0.07)
TWIN_SHARE = 0.2  # A twin's state is so many times as likely to be labelled as a walker's.
VISITED_SHARE = 0.125  # This share of the walkers starts at a state of the real env.


class Positions(NamedTuple):
    """States to walk on from, and how many steps of its episode lie behind each."""

    points: Points
    ages: Ints

    @property
    def size(self) -> int:
        return len(self.ages)

    def select(self, rows: Ints | slice) -> Positions:
        return Positions(self.points.select(rows), self.ages[rows])

    def sample(self, count: int, rng: np.random.Generator) -> Positions:
        return self.select(rng.permutation(self.size)[:count])

    @classmethod
    def join(cls, many: Sequence[Positions]) -> Positions:
        ages = np.concatenate([one.ages for one in many])
        return cls(Points.join([one.points for one in many]), ages)


class Explorer(Protocol):
    def actions(self, controls: Ints, masks: Bools | None, parting: Ints) -> Ints:
        """Return the actions to take, given the policy's, and the rows of the twins that part."""


class Route(NamedTuple):
    """How to walk."""

    policy: BatchPolicy
    features: Features
    explorer: Callable[[Actions, int, np.random.Generator], Explorer]  # For so many walkers.
    has_twins: bool
    transitions: int  # Of a walker and its twin together.
    share: float  # Of the states, which are kept for labelling.
    time_limit: float  # The age at which a walker starts again.
    life: float  # The mean number of steps after which it does so by chance.
    visited: Points  # States of the real env, at which some walkers start.


class Paths(NamedTuple):
    """The transitions of a few walkers, walker by walker and in the order of time."""

    features: Floats  # Where each started.
    rewards: Floats
    discounts: Floats  # Each may be 0, or `STUCK`.
    is_explored: Bools  # Whether the action was not the policy's.
    is_last: Bools  # Whether the next row does not go on from this one.
    finals: Floats  # The features after each step that `is_last`.
    is_at_limit: Bools  # Whether the time was up after each step that `is_last`.
    have_twins: bool  # If so, the second half of the rows are the twins', in the same order.


class Walk(NamedTuple):
    """The transitions, some of the states that were met, and where the walkers now stand."""

    paths: list[Paths]
    met: Positions
    ends: Positions
    oldest_ending: int  # The most steps in an episode that terminated.
    is_search: bool = False

    @classmethod
    def join(cls, many: Sequence[Walk]) -> Walk:
        return cls(
            [paths for one in many for paths in one.paths],
            Positions.join([one.met for one in many]),
            Positions.join([one.ends for one in many]),
            max(one.oldest_ending for one in many),
        )


def origins(sampler: Sampler, visited: Points, count: int, rng: np.random.Generator) -> Points:
    """Draw states at which to start: mostly the env's start states, and some visited ones."""
    n_starts = int(rng.binomial(count, 1 - VISITED_SHARE))
    starts = sampler.varied_start_points(n_starts, rng) if n_starts else None
    found = [] if starts is None else [starts]
    n_others = count - sum(points.size for points in found)
    return Points.join([*found, visited.select(rng.integers(visited.size, size=n_others))])


def walk(sampler: Sampler, route: Route, start: Positions, seed: int) -> Work[Walk]:
    """Step some walkers and their twins together. Unlike a rollout, each restarts on its own."""
    rng, n_walkers = np.random.default_rng(seed), start.size
    leaders = np.tile(np.arange(n_walkers), 2 if route.has_twins else 1)
    count, twins = len(leaders), np.arange(n_walkers, len(leaders))
    steps = max(route.transitions * n_walkers // count, 1)
    trajectories = sampler.trajectories(start.points.select(leaders))
    explorer = route.explorer(sampler.states.actions, n_walkers, rng)
    restart_rates = np.r_[np.full(n_walkers, 1 / route.life), _draw_rates(len(twins), rng)]
    shares = np.full(count, route.share, float)
    shares[twins] *= TWIN_SHARE
    ages, parting = start.ages[leaders], twins
    record = _Record(steps, trajectories.observations)
    met, oldest_ending = [start.select(slice(0))], 0
    for t in range(steps):
        controls = trajectories.choose(route.policy)
        is_kept = (rng.random(count) < shares) & ~trajectories.are_over(passes_limit=True)
        is_kept[parting] = False
        if len(kept := np.flatnonzero(is_kept)):
            met.append(Positions(trajectories.points(kept), ages[kept]))
        actions = explorer.actions(controls, trajectories.masks, parting)
        record.before[t] = trajectories.observations
        record.is_explored[t] = actions != controls
        record.rewards[t], record.discounts[t] = trajectories.step(actions, leaders, n_walkers, rng)
        record.after[t] = trajectories.observations
        ages += 1

        has_ended = record.discounts[t] == 0
        is_over = trajectories.are_over(passes_limit=math.isinf(route.time_limit))
        record.is_at_limit[t] = (is_over | (ages >= route.time_limit)) & ~has_ended
        restarts = has_ended | record.is_at_limit[t] | (rng.random(count) < restart_rates)
        if route.has_twins:
            restarts[twins] |= restarts[:n_walkers] | have_met(trajectories.observations)
        record.is_last[t] = restarts
        if len(restarted := np.flatnonzero(restarts[:n_walkers])):
            oldest_ending = int(ages[has_ended].max(initial=oldest_ending))
            trajectories.move(restarted, origins(sampler, route.visited, len(restarted), rng))
            ages[restarted] = 0
        if len(parting := twins[restarts[twins]]):
            trajectories.move(parting, trajectories.points(leaders[parting]))
            ages[parting] = ages[leaders[parting]]
        yield
    record.is_last[-1] = True
    ends = Positions(trajectories.points(np.arange(n_walkers)), ages[:n_walkers])
    trajectories.close()
    paths = []
    at_once = max(ROWS_IN_A_SLICE // steps // 2, 1)
    for first in range(0, n_walkers, at_once):
        members = np.flatnonzero((first <= leaders) & (leaders < first + at_once))
        paths.append(record.paths(members, route))
        yield
    return Walk(paths, Positions.join(met), ends, oldest_ending)


def have_met(observations: Array) -> Bools:
    """Mark the twins, who are the second half, that are where their walkers are."""
    own, twins = observations.reshape(2, len(observations) // 2, -1)
    return np.asarray((own == twins).all(axis=1))


class _Record:
    """What a walk has met, by time and by walker."""

    def __init__(self, steps: int, observations: Array) -> None:
        shape = (steps, len(observations))
        self.before = np.empty((steps, *observations.shape), observations.dtype)
        self.after = np.empty_like(self.before)
        self.rewards = np.empty(shape)
        self.discounts = np.empty(shape)
        self.is_explored = np.empty(shape, bool)
        self.is_last = np.empty(shape, bool)
        self.is_at_limit = np.empty(shape, bool)

    def paths(self, members: Ints, route: Route) -> Paths:
        def by_walker(array: Array) -> Array:
            return array[:, members].swapaxes(0, 1).reshape(-1, *array.shape[2:])

        before, discounts, is_last = map(by_walker, (self.before, self.discounts, self.is_last))
        after = by_walker(self.after)[is_last]
        has_ended = discounts == 0
        after[has_ended[is_last]] = before[has_ended]  # A user's features may fail at an end.
        return Paths(
            route.features(before),
            by_walker(self.rewards),
            discounts,
            by_walker(self.is_explored),
            is_last,
            route.features(after),
            by_walker(self.is_at_limit)[is_last],
            route.has_twins,
        )


def _draw_rates(count: int, rng: np.random.Generator) -> Floats:
    return np.exp(rng.uniform(math.log(RATES[0]), math.log(RATES[1]), count))


class OneStepExplorer:
    """Now and then, and whenever a twin parts, changes one part of the action for one step."""

    def __init__(self, actions: Actions, count: int, rng: np.random.Generator) -> None:
        self._actions = actions
        self._rng = rng
        self._rates = _draw_rates(count, rng)

    def actions(self, controls: Ints, masks: Bools | None, parting: Ints) -> Ints:
        actions, rng = self._actions, self._rng
        exploring = np.flatnonzero(rng.random(len(self._rates)) < self._rates)
        rows, chosen = np.concatenate([exploring, parting]), controls.copy()
        if len(rows) == 0:
            return chosen
        scores = rng.random((len(rows), actions.mask_size))
        scores[actions.flags(controls[rows])] = -1  # The policy's choice is the last resort.
        drawn = actions.best(scores, None if masks is None else masks[rows])
        chosen[rows] = with_one_part_of(actions, controls[rows], drawn, rng)
        return chosen


def with_one_part_of(
    actions: Actions, controls: Ints, others: Ints, rng: np.random.Generator
) -> Ints:
    """Return each control with one part, drawn at random, taken from another action."""
    if not actions.by_part:
        return others
    n_parts = len(actions.part_sizes)
    is_changed = rng.integers(n_parts, size=(len(others), 1)) == np.arange(n_parts)
    return actions.join(np.where(is_changed, actions.split(others), actions.split(controls)))
