"""Compiled sweeps over a model. Indices are unsigned, which spares the test for negative ones.

A kernel with the arguments `first` and `stop` works on that block of its states or pairs.
"""

from typing import Any, NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Floats


class Rows(NamedTuple):
    """A sparse matrix of transitions, with a reward for each row.

    A row belongs to a (state, action) pair, or to a state if the matrix is that of one policy.

    Attributes
    ----------
    offsets
        The entries of row i are ``offsets[i]:offsets[i + 1]``.
    reached, weight
        The next state of each entry, and its probability, which may include the discount.
    reward
        The expected reward of each row, and −inf for a forbidden action.
    """

    offsets: Array
    reached: Array
    weight: Floats
    reward: Floats


class Predecessors(NamedTuple):
    """The states, or the pairs, that may lead to y are ``origins[offsets[y]:offsets[y + 1]]``."""

    offsets: Array
    origins: Array


@kernel
def expected_rewards(table: Table, out: Floats, first: int, stop: int) -> None:
    """Write the expected reward of each pair, and −inf where the action is forbidden."""
    for pair in range(first, stop):
        start, end = np.uint64(table.offsets[pair]), np.uint64(table.offsets[pair + 1])
        total = 0.0 if start < end else -np.inf
        for k in range(start, end):
            total += table.probability[k] * table.reward[k]
        out[pair] = total


@kernel
def row_sum(rows: Rows, row: Any, values: Floats) -> float:
    """Return the weighted sum of `values` over the next states of one row.

    Rows are short, and this takes a fifth less time than the compiler's own unrolling of a loop.
    """
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    k, stop = rows.offsets[row], rows.offsets[row + one]
    total = 0.0
    while k + four <= stop:
        first_two = _term(rows, k, values) + _term(rows, k + one, values)
        total += first_two + (_term(rows, k + two, values) + _term(rows, k + three, values))
        k += four
    if k + two <= stop:
        total += _term(rows, k, values) + _term(rows, k + one, values)
        k += two
    if k < stop:
        total += _term(rows, k, values)
    return total


@kernel
def _term(rows: Rows, k: Any, values: Floats) -> float:
    return float(rows.weight[k] * values[rows.reached[k]])


@kernel
def back_up(
    rows: Rows,
    gamma: float,
    values: Floats,
    out: Floats,
    policy: Array,
    action_gaps: Floats,
    drift: float,
    greedy_rows: Rows,
    first: int,
    stop: int,
) -> int:
    """Write T J and its greedy policy, and return at how many states the policy changed.

    A state's action gap is a lower bound on its best Q-factor minus its second best. `drift`
    bounds how much any gap has shrunk since the last call. Where the gap is larger than that, the
    best action is the same, so only its row is read, from what `policy_rows` put in `greedy_rows`.
    """
    n_actions = len(rows.reward) // len(values)
    n_changed = 0
    for x in range(first, stop):
        if action_gaps[x] > drift:
            out[x] = greedy_rows.reward[x] + row_sum(greedy_rows, np.uint64(x), values)
            action_gaps[x] -= drift
            continue
        best = second_best = -np.inf
        best_action = 0
        for action in range(n_actions):
            pair = np.uint64(x * n_actions + action)
            future = gamma * row_sum(rows, pair, values) if gamma else 0.0
            q = rows.reward[pair] + future
            best_action = action if q > best else best_action
            second_best = max(second_best, min(q, best))
            best = max(q, best)
        if policy[x] != best_action:
            n_changed += 1
        out[x] = best
        policy[x] = best_action
        action_gaps[x] = best - second_best
    return n_changed


@kernel
def widest_rows(rows: Rows, offsets: Array) -> None:
    """Write offsets that leave each state room for the longest of its rows."""
    n_states = len(offsets) - 1
    n_actions = len(rows.reward) // n_states
    for x in range(n_states):
        longest = np.uint64(0)
        for pair in range(x * n_actions, (x + 1) * n_actions):
            longest = max(longest, rows.offsets[pair + 1] - rows.offsets[pair])
        offsets[x + 1] = offsets[x] + longest


@kernel
def policy_rows(
    rows: Rows, gamma: float, policy: Array, stored_policy: Array, out: Rows, first: int, stop: int
) -> None:
    """Copy γ P_μ and r_μ into `out`, so that a sweep reads consecutive memory.

    `stored_policy` is the policy whose rows `out` holds now. Only the rows that differ are copied.
    """
    n_actions = len(rows.reward) // len(policy)
    for x in range(first, stop):
        if stored_policy[x] != policy[x]:
            pair = x * n_actions + policy[x]
            end = out.offsets[x]
            for k in range(rows.offsets[pair], rows.offsets[pair + 1]):
                out.reached[end] = rows.reached[k]
                out.weight[end] = gamma * rows.weight[k]
                end += np.uint64(1)
            for k in range(end, out.offsets[x + 1]):  # Pad a short row with entries of weight 0.
                out.reached[k] = x
                out.weight[k] = 0.0
            out.reward[x] = rows.reward[pair]
            stored_policy[x] = policy[x]


@kernel
def apply_policy(
    rows: Rows, values: Floats, out: Floats, first: int, stop: int
) -> tuple[float, float]:
    """Write T_μ J, and return the least and the largest change."""
    low, high = np.inf, -np.inf
    for i in range(first, stop):
        x = np.uint64(i)
        value = rows.reward[x] + row_sum(rows, x, values)
        out[x] = value
        change = value - values[x]
        low = min(low, change)
        high = max(high, change)
    return low, high


@kernel
def search_depth(rows: Rows, origin: int, is_seen: Array, queue: Array) -> int:
    """Search breadth first from `origin`, and return the number of steps that it went.

    The search stops when `queue` is full, or when it has seen every reachable state.
    """
    n_actions = len(rows.reward) // len(is_seen)
    queue[0] = origin
    is_seen[origin] = True
    head, tail = 0, 1
    depth = 0
    while head < tail < len(queue):
        depth += 1
        layer_end = tail
        for i in range(head, layer_end):
            x = queue[i]
            for k in range(rows.offsets[x * n_actions], rows.offsets[(x + 1) * n_actions]):
                y = rows.reached[k]
                if tail < len(queue) and not is_seen[y]:
                    queue[tail] = y
                    is_seen[y] = True
                    tail += 1
        head = layer_end
    return depth


@kernel
def list_predecessors(table: Table, ends: Array, last_seen: Array, out: Predecessors) -> None:
    """List the distinct predecessors of each state, by a counting sort.

    A predecessor x is a state or a pair, with the outcomes ``ends[x]:ends[x + 1]``. `last_seen[y]`
    is the last x that was found to lead to y, which keeps x from being listed twice.
    """
    offsets, origins = out

    # Count the predecessors, and make offsets[y] the end of the list of y.
    last_seen[:] = -1
    for x in range(len(ends) - 1):
        for k in range(np.uint64(ends[x]), np.uint64(ends[x + 1])):
            y = np.uint32(table.next_state[k])
            if last_seen[y] != x and not table.terminated[k]:
                last_seen[y] = x
                offsets[y] += 1
    for i in range(len(last_seen)):
        offsets[i + 1] += offsets[i]

    # Fill each list from its end, which leaves offsets[y] at its start.
    last_seen[:] = -1
    for x in range(len(ends) - 1):
        for k in range(np.uint64(ends[x]), np.uint64(ends[x + 1])):
            y = np.uint32(table.next_state[k])
            if last_seen[y] != x and not table.terminated[k]:
                last_seen[y] = x
                offsets[y] -= 1
                origins[offsets[y]] = x


@kernel
def search_backwards(
    into: Predecessors, sources: Array, delays: Array, rank: Array, order: Array
) -> int:
    """Search breadth first from `sources` along predecessors, and return how many states it found.

    ``sources[i]`` joins the search at depth ``delays[i]``, and `delays` is in increasing order.
    `order` receives the states as they are found, and ``rank[x]``, at first −1, the place of x.
    """
    head = tail = 0
    n_joined = 0
    depth = 0.0
    while head < tail or n_joined < len(sources):
        depth = depth + 1 if head < tail else delays[n_joined]
        while n_joined < len(sources) and delays[n_joined] <= depth:
            source = sources[n_joined]
            if rank[source] < 0:
                order[tail] = source
                rank[source] = tail
                tail += 1
            n_joined += 1
        layer_end = tail
        for i in range(head, layer_end):
            y = order[i]
            for x in into.origins[into.offsets[y] : into.offsets[y + 1]]:
                if rank[x] < 0:
                    order[tail] = x
                    rank[x] = tail
                    tail += 1
        head = layer_end
    return tail


@kernel
def renumber(
    rows: Rows, gamma: float, order: Array, rank: Array, out: Rows, relaxation: Array
) -> None:
    """Write the discounted rows with the states in `order`, whose inverse is `rank`.

    A self-loop of weight s is removed, and the rest of its row is divided by 1 − s, which leaves
    the fixed point as it is.

    `relaxation` receives each row's factor for `sweep`. Let w be the row's weight on states later
    in the order. The factor is w / (1 − w), at most 0.6, and it is 0 if w is 0.6 or more.
    """
    n_actions = len(rows.reward) // len(order)
    end = np.uint64(0)
    for i, x in enumerate(order):
        for action in range(n_actions):
            pair = x * n_actions + action
            row = i * n_actions + action
            start = end
            self_weight = later_weight = 0.0
            for k in range(rows.offsets[pair], rows.offsets[pair + 1]):
                weight = gamma * rows.weight[k]
                j = rank[rows.reached[k]]
                if j == i:
                    self_weight += weight
                elif weight > 0:
                    out.reached[end] = j
                    out.weight[end] = weight
                    end += np.uint64(1)
                    later_weight += weight if j > i else 0.0
            scale = 1 / (1 - self_weight)
            for k in range(start, end):
                out.weight[k] *= scale
            out.offsets[row + 1] = end
            out.reward[row] = rows.reward[pair] * scale
            factor = min(later_weight / (1 - self_weight - later_weight), 0.6)
            relaxation[row] = factor if later_weight * scale < 0.6 else 0.0


@kernel
def sweep(
    rows: Rows, relaxation: Array, strength: float, values: Floats, first: int, tolerance: float
) -> int:
    """Apply T in place to the states from `first` on, with over-relaxation.

    Each change is enlarged by the fraction `strength` × `relaxation`. A strength of 1 anticipates
    that the later states will change by as much, and 0 gives a plain Gauss-Seidel sweep.

    Return the first state that changed by more than `tolerance`, or the number of states if none.
    """
    n_actions = len(rows.reward) // len(values)
    first_changed = len(values)
    for i in range(first, len(values)):
        x = np.uint64(i)
        best = -np.inf
        best_pair = np.uint64(0)
        for action in range(n_actions):
            pair = np.uint64(i * n_actions + action)
            q = rows.reward[pair] + row_sum(rows, pair, values)
            best_pair = pair if q > best else best_pair
            best = max(q, best)
        change = best - values[x]
        values[x] = best + strength * relaxation[best_pair] * change
        if abs(change) > tolerance:
            first_changed = min(first_changed, i)
    return first_changed
