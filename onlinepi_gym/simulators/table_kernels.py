"""Compiled sampling from a table."""

import numpy as np

from ..mdp.sampling import draw
from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Floats
from .base import ENDED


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
