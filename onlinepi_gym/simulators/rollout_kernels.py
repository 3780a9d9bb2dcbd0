"""Compiled Monte Carlo rollouts on a table. Nearly all of that estimator's time is spent here."""

from typing import NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.randomness import STRIDE, scrambled
from ..support.types import Array, Ints
from .base import ENDED, Rollouts
from .table_kernels import discount_of

LANES = 16
# An outcome is drawn if 53 random bits are below its `bound`, and not below the one before.
OUTCOME = np.dtype([("bound", "u8"), ("next", "i8"), ("reward", "f8"), ("discount", "f8")])
LANE = np.dtype([("at", "i8"), ("total", "f8"), ("weight", "f8"), ("seed", "u8"), ("slot", "u8")])
MARK = np.dtype([("at", "i8"), ("total", "f8")])  # Where the first row's rollout was at a time.
_ALL = 2**53


class Plan(NamedTuple):
    """What to roll out. A rollout is cut after `steps`, or when its discount falls to `floor`."""

    n_actions: int
    state: int
    steps: int
    floor: float
    seed: int
    may_merge: bool


@kernel
def pack(table: Table, gamma: float, out: Array) -> None:
    """Fill an array of `OUTCOME`."""
    for pair in range(len(table.offsets) - 1):
        below = 0.0
        for k in range(table.offsets[pair], table.offsets[pair + 1]):
            below = 1.0 if k + 1 == table.offsets[pair + 1] else below + table.probability[k]
            out[k].bound, out[k].reward = np.ceil(below * _ALL), table.reward[k]
            out[k].next = ENDED if table.terminated[k] else table.next_state[k]
            out[k].discount = discount_of(table, gamma, k)


@kernel
def roll_out(
    offsets: Ints,
    outcomes: Array,
    policy: Ints,
    plan: Plan,
    actions: Ints,
    lanes: Array,
    marks: Array,
    out: Rollouts,
) -> int:
    """Fill `out`, and return the number of transitions. `lanes` and `marks` are for scratch.

    Several columns run side by side, so that one's wait for memory hides another's. The rollouts
    of a column use the same number at the same time. So one that meets the first row's would
    repeat it from there, and takes its remaining rewards unsimulated. If the first column meets no
    chance at all, the others are copies of it.
    """
    calls, narrowest, start, count = 0, np.uint64(_ALL), 0, out.returns.shape[1]
    while start < count and (narrowest < _ALL or not start):
        width, marked = min(LANES, count - start) if start else 1, 0
        for row, action in enumerate(actions):
            for slot in range(width):
                lane = lanes[slot]
                lane.at, lane.total, lane.weight, lane.slot = plan.state, 0.0, 1.0, slot
                lane.seed = np.uint64(plan.seed) + np.uint64((start + slot) * plan.steps) * STRIDE
            live, t = width, 0
            while live:
                now, is_last, calls = marks[np.uint64(t)], t + 1 == plan.steps, calls + live
                if row == 0:
                    marked = (t + 1) * plan.may_merge
                    for slot in range(width):
                        now[np.uint64(slot)].at = ENDED
                for j in range(live - 1, -1, -1):
                    lane = lanes[np.uint64(j)]
                    pair = lane.at * plan.n_actions + (policy[np.uint64(lane.at)] if t else action)
                    k, bits = (
                        np.uint64(offsets[np.uint64(pair)]),
                        scrambled(lane.seed, 0) >> np.uint64(11),
                    )
                    narrowest = min(narrowest, outcomes[k].bound)
                    k += np.uint64(bits >= outcomes[k].bound)  # Twice with no branch to mispredict.
                    k += np.uint64(bits >= outcomes[k].bound)
                    while bits >= outcomes[k].bound:
                        k += np.uint64(1)
                    outcome, mark = outcomes[k], now[lane.slot]
                    x, total, weight = (
                        outcome.next,
                        lane.total + lane.weight * outcome.reward,
                        lane.weight * outcome.discount,
                    )
                    lane.at, lane.total, lane.weight, lane.seed = (
                        x,
                        total,
                        weight,
                        lane.seed + STRIDE,
                    )
                    if t == 0:
                        out.first[row, start + np.int64(lane.slot)] = x
                    if row == 0:
                        mark.at, mark.total = x, total
                    meets = (row > 0) & (t < marked) & (mark.at == x) & (x != ENDED)
                    if meets | (x == ENDED) | is_last | (weight <= plan.floor):
                        column = start + np.int64(lane.slot)
                        if meets:
                            total = out.returns[0, column] + (total - mark.total)
                            x, weight = out.cut_at[0, column], out.weight[0, column]
                        out.returns[row, column], out.weight[row, column] = total, weight
                        out.cut_at[row, column], out.merged[row, column] = x, meets
                        live -= 1
                        lanes[j] = lanes[live]
                t += 1
        start += width
    for row in range(len(actions)):
        for rest in range(start, count):
            out.returns[row, rest], out.weight[row, rest] = out.returns[row, 0], out.weight[row, 0]
            out.cut_at[row, rest], out.first[row, rest] = out.cut_at[row, 0], out.first[row, 0]
            out.merged[row, rest] = out.merged[row, 0]
    return calls
