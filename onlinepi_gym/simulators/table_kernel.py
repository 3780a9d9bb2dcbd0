"""Compiled Monte Carlo rollouts on a table. Nearly all of that estimator's time is spent here.

Several rollouts run side by side, each in a *lane*, so that one's wait for memory hides another's.
Indices are unsigned, which spares the test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.randomness import STRIDE, scrambled
from ..support.types import Array, Ints
from .rollouts import ENDED, Rollouts

LANES = 16
# An outcome is drawn if 53 random bits are below its `bound`, and not below the one before.
OUTCOME = np.dtype([("bound", "u8"), ("next", "i8"), ("reward", "f8"), ("discount", "f8")])
LANE = np.dtype([("at", "i8"), ("total", "f8"), ("discount", "f8"), ("seed", "u8"), ("slot", "u8")])
MARK = np.dtype([("at", "i8"), ("total", "f8")])  # Where a reference was at a time.
END = np.dtype([("at", "i8"), ("discount", "f8")])  # Where a rollout stopped.
_CERTAIN = 2**53


class Plan(NamedTuple):
    """What to roll out. `steps` and `min_discount` are those of a `Horizon`."""

    n_actions: int
    state: int
    steps: int
    min_discount: float
    seed: int
    may_merge: bool


@kernel
def discount_of(table: Table, gamma: float, outcome: int) -> float:
    return float(gamma ** table.duration[outcome]) if len(table.duration) else gamma


@kernel
def pack(table: Table, gamma: float, out: Array) -> None:
    """Fill an array of `OUTCOME`."""
    for pair in range(len(table.offsets) - 1):
        cumulative = 0.0
        for k in range(table.offsets[pair], table.offsets[pair + 1]):
            cumulative += table.probability[k]
            is_last = k + 1 == table.offsets[pair + 1]
            out[k].bound = _CERTAIN if is_last else np.ceil(cumulative * _CERTAIN)
            out[k].reward = table.reward[k]
            out[k].next = ENDED if table.terminated[k] else table.next_state[k]
            out[k].discount = discount_of(table, gamma, k)


@kernel
def _draw(outcomes: Array, k: Any, seed: Any) -> Any:
    """Return a random outcome of the pair whose outcomes start at `k`."""
    bits = scrambled(seed, 0) >> np.uint64(11)
    one = np.uint64(1)
    for _ in range(2):  # These compile to no branch, and a random branch is often mispredicted.
        k = k + one if bits >= outcomes[k].bound else k
    while bits >= outcomes[k].bound:
        k += one
    return outcomes[k]


@kernel
def roll_out_table(
    offsets: Ints,
    outcomes: Array,
    policy: Ints,
    plan: Plan,
    actions: Ints,
    lanes: Array,
    marks: Array,
    ends: Array,
    out: Rollouts,
) -> int:
    """Fill `ends` and `out`, and return the number of transitions.

    `lanes` and `marks` are for scratch. The first group runs alone: if all its transitions are
    certain, the others are copies of it.
    """
    size = len(actions)
    count = len(ends) // size
    calls = 0
    lowest_bound = np.uint64(_CERTAIN)
    start = 0
    while start < count and (start == 0 or lowest_bound < _CERTAIN):
        width = 1 if start == 0 else min(LANES, count - start)
        marked_steps = 0
        for row, action in enumerate(actions):
            _start_lanes(lanes, plan, start, width)
            running = width
            t = 0
            while running > 0:
                calls += running
                marks_now = marks[np.uint64(t)]
                is_last = t + 1 == plan.steps
                if row == 0 and plan.may_merge:
                    marked_steps = t + 1
                    for slot in range(width):
                        marks_now[np.uint64(slot)].at = ENDED
                for j in range(running - 1, -1, -1):
                    lane = lanes[np.uint64(j)]
                    control = action if t == 0 else policy[np.uint64(lane.at)]
                    first = np.uint64(offsets[np.uint64(lane.at * plan.n_actions + control)])
                    lowest_bound = min(lowest_bound, outcomes[first].bound)
                    outcome = _draw(outcomes, first, lane.seed)
                    state = outcome.next
                    total = lane.total + lane.discount * outcome.reward
                    discount = lane.discount * outcome.discount
                    lane.at, lane.total, lane.discount = state, total, discount
                    lane.seed += STRIDE
                    reference: Any = (start + np.int64(lane.slot)) * size
                    mark = marks_now[lane.slot]
                    if t == 0:
                        out.first_states[reference + row] = state
                    if row == 0:
                        mark.at, mark.total = state, total
                    merges = (row > 0) & (t < marked_steps) & (mark.at == state) & (state != ENDED)
                    if merges | (state == ENDED) | is_last | (discount <= plan.min_discount):
                        out.lengths[reference + row] = t + 1
                        _finish(out, ends, reference + row, reference, lane, mark, merges)
                        running -= 1
                        lanes[j] = lanes[running]
                t += 1
        start += width
    for index in range(start * size, count * size):
        ends[index] = ends[index - size]
        out.returns[index] = out.returns[index - size]
        out.lengths[index] = 0
        out.is_merged[index] = out.is_merged[index - size]
        out.is_cut[index] = out.is_cut[index - size]
        out.first_states[index] = out.first_states[index - size]
    return calls


@kernel
def _start_lanes(lanes: Array, plan: Plan, start: int, width: int) -> None:
    for slot in range(width):
        lane = lanes[slot]
        lane.at = plan.state
        lane.total = 0.0
        lane.discount = 1.0
        lane.slot = slot
        lane.seed = np.uint64(plan.seed) + np.uint64((start + slot) * plan.steps) * STRIDE


@kernel
def _finish(
    out: Rollouts, ends: Array, index: int, reference: int, lane: Any, mark: Any, merges: bool
) -> None:
    out.is_merged[index] = merges
    out.is_cut[index] = not merges and lane.at != ENDED
    if merges:
        out.returns[index] = out.returns[reference] + (lane.total - mark.total)
        ends[index] = ends[reference]
    else:
        out.returns[index] = lane.total
        ends[index].at = lane.at
        ends[index].discount = lane.discount
