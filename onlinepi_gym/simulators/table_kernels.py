"""Compiled sampling from a table."""

import numpy as np

from ..mdp.sampling import draw
from ..mdp.table import Table
from ..support.jit import kernel
from ..support.randomness import uniform
from ..support.types import Array, Floats, Ints
from .base import ENDED, Rollouts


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


@kernel
def roll_out(
    table: Table,
    n_actions: int,
    policy: Ints,
    state: int,
    actions: Ints,
    gamma: float,
    floor: float,
    seed: int,
    path: Ints,
    so_far: Floats,
    out: Rollouts,
) -> int:
    """Fill `out`, and return the number of transitions.

    A rollout is cut at the length of `path`, or when its discount has fallen to `floor`.

    The rollouts of a column use the same number at the same time. So one that meets the column's
    first rollout would repeat it from there, and takes its remaining rewards unsimulated. If
    the first column met no chance at all, the others are copies of it.
    """
    horizon, calls, is_random = len(path), 0, False
    for column in range(out.returns.shape[1]):
        length = 0
        for row in range(len(actions)):
            if column and not is_random:
                out.returns[row, column], out.weight[row, column] = (
                    out.returns[row, 0],
                    out.weight[row, 0],
                )
                out.cut_at[row, column], out.first[row, column] = (
                    out.cut_at[row, 0],
                    out.first[row, 0],
                )
                out.merged[row, column] = out.merged[row, 0]
                continue
            x, u, total, weight = state, actions[row], 0.0, 1.0
            for t in range(horizon):
                outcome = draw(table, x * n_actions + u, uniform(seed, column * horizon + t))
                calls += 1
                is_random |= table.probability[outcome] < 1
                total += weight * table.reward[outcome]
                weight *= discount_of(table, gamma, outcome)
                x = ENDED if table.terminated[outcome] else table.next_state[outcome]
                if t == 0:
                    out.first[row, column] = x
                if x == ENDED or weight <= floor:
                    break
                if row == 0:
                    path[t], so_far[t], length = x, total, (t + 1) * (len(table.duration) == 0)
                elif t < length and path[t] == x:
                    total = out.returns[0, column] + (total - so_far[t])
                    x, weight = out.cut_at[0, column], out.weight[0, column]
                    out.merged[row, column] = True
                    break
                u = policy[x]
            out.returns[row, column], out.cut_at[row, column] = total, x
            out.weight[row, column] = weight
    return calls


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
