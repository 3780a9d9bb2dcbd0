"""Labelling states with their Q-factors, by rollouts of each part of the action in turn."""

from typing import NamedTuple

import numpy as np

from ..algorithm.context import Context
from ..planning.q_factors import RolloutRule, roll_out_actions
from ..simulators.jobs import Jobs
from ..simulators.rollouts import Rollouts, TimeStep
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Work, in_slices
from ..support.types import Array, Floats, Ints
from .models.value import Value
from .sizes import Sizes


class Ends(NamedTuple):
    """Where rollouts were cut. The value at each, times its weight, is a term of one Q-factor."""

    features: Floats
    weights: Floats  # Without the value's extra discount, which changes.
    cells: Ints  # The Q-factor's place in the flattened `Labelled.q`.


class Labelled(NamedTuple):
    """Some states and their Q-factors, which leave out the values at the `ends` if those are kept.

    Keeping them lets each new value renew the Q-factors, which is cheaper than rollouts in Python.
    """

    inputs: Floats  # The features.
    q: Floats  # In the layout of a mask, with NaN for a forbidden choice.
    base_actions: Ints
    ends: Ends | None = None
    steps: int = 0  # Of a rollout.

    @classmethod
    def join(cls, many: list[Labelled]) -> Labelled:
        inputs, q, base_actions, _, _ = zip(*many, strict=True)
        ends, offset = [], 0
        for one in many:
            if one.ends is not None:
                ends.append(one.ends._replace(cells=one.ends.cells + offset))
            offset += one.q.size
        kept = Ends._make(map(np.concatenate, zip(*ends, strict=True))) if ends else None
        joined = np.concatenate(inputs), np.concatenate(q), np.concatenate(base_actions)
        return cls(*joined, kept, many[0].steps)

    def from_ends(self, value: Value) -> Work[tuple[Floats, Floats]]:
        """Return for each Q-factor the part that comes from V less its level, and its weight."""
        assert self.ends is not None
        features, weights, cells = self.ends
        weights = np.where(value.is_over(features), 0, weights * value.extra_discount**self.steps)
        terms = weights * (yield from in_slices(value.relative, features))
        values, weights = (np.bincount(cells, one, self.q.size) for one in (terms, weights))
        return values.reshape(self.q.shape), weights.reshape(self.q.shape)


def label_all(
    context: Context, jobs: Jobs, rule: RolloutRule, value: Value, points: Points, sizes: Sizes
) -> Work[Labelled]:
    """Label some states. Only kept Q-factors need their level, and others their differences."""
    rule = rule._replace(horizon=rule.horizon._replace(finishes_references=sizes.keeps_ends))
    base = context.current_policy.base
    # The first fit leans to a heuristic, and a quick one may become an input of later fits.
    asks_base = not base.is_missing and (base.is_quick or rule.policy is context.current_policy)
    terms = rule, value, base if asks_base else None, sizes.keeps_ends
    n_choices = min(sizes.n_choices, max(jobs.sampler.states.actions.part_sizes))
    shares = jobs.split(points.size, cost=round(n_choices * rule.count))
    work = [(*terms, points.select(rows), context.new_seed()) for rows in shares]
    return Labelled.join((yield from jobs.run(label, work)))


def label(
    sampler: Sampler,
    rule: RolloutRule,
    value: Value,
    base: BatchPolicy | None,
    keeps_ends: bool,
    points: Points,
    seed: int,
) -> Work[Labelled]:
    """Roll out the choices of each part of the action, with the earlier parts as just improved.

    An action that is not split has one part.
    """
    actions, rng = sampler.states.actions, np.random.default_rng(seed)
    rows = np.arange(points.size)[:, None]
    choices = actions.split(rule.policy.choose(points.observations, points.masks))
    q, stops = np.empty((points.size, actions.mask_size)), []
    for part, (offset, size) in enumerate(zip(actions.offsets, actions.part_sizes, strict=True)):
        options = (choices[:, part, None] + np.arange(size)) % size  # The current one is first.
        places = offset + options
        tried = actions.join(choices)[:, None] + actions.strides[part] * (options - options[:, :1])
        is_allowed = np.ones(tried.shape, bool)
        if points.masks is not None:
            is_allowed = points.masks[rows, places]
        record = _Stops()
        returns, rollouts = yield from roll_out_actions(
            sampler, rule, points, tried, is_allowed, rng, record.note if keeps_ends else None
        )
        means = returns.mean(axis=1)
        q[rows, places] = means
        choices[:, part] = options[rows[:, 0], np.nanargmax(means, axis=1)]
        if keeps_ends:
            stops.append(record.cuts(returns, rollouts, rows * actions.mask_size + places))
    base_actions = np.zeros(points.size, np.int64)
    if base is not None:
        base_actions = base.choose(points.observations, points.masks)
    found = Labelled(value.features(points.observations), q, base_actions)
    if not keeps_ends:
        return found
    reached, weights, cells = map(np.concatenate, zip(*stops, strict=True))
    features = value.features(reached) if len(reached) else found.inputs[:0]
    steps = rule.horizon.steps
    ends = Ends(features, weights / value.extra_discount**steps, cells)
    found = found._replace(ends=ends, steps=steps)
    relative, weights = yield from found.from_ends(value)
    return found._replace(q=q - relative - weights * value.level)


class _Stops:
    """Records where each rollout stopped, and with what discount."""

    def note(self, step: TimeStep) -> None:
        if step.time == 0:
            self._observations = step.trajectories.observations.copy()
            self._weights = step.weights
        self._observations[step.indices] = step.trajectories.observations
        self._weights[step.indices] = step.weights

    def cuts(self, returns: Floats, rollouts: Rollouts, cells: Ints) -> tuple[Array, Floats, Ints]:
        """Return `Ends`, with observations. A rollout that merged shares its group's first's."""
        rows, _, columns = np.nonzero(~np.isnan(returns))
        own = np.arange(len(rows))
        firsts = np.maximum.accumulate(np.where(columns == 0, own, 0))
        followed = np.where(rollouts.is_merged, firsts, own)
        is_cut = rollouts.is_cut[followed]
        weights = self._weights[followed[is_cut]] / returns.shape[1]
        return self._observations[followed[is_cut]], weights, cells[rows, columns][is_cut]
