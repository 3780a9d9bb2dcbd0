"""Q-factors by paired rollouts: apply each action, and then follow a policy on the same noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..simulators.rollouts import Groups, Horizon, Rollouts, TimeStep, roll_out
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Budget, Work, finish
from ..support.types import Bools, Floats, Ints


class RolloutRule(NamedTuple):
    """Each action gets `count` rollouts, which follow `policy` until the `horizon`."""

    policy: BatchPolicy
    horizon: Horizon
    count: int  # type: ignore[assignment]


def roll_out_actions(
    sampler: Sampler,
    rule: RolloutRule,
    points: Points,
    actions: Ints,
    is_allowed: Bools,
    rng: np.random.Generator,
    on_step: Callable[[TimeStep], None] | None = None,
) -> Work[tuple[Floats, Rollouts]]:
    """Roll out a row of `actions` at each point, all in one batch. A row's first must be allowed.

    The returns are by point, rollout and action, with NaN for a forbidden action. The `Rollouts`
    are in the same order, without those.
    """
    is_run = np.repeat(is_allowed[:, None], rule.count, axis=1)
    rows, _, columns = np.nonzero(is_run)
    sizes = is_run.sum(axis=2).ravel()
    groups = Groups(actions[rows, columns], sizes, may_merge=actions.shape[1] > 1)
    trajectories = sampler.trajectories(points.select(rows))
    yield
    found = yield from roll_out(trajectories, rule.policy, rule.horizon, rng, groups, on_step)
    returns = np.full(is_run.shape, np.nan)
    returns[is_run] = found.returns
    return returns, found


def sample_returns(
    sampler: Sampler,
    rule: RolloutRule,
    points: Points,
    actions: Ints,
    rng: np.random.Generator,
    budget: Budget | None = None,
) -> Floats:
    """Return the returns of a row of allowed actions at each point, by point, rollout and action.

    Once a `budget` is spent, there are no more rollouts. That is for a single point.
    """
    budget, n_actions = budget or Budget(), actions.shape[1]
    owners = np.repeat(np.arange(points.size), rule.count)  # The point of each group of rollouts.
    at_once, once = sampler.groups_at_once(n_actions, budget), rule._replace(count=1)
    batches = []
    for first in range(0, len(owners), at_once):
        rows = owners[first : first + at_once]
        is_allowed = np.ones((len(rows), n_actions), bool)
        work = roll_out_actions(sampler, once, points.select(rows), actions[rows], is_allowed, rng)
        batches.append(finish(work)[0])
        if budget.is_late():
            break
    return np.concatenate(batches).reshape(points.size, -1, n_actions)
