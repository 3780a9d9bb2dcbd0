"""Compiled sampling from a table."""

from typing import NamedTuple

import numpy as np

from ..mdp.sampling import draw
from ..mdp.table import Table
from ..support.jit import kernel
from ..support.randomness import uniform
from ..support.types import Array, Floats, Ints
from .base import ENDED, Rollouts

LANES = 16


@kernel
def discount_of(table: Table, gamma: float, outcome: int) -> float:
    return float(gamma ** table.duration[outcome]) if len(table.duration) else gamma


@kernel
def sample(table: Table, n_actions: int, gamma: float, batch: Array, count: int) -> None:
    for i in range(count):
        row = batch[i]
        outcome = draw(table, row.state * n_actions + row.action, row.chance)
        row.next = ENDED if table.terminated[outcome] else table.next_state[outcome]
        row.reward, row.discount = table.reward[outcome], discount_of(table, gamma, outcome)


class Plan(NamedTuple):
    """What to roll out. A rollout is cut after `steps`, or when its discount falls to `floor`."""

    n_actions: int
    state: int
    gamma: float
    steps: int
    floor: float
    seed: int


@kernel
def roll_out(
    table: Table, policy: Ints, plan: Plan, actions: Ints, path: Ints, so_far: Floats, out: Rollouts
) -> int:
    """Fill `out`, and return the number of transitions. `path` and `so_far` are for scratch.

    If the first column meets no chance at all, the others are copies of it.
    """
    calls, is_random, start, count = 0, False, 0, out.returns.shape[1]
    while start < count and (is_random or not start):
        stop = min(start + LANES, count) if start else 1
        for row, action in enumerate(actions):
            made, has_drawn = _roll_lanes(
                table, policy, plan, row, action, start, stop, path, so_far, out
            )
            calls, is_random = calls + made, is_random | has_drawn
        start = stop
    for row in range(len(actions)):
        for column in range(start, count):
            out.returns[row, column], out.weight[row, column] = (
                out.returns[row, 0],
                out.weight[row, 0],
            )
            out.cut_at[row, column], out.first[row, column] = out.cut_at[row, 0], out.first[row, 0]
            out.merged[row, column] = out.merged[row, 0]
    return calls


@kernel
def _roll_lanes(
    table: Table,
    policy: Ints,
    plan: Plan,
    row: int,
    action: int,
    start: int,
    stop: int,
    path: Ints,
    so_far: Floats,
    out: Rollouts,
) -> tuple[int, bool]:
    """Roll out some columns of a row side by side, so that one's wait for memory hides another's.

    The rollouts of a column use the same number at the same time. So one that meets the first
    row's would repeat it from there, and takes its remaining rewards unsimulated.
    """
    at, total, weight = (
        out.cut_at[row, start:stop],
        out.returns[row, start:stop],
        out.weight[row, start:stop],
    )
    going, lengths = path[plan.steps], path[plan.steps + 1]
    count, calls, is_random, may_merge = stop - start, 0, False, len(table.duration) == 0
    for j in range(count):
        going[j], at[j], total[j], weight[j] = j, plan.state, 0.0, 1.0
    for t in range(plan.steps):
        lanes, count, calls = count, 0, calls + count
        for j in range(lanes):
            i = np.uint64(going[j])
            pair = at[i] * plan.n_actions + (policy[np.uint64(at[i])] if t else action)
            outcome = draw(table, pair, uniform(plan.seed, (start + going[j]) * plan.steps + t))
            is_random |= table.probability[outcome] < 1
            total[i] += weight[i] * table.reward[outcome]
            weight[i] *= discount_of(table, plan.gamma, outcome)
            at[i] = x = ENDED if table.terminated[outcome] else table.next_state[outcome]
            goes_on = (x != ENDED) & (weight[i] > plan.floor)
            if t == 0:
                out.first[row, start + going[j]] = x
            if row == 0:
                path[t, i], so_far[t, i], lengths[i] = x, total[i], t + 1
            elif t < lengths[i] and path[t, i] == x and goes_on and may_merge:
                column = start + going[j]
                total[i] = out.returns[0, column] + (total[i] - so_far[t, i])
                at[i], weight[i] = out.cut_at[0, column], out.weight[0, column]
                out.merged[row, column], goes_on = True, False
            going[count] = going[j]
            count += goes_on
        if count == 0:
            break
    return calls, is_random


@kernel
def surprise(
    table: Table, pair: int, next_state: int, reward: float, seen: Array, evidence: Floats
) -> float:
    """Weigh one real transition against the table, and return the log evidence at its pair.

    The evidence is a likelihood ratio between the table's probabilities and the frequencies in
    `seen`. If the table is true, it ever exceeds e^k with a chance of at most e^−k. It is infinite
    for a transition that the table does not hold.
    """
    start, stop = table.offsets[pair], table.offsets[pair + 1]
    match, probability, total = -1, 0.0, 0.0
    for outcome in range(start, stop):
        total += seen[outcome]
        reached = ENDED if table.terminated[outcome] else table.next_state[outcome]
        expected = table.reward[outcome]
        if reached == next_state and abs(reward - expected) <= 1e-6 * abs(expected):
            probability += table.probability[outcome]
            match = outcome if match < 0 else match
    if match < 0:
        return np.inf
    prior = 2.0 * (stop - start)
    evidence[pair] += np.log((seen[match] / probability + prior) / (total + prior))
    seen[match] += 1
    return float(evidence[pair])
