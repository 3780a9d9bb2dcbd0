"""Compiled sweeps over a model. Indices are unsigned, which spares the test for negative ones."""

from typing import Any, NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Floats


class Rows(NamedTuple):
    """Rows of (next state, weight), each with a reward, which is −inf for a forbidden action."""

    offsets: Array
    reached: Array
    weight: Floats
    reward: Floats


@kernel
def expected_rewards(table: Table, out: Floats) -> None:
    for pair in range(len(out)):
        start, stop = np.uint64(table.offsets[pair]), np.uint64(table.offsets[pair + 1])
        total = 0.0 if start < stop else -np.inf
        for k in range(start, stop):
            total += table.probability[k] * table.reward[k]
        out[pair] = total


@kernel
def row_sum(rows: Rows, row: Any, values: Floats) -> float:
    total = 0.0
    for k in range(rows.offsets[row], rows.offsets[row + np.uint64(1)]):
        total += rows.weight[k] * values[rows.reached[k]]
    return total


@kernel
def back_up(
    rows: Rows,
    gamma: float,
    values: Floats,
    out: Floats,
    policy: Array,
    leads: Floats,
    drift: float,
    own: Rows,
) -> int:
    """Write T J and its greedy policy, and return at how many states the policy changed.

    `leads` holds how far each state's action is ahead of the next best. Where that is more than
    the `drift` of the Q-factors since, it is still the best, and only its row of `own` is read.
    """
    n_actions, changed = len(rows.reward) // len(values), 0
    for x in range(len(values)):
        if leads[x] > drift:
            out[x], leads[x] = own.reward[x] + row_sum(own, np.uint64(x), values), leads[x] - drift
            continue
        best, second, chosen = -np.inf, -np.inf, 0
        for action in range(n_actions):
            pair = np.uint64(x * n_actions + action)
            q = rows.reward[pair] + (gamma * row_sum(rows, pair, values) if gamma else 0.0)
            chosen = action if q > best else chosen
            best, second = max(q, best), max(second, min(q, best))
        changed += policy[x] != chosen
        out[x], policy[x], leads[x] = best, chosen, best - second
    return changed


@kernel
def widest_rows(rows: Rows, offsets: Array) -> None:
    """Write offsets that leave each state room for the longest of its rows."""
    n_actions = len(rows.reward) // (len(offsets) - 1)
    for x in range(len(offsets) - 1):
        room = np.uint64(0)
        for pair in range(x * n_actions, (x + 1) * n_actions):
            room = max(room, rows.offsets[pair + 1] - rows.offsets[pair])
        offsets[x + 1] = offsets[x] + room


@kernel
def policy_rows(rows: Rows, gamma: float, policy: Array, held: Array, out: Rows) -> None:
    """Gather γ P_μ and r_μ, so that sweeps read them in order. `held` is the policy now there."""
    n_actions = len(rows.reward) // len(policy)
    for x in range(len(policy)):
        if held[x] != policy[x]:
            pair, end = x * n_actions + policy[x], out.offsets[x]
            for k in range(rows.offsets[pair], rows.offsets[pair + 1]):
                out.reached[end], out.weight[end] = rows.reached[k], gamma * rows.weight[k]
                end += np.uint64(1)
            for k in range(end, out.offsets[x + 1]):
                out.reached[k], out.weight[k] = x, 0.0
            held[x], out.reward[x] = policy[x], rows.reward[pair]


@kernel
def apply_policy(rows: Rows, values: Floats, out: Floats) -> tuple[float, float]:
    """Write T_μ J, and return the least and the largest change."""
    low, high = np.inf, -np.inf
    for i in range(len(values)):
        x = np.uint64(i)
        out[x] = value = rows.reward[x] + row_sum(rows, x, values)
        low, high = min(low, value - values[x]), max(high, value - values[x])
    return low, high


@kernel
def ball_radius(rows: Rows, origin: int, is_seen: Array, queue: Array) -> int:
    """Return how many steps from `origin` it takes to fill `queue` with states, or to see all."""
    n_actions = len(rows.reward) // len(is_seen)
    queue[0], is_seen[origin] = origin, True
    head, tail, radius = 0, 1, 0
    while head < tail < len(queue):
        radius += 1
        for i in range(head, tail):
            head, x = head + 1, queue[i]
            for k in range(rows.offsets[x * n_actions], rows.offsets[(x + 1) * n_actions]):
                if tail < len(queue) and not is_seen[rows.reached[k]]:
                    queue[tail], is_seen[rows.reached[k]] = rows.reached[k], True
                    tail += 1
    return radius


@kernel
def predecessors(rows: Rows, starts: Array, before: Array, last: Array) -> None:
    """List the distinct predecessors of y in ``before[starts[y]:starts[y + 1]]``."""
    n_states = len(last)
    n_actions = len(rows.reward) // n_states
    for is_filling in range(2):
        for x in range(n_states):
            mark = x + 1 + is_filling * n_states
            for k in range(rows.offsets[x * n_actions], rows.offsets[(x + 1) * n_actions]):
                y = rows.reached[k]
                if last[y] != mark and y != x and rows.weight[k] > 0:
                    last[y] = mark
                    starts[y] += 1 - 2 * is_filling
                    if is_filling:
                        before[starts[y]] = x
        if not is_filling:
            for y in range(n_states):
                starts[y + 1] += starts[y]


@kernel
def spread(
    starts: Array, before: Array, seeds: Array, delays: Array, rank: Array, order: Array
) -> int:
    """Order states by backward distance from the seeds, which join after their rising delays."""
    head, tail, joined, layer = 0, 0, 0, 0.0
    while head < tail or joined < len(seeds):
        layer = layer + 1 if head < tail else delays[joined]
        while joined < len(seeds) and delays[joined] <= layer:
            if rank[seeds[joined]] < 0:
                order[tail], rank[seeds[joined]] = seeds[joined], tail
                tail += 1
            joined += 1
        for i in range(head, tail):
            head += 1
            for k in range(starts[order[i]], starts[order[i] + 1]):
                if rank[before[k]] < 0:
                    order[tail], rank[before[k]] = before[k], tail
                    tail += 1
    return tail


@kernel
def renumber(rows: Rows, gamma: float, order: Array, rank: Array, out: Rows, boost: Array) -> None:
    """Write the rows in a new order of the states, discounted, with self-loops solved in place.

    `boost` is w / (1 − w), where w is a row's weight on later states, cut where w is large.
    """
    n_actions, end = len(rows.reward) // len(order), np.uint64(0)
    for i, x in enumerate(order):
        for action in range(n_actions):
            pair, row, start = x * n_actions + action, i * n_actions + action, end
            stay = later = 0.0
            for k in range(rows.offsets[pair], rows.offsets[pair + 1]):
                weight, j = gamma * rows.weight[k], rank[rows.reached[k]]
                if j == i:
                    stay += weight
                elif weight > 0:
                    out.reached[end], out.weight[end] = j, weight
                    end += np.uint64(1)
                    later += weight * (j > i)
            scale = 1 / (1 - stay)
            for k in range(start, end):
                out.weight[k] *= scale
            out.offsets[row + 1], out.reward[row] = end, rows.reward[pair] * scale
            boost[row] = min(later / (1 - stay - later), 0.6) if later * scale < 0.6 else 0.0


@kernel
def sweep(
    rows: Rows, boost: Array, strength: float, values: Floats, first: int, calm: float
) -> int:
    """Apply T in place from the state `first` on. Return the first that moved by more than `calm`.

    At `strength` 1, a change is stretched as if the later states were to change by as much.
    """
    n_actions, moved = len(rows.reward) // len(values), len(values)
    for i in range(first, len(values)):
        x, best, chosen = np.uint64(i), -np.inf, np.uint64(0)
        for action in range(n_actions):
            pair = np.uint64(i * n_actions + action)
            q = rows.reward[pair] + row_sum(rows, pair, values)
            chosen = pair if q > best else chosen
            best = max(q, best)
        change = best - values[x]
        values[x] = best + strength * boost[chosen] * change
        moved = min(moved, i if abs(change) > calm else moved)
    return moved
