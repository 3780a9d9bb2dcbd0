"""Labelling states with their Q-factors, by rollouts of each part of the action in turn."""

from typing import NamedTuple

import numpy as np

from ..algorithm.context import Context
from ..planning.q_factors import RolloutRule, roll_out_actions
from ..simulators.jobs import Jobs
from ..simulators.rollouts import Rollouts, TimeStep
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Work
from ..support.types import Array, Floats, Ints
from .models.value import Value
from .sizes import Sizes


class Ends(NamedTuple):
    """Where rollouts were cut. The value at each, times its weight, is a term of one Q-factor.

    `cells` has that Q-factor's place in the flattened `Labelled.q`.
    """

    observations: Array
    weights: Floats
    cells: Ints

    @classmethod
    def join(cls, many: list[Ends]) -> Ends:
        return cls._make(map(np.concatenate, zip(*many, strict=True)))


class Labelled(NamedTuple):
    """`q` has a row for each state, in the layout of a mask, and NaN for a forbidden choice."""

    q: Floats
    ends: Ends

    @classmethod
    def join(cls, many: list[Labelled]) -> Labelled:
        ends, offset = [], 0
        for one in many:
            ends.append(one.ends._replace(cells=one.ends.cells + offset))
            offset += one.q.size
        return cls(np.concatenate([one.q for one in many]), Ends.join(ends))


def label_all(
    context: Context, jobs: Jobs, policy: BatchPolicy, value: Value, points: Points, sizes: Sizes
) -> Work[Labelled]:
    """Label some states. Only kept Q-factors need their level, and others their differences."""
    horizon = value.horizon(sizes.horizon)._replace(finishes_references=sizes.keeps_ends)
    rule = RolloutRule(policy, horizon, sizes.rollouts)
    n_choices = min(sizes.n_choices, max(jobs.sampler.states.actions.part_sizes))
    shares = jobs.split(points.size, cost=round(n_choices * rule.count))
    work = [(rule, sizes.keeps_ends, points.select(rows), context.new_seed()) for rows in shares]
    return Labelled.join((yield from jobs.run(label, work)))


def label(
    sampler: Sampler, rule: RolloutRule, keeps_ends: bool, points: Points, seed: int
) -> Work[Labelled]:
    """Roll out the choices of each part of the action, with the earlier parts as just improved.

    An action that is not split has one part.
    """
    actions, rng = sampler.states.actions, np.random.default_rng(seed)
    rows = np.arange(points.size)[:, None]
    choices = actions.split(rule.policy.choose(points.observations, points.masks))
    q = np.empty((points.size, actions.mask_size))
    ends = [Ends(points.observations[:0], np.zeros(0), np.zeros(0, np.int64))]
    for part, (offset, size) in enumerate(zip(actions.offsets, actions.part_sizes, strict=True)):
        options = (choices[:, part, None] + np.arange(size)) % size  # The current one is first.
        places = offset + options
        tried = actions.join(choices)[:, None] + actions.strides[part] * (options - options[:, :1])
        is_allowed = np.ones(tried.shape, bool)
        if points.masks is not None:
            is_allowed = points.masks[rows, places]
        stops = _Stops()
        returns, rollouts = yield from roll_out_actions(
            sampler, rule, points, tried, is_allowed, rng, stops.note if keeps_ends else None
        )
        means = returns.mean(axis=1)
        q[rows, places] = means
        choices[:, part] = options[rows[:, 0], np.nanargmax(means, axis=1)]
        if keeps_ends:
            ends.append(stops.ends(returns, rollouts, rows * actions.mask_size + places))
    return Labelled(q, Ends.join(ends))


class _Stops:
    """Records where each rollout stopped, and with what discount."""

    def note(self, step: TimeStep) -> None:
        if step.time == 0:
            self._observations = step.trajectories.observations.copy()
            self._weights = step.weights
        self._observations[step.indices] = step.trajectories.observations
        self._weights[step.indices] = step.weights

    def ends(self, returns: Floats, rollouts: Rollouts, cells: Ints) -> Ends:
        """A rollout that merged shares the end of its group's first."""
        rows, _, columns = np.nonzero(~np.isnan(returns))
        own = np.arange(len(rows))
        firsts = np.maximum.accumulate(np.where(columns == 0, own, 0))
        followed = np.where(rollouts.is_merged, firsts, own)
        is_cut = rollouts.is_cut[followed]
        weights = self._weights[followed[is_cut]] / returns.shape[1]
        return Ends(self._observations[followed[is_cut]], weights, cells[rows, columns][is_cut])
