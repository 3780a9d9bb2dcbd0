"""Walks of the candidate policy, which give the value its targets and the fits their states.

Walkers go on from where they stood after the last walk, so they reach late times and long queues.

Each walker has a *twin*, which leaves it by one random action and then follows the policy on the
same noise, until they meet again or the twin starts anew. The difference of their returns is far
quieter than either return, and differences of the value are what a decision rests on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...simulators.sampler import Sampler
from ...simulators.trajectories import STUCK, BatchPolicy, Points
from ...spaces.actions import Actions
from ...support.timer import Timer
from ...support.types import Array, Bools, Floats, Ints
from . import constants


class Walkers(NamedTuple):
    """States to walk on from, and how many steps of its episode lie behind each."""

    points: Points
    ages: Ints

    @property
    def size(self) -> int:
        return len(self.ages)

    def select(self, rows: Ints | slice) -> "Walkers":
        return Walkers(self.points.select(rows), self.ages[rows])

    @classmethod
    def join(cls, many: Sequence["Walkers"]) -> "Walkers":
        ages = np.concatenate([one.ages for one in many])
        return cls(Points.join([one.points for one in many]), ages)


class Route(NamedTuple):
    """How to walk.

    Attributes
    ----------
    steps, share
        Each walker's steps, and the share of the states that are kept for their Q-factors.
    is_search
        Whether the walkers mostly explore, because nothing has paid yet.
    time_limit, life
        A walker starts again at the first age, and by chance after the second on average.
    visited
        States of the real env, at which some walkers start.
    """

    steps: int
    share: float
    is_search: bool
    time_limit: float
    life: float
    visited: Points


class Steps(NamedTuple):
    """Transitions, walker by walker and in the order of time. A twin counts as a walker.

    Attributes
    ----------
    observations, rewards, discounts
        Where each started, what it paid, and its discount, which is 0 if it terminated.
    is_explored, is_stuck
        Whether its action was not the policy's, and whether it could not be simulated.
    is_last
        Whether the next row does not go on from it.
    rows_to_leader
        For a twin's step, how many rows above it the step of its own walker is; and otherwise 0.
    finals, is_at_limit
        For each step that `is_last`: the observation after it, and whether the time was up.
    """

    observations: Array
    rewards: Floats
    discounts: Floats
    is_explored: Bools
    is_stuck: Bools
    is_last: Bools
    rows_to_leader: Ints
    finals: Array
    is_at_limit: Bools

    @property
    def calls(self) -> int:
        return int(np.count_nonzero(~self.is_stuck))

    @property
    def n_paying(self) -> int:
        """The number that terminated, or whose reward was not the usual one."""
        rewards = self.rewards[~self.is_stuck]
        is_unusual = rewards != (np.median(rewards) if len(rewards) else 0)
        return int(np.count_nonzero(is_unusual | (self.discounts[~self.is_stuck] == 0)))


class Walk(NamedTuple):
    """The transitions, some of the states that were met, and where the walkers now stand."""

    steps: Steps
    met: Walkers
    walkers: Walkers
    oldest_ending: int  # The most steps in an episode that terminated.

    @classmethod
    def join(cls, many: Sequence["Walk"]) -> "Walk":
        steps, met, walkers, endings = zip(*many, strict=True)
        joined = Steps._make(map(np.concatenate, zip(*steps, strict=True)))
        return cls(joined, Walkers.join(met), Walkers.join(walkers), max(endings))


def origins(sampler: Sampler, visited: Points, count: int, rng: np.random.Generator) -> Points:
    """Draw states at which to start: mostly the env's start states, and some visited ones."""
    n_starts = int(rng.binomial(count, 1 - constants.VISITED_SHARE))
    starts = sampler.varied_start_points(n_starts, rng) if n_starts else None
    found = [] if starts is None else [starts]
    n_others = count - sum(points.size for points in found)
    return Points.join([*found, visited.select(rng.integers(visited.size, size=n_others))])


def walk(
    sampler: Sampler, timer: Timer, policy: BatchPolicy, walkers: Walkers, route: Route, seed: int
) -> Walk:
    """Step all the walkers and their twins together. In a search there are no twins."""
    rng, n_walkers = np.random.default_rng(seed), walkers.size
    groups = np.tile(np.arange(n_walkers), 1 if route.is_search else 2)
    count, twins = len(groups), np.arange(n_walkers, len(groups))
    trajectories = sampler.trajectories(walkers.points.select(groups))
    explorer = _Explorer(sampler.states.actions, n_walkers, route.is_search, rng)
    parting_rates = _log_uniform(constants.PARTING_RATES, len(twins), rng)
    shares = np.full(count, route.share, float)
    shares[twins] *= constants.TWIN_SHARE
    ages, parting = walkers.ages[groups], twins
    met = [walkers.select(slice(0))]
    rows, finals, oldest_ending = [], [], 0
    for t in range(route.steps):
        timer.check()
        controls = trajectories.choose(policy)
        is_kept = (rng.random(count) < shares) & ~trajectories.are_over(passes_limit=True)
        is_kept[parting] = False
        if len(kept := np.flatnonzero(is_kept)):
            met.append(Walkers(trajectories.points(kept), ages[kept]))
        actions = explorer.actions(controls, trajectories.masks, parting)
        before = trajectories.observations.copy()
        rewards, discounts = trajectories.step(actions, groups, n_walkers, rng)
        ages += 1

        has_ended = discounts == 0
        is_at_limit = trajectories.are_over(passes_limit=math.isinf(route.time_limit))
        is_at_limit = (is_at_limit | (ages >= route.time_limit)) & ~has_ended
        starts_anew = has_ended | is_at_limit
        starts_anew[:n_walkers] |= rng.random(n_walkers) < 1 / route.life
        if len(twins):
            starts_anew[twins] |= starts_anew[:n_walkers] | _have_met(trajectories.observations)
            starts_anew[twins] |= rng.random(n_walkers) < parting_rates
        is_last = starts_anew if t < route.steps - 1 else np.ones(count, bool)
        rows.append((before, rewards, discounts, actions != controls, discounts == STUCK, is_last))
        last = np.flatnonzero(is_last)
        after = trajectories.observations[last]
        after[has_ended[last]] = before[has_ended]  # The user's features need not work at an end.
        finals.append((last, after, is_at_limit[last]))

        if len(restarted := np.flatnonzero(starts_anew[:n_walkers])):
            oldest_ending = int(ages[has_ended].max(initial=oldest_ending))
            trajectories.move(restarted, origins(sampler, route.visited, len(restarted), rng))
            ages[restarted] = 0
        if len(parting := twins[starts_anew[twins]]):
            trajectories.move(parting, trajectories.points(groups[parting]))
            ages[parting] = ages[groups[parting]]
    now = Walkers(trajectories.points(np.arange(n_walkers)), ages[:n_walkers])
    trajectories.close()
    rows_to_leader = np.repeat((np.arange(count) - groups) * route.steps, route.steps)
    return Walk(_by_walker(rows, rows_to_leader, finals), Walkers.join(met), now, oldest_ending)


def _have_met(observations: Array) -> Bools:
    """Mark the twins, who are the second half, that are where their walkers are."""
    own, twins = observations.reshape(2, len(observations) // 2, -1)
    return np.asarray((own == twins).all(axis=1))


def _by_walker(
    rows: Sequence[tuple[Array, ...]], rows_to_leader: Ints, finals: Sequence[tuple[Array, ...]]
) -> Steps:
    """Reorder what was recorded time by time."""
    columns = (np.stack(column, axis=1) for column in zip(*rows, strict=True))
    flat = (column.reshape(-1, *column.shape[2:]) for column in columns)
    walker, observations, is_at_limit = map(np.concatenate, zip(*finals, strict=True))
    order = np.argsort(walker, kind="stable")
    return Steps._make([*flat, rows_to_leader, observations[order], is_at_limit[order]])


def _log_uniform(bounds: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    return np.exp(rng.uniform(math.log(bounds[0]), math.log(bounds[1]), count))


class _Explorer:
    """Now and then replaces a walker's action by a random one. Each walker has a rate of its own.

    In a search it holds that action for a while, since single random steps mostly cancel out.
    Otherwise it changes one part of the action, for one step.
    """

    def __init__(
        self, actions: Actions, count: int, is_search: bool, rng: np.random.Generator
    ) -> None:
        self._actions = actions
        self._is_search = is_search
        self._rng = rng
        rates = constants.SEARCH_RATES if is_search else constants.EXPLORATION_RATES
        self._rates = _log_uniform(rates, count, rng)
        self._longest_holds = constants.LONGEST_HOLD ** rng.random(count)
        self._held = np.zeros(count, np.int64)
        self._steps_left = np.zeros(count, np.int64)

    def actions(self, controls: Ints, masks: Bools | None, parting: Ints) -> Ints:
        """Return the actions of the walkers and their twins, of whom those `parting` explore."""
        rng = self._rng
        rows = np.flatnonzero(rng.random(len(self._rates)) < self._rates)
        if self._is_search:
            rows = rows[self._steps_left[rows] <= 0]
            self._held[rows] = self._random(rows, masks)
            self._steps_left[rows] = np.ceil(self._longest_holds[rows] * rng.random(len(rows)))
            chosen = np.where(self._steps_left > 0, self._held, controls)
            self._steps_left -= 1
            return self._actions.all_permitted(chosen, masks)
        chosen, rows = controls.copy(), np.concatenate([rows, parting])
        chosen[rows] = self._random(rows, masks, avoided=controls[rows])
        if self._actions.by_part:
            chosen[rows] = self._one_part_of(chosen[rows], controls[rows])
        return chosen

    def _random(self, rows: Ints, masks: Bools | None, avoided: Ints | None = None) -> Ints:
        scores = self._rng.random((len(rows), self._actions.mask_size))
        if avoided is not None:
            scores[self._actions.flags(avoided)] = -1
        return self._actions.best(scores, None if masks is None else masks[rows])

    def _one_part_of(self, drawn: Ints, controls: Ints) -> Ints:
        actions, n_parts = self._actions, len(self._actions.part_sizes)
        is_changed = self._rng.integers(n_parts, size=(len(drawn), 1)) == np.arange(n_parts)
        return actions.join(np.where(is_changed, actions.split(drawn), actions.split(controls)))
