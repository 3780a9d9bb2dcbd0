"""The pool: every transition seen, as counts, with the current policy's values under them.

A pair's distinct outcomes are edges. Each edge is on two linked lists, that of its pair and that
of the state which it enters, so a change of value reaches the predecessors at once. Edge 0 is
unused, and so a link of 0 ends a list and arrays of zeros are an empty pool.
"""

import math
from typing import NamedTuple

import numpy as np

from ....simulators.base import ENDED
from ....support.jit import kernel
from ....support.types import Array, Ints

NODE = np.dtype(
    [
        ("value", "f8"),  # J_μ(x) under the pooled transitions.
        ("peak", "f8"),  # The largest size that the value has had, which sets its round-off.
        ("upper", "f8"),  # The optimistic value, when there is no simulator.
        ("first_in", "i4"),
        ("is_found", "i4"),  # Whether the run may get there, from a start or from where it was.
    ]
)
PAIR = np.dtype(
    [
        ("q", "f8"),
        ("count", "f8"),  # Counts are fractions where the pool forgets.
        ("tries", "f8"),  # The samples since the pair's were last dropped, none of them faded.
        ("chance", "f8"),  # The uniform number behind the latest simulated transition.
        ("first_out", "i4"),
        ("is_doubted", "i4"),  # The env has changed, and the next sample replaces the old ones.
    ]
)
EDGE = np.dtype(
    [
        ("count", "f8"),
        ("reward", "f8"),  # The mean.
        ("discount", "f8"),  # The mean, which is γ unless the env is semi-Markov.
        ("streak", "f8"),  # Where the pool forgets: how surprising this outcome's latest run is.
        ("squares", "f8"),  # The sum of the rewards' squared deviations.
        ("state", "i4"),
        ("action", "i4"),
        ("next", "i4"),
        ("next_out", "i4"),
        ("next_in", "i4"),
    ],
    align=True,
)

# Queues of states. STALE: the value is out of date. PROMISING: a Q-factor has moved. FRESH: found
# and not yet simulated. ROTA: all that are found, in turn. HOPEFUL: `upper` is out of date.
STALE, PROMISING, FRESH, ROTA, HOPEFUL = range(N_QUEUES := 5)
_LAST = -1

_UNLIKELY = math.log(1e4)
_MOVED = 1e-12  # A value has moved if it changed by this share of itself.
_DUST = 1e-15  # ... and by this share of its peak.
_TIE = 1e3  # Q-factors tie within this many times the above.
_HYSTERESIS = 0.03  # A gain must pass this share of its standard error, or true ties would flip.


class Pool(NamedTuple):
    """The arrays. `links[x, queue]` is the state after x, plus 1; `ends[queue]` the first and last.

    `ends[N_QUEUES, 0]` is the number of edges, and `ends[N_QUEUES, 1]` whether a pair has two.
    """

    nodes: Array
    pairs: Array
    edges: Array
    links: Array
    ends: Array

    @classmethod
    def empty(cls, n_states: int, n_actions: int) -> "Pool":
        return cls(
            np.zeros(n_states, NODE),
            np.zeros((n_states, n_actions), PAIR),
            np.zeros(256, EDGE),
            np.zeros((n_states, N_QUEUES), np.int32),
            np.zeros((N_QUEUES + 1, 2), np.int64),
        )


@kernel
def push(pool: Pool, queue: int, state: int) -> None:
    """Put a state at the back of a queue, unless it is in it."""
    if pool.links[state, queue] == 0:
        pool.links[state, queue] = _LAST
        if pool.ends[queue, 0] == 0:
            pool.ends[queue, 0] = state + 1
        else:
            pool.links[pool.ends[queue, 1] - 1, queue] = state + 1
        pool.ends[queue, 1] = state + 1


@kernel
def pop(pool: Pool, queue: int) -> int:
    """Take the state at the front of a queue, or return −1."""
    state = pool.ends[queue, 0] - 1
    if state >= 0:
        pool.ends[queue, 0] = max(pool.links[state, queue], 0)
        pool.links[state, queue] = 0
    return int(state)


@kernel
def find(pool: Pool, state: int) -> None:
    """Note that a state matters.

    One that was only drawn at random does not. In a large model, the simulation that spread out
    from such states would leave none for those that the run can reach.
    """
    if not pool.nodes[state].is_found:
        pool.nodes[state].is_found = 1
        push(pool, FRESH, state)
        push(pool, ROTA, state)


@kernel
def edge_of(pool: Pool, state: int, action: int, reached: int) -> int:
    """Return the edge for an outcome, adding it if it is new. There must be room."""
    pair = pool.pairs[state, action]
    index = pair.first_out
    while index and pool.edges[index].next != reached:
        index = pool.edges[index].next_out
    if index == 0:
        index = pool.ends[N_QUEUES, 0] = pool.ends[N_QUEUES, 0] + 1
        edge = pool.edges[index]
        edge.state, edge.action, edge.next = state, action, reached
        edge.next_out, pair.first_out = pair.first_out, index
        pool.ends[N_QUEUES, 1] |= edge.next_out != 0
        if reached != ENDED:
            edge.next_in, pool.nodes[reached].first_in = pool.nodes[reached].first_in, index
    return int(index)


@kernel
def fade(pool: Pool, state: int, action: int, index: int, memory: float) -> None:
    """Make room in a pair's samples for one of the edge `index`.

    All are dropped if the pair is doubted, or if a run of one outcome is too unlikely under them.
    """
    pair, own = pool.pairs[state, action], pool.edges[index]
    kept = min((memory - 1) / max(pair.count, 1e-9), 1.0)
    if memory < np.inf:
        own.streak += math.log((pair.count + 0.5) / (own.count + 0.5))
    if pair.is_doubted or own.streak > _UNLIKELY:
        kept = own.streak = pair.tries = pair.is_doubted = 0
    pair.count *= kept
    other = pair.first_out
    while other:
        edge = pool.edges[other]
        edge.count, edge.squares = edge.count * kept, edge.squares * kept
        edge.streak, other = edge.streak * (other == index), edge.next_out


@kernel
def record(
    pool: Pool, memory: float, state: int, action: int, reward: float, discount: float, reached: int
) -> None:
    """Add one transition. A pair's counts sum to at most `memory`."""
    index, pair = edge_of(pool, state, action, reached), pool.pairs[state, action]
    if memory < np.inf or pair.is_doubted:
        fade(pool, state, action, index, memory)
    edge = pool.edges[index]
    edge.count += 1
    deviation = reward - edge.reward
    edge.reward += deviation / edge.count
    edge.squares += deviation * (reward - edge.reward) * (edge.count > 1)
    edge.discount += (discount - edge.discount) / edge.count
    pair.count, pair.tries = pair.count + 1, pair.tries + 1
    if reached != ENDED:
        if pool.nodes[state].is_found:
            find(pool, reached)
        reward += discount * pool.nodes[reached].value
    pair.q += (reward - pair.q) / pair.count
    push(pool, STALE, state)
    push(pool, PROMISING, state)


@kernel
def moments(pool: Pool, state: int, action: int) -> tuple[float, float]:
    """Return the mean and the variance of r + γ J(y) over the transitions of a sampled pair."""
    pair = pool.pairs[state, action]
    index, total, squares = pair.first_out, 0.0, 0.0
    while index:
        edge = pool.edges[index]
        target = edge.reward + (
            0.0 if edge.next == ENDED else edge.discount * pool.nodes[edge.next].value
        )
        total += edge.count * target
        squares += edge.count * (target - pair.q) ** 2 + edge.squares
        index = edge.next_out
    return total / pair.count, squares / pair.count


@kernel
def tie(pool: Pool, state: int) -> float:
    """Return the difference within which the Q-factors at a state tie."""
    node = pool.nodes[state]
    return float(_TIE * _MOVED * abs(node.value) + 100 * _DUST * node.peak)


@kernel
def back_up(pool: Pool, policy: Ints, state: int) -> int:
    """Solve J(x) = (T_μ J)(x) at one state, pass the change on, and return the edges touched."""
    node, pair = pool.nodes[state], pool.pairs[state, policy[state]]
    index, total, weight, work = pair.first_out, 0.0, float(pair.count), 1
    if index == 0:
        return work
    while index:
        edge = pool.edges[index]
        total += edge.count * edge.reward
        if edge.next == state:
            weight -= edge.discount * edge.count
        elif edge.next != ENDED:
            total += edge.discount * edge.count * pool.nodes[edge.next].value
        index, work = edge.next_out, work + 1
    value = total / weight
    change = value - node.value
    if abs(change) > _MOVED * abs(value) + _DUST * node.peak:
        node.value, node.peak = value, max(node.peak, abs(value))
        index = node.first_in
        while index:
            edge = pool.edges[index]
            before = pool.pairs[edge.state, edge.action]
            before.q += edge.discount * change * edge.count / before.count
            if edge.action == policy[edge.state] and edge.state != state:
                push(pool, STALE, edge.state)
            push(pool, PROMISING, edge.state)
            index, work = edge.next_in, work + 1
    pair.q = value
    return work


@kernel
def settle(pool: Pool, policy: Ints, state: int, budget: int) -> None:
    """Back up `state`, and then stale states until none is left or `budget` edges are touched."""
    while state >= 0:
        budget -= back_up(pool, policy, state)
        state = pop(pool, STALE) if budget > 0 else -1


@kernel
def gain(pool: Pool, state: int, control: int, action: int) -> float:
    """Return by how much `action` is better than `control`, or 0 if it is not or may just tie."""
    own, rival = pool.pairs[state, control].count, pool.pairs[state, action].count
    if action == control or own == 0 or rival == 0:
        return 0.0
    own_q, own_variance = moments(pool, state, control)
    q, variance = moments(pool, state, action)
    noise = _HYSTERESIS * math.sqrt(own_variance / own + variance / rival)
    return q - own_q if q - own_q > noise + tie(pool, state) + _TIE * _MOVED * abs(q) else 0.0


@kernel
def read(pool: Pool, state: int, control: int, actions: Ints, out: Array) -> None:
    """Write the values, gains and standard errors of `actions` in the three rows of `out`."""
    for i, action in enumerate(actions):
        count = pool.pairs[state, action].count
        q, variance = moments(pool, state, action) if count else (np.nan, np.nan)
        out[0, i], out[1, i] = q, gain(pool, state, control, action)
        out[2, i] = math.sqrt(variance / max(count - 1, 1))


@kernel
def link_edges(pool: Pool, count: int) -> None:
    """Rebuild the lists from the first `count` edges' own fields."""
    for index in range(1, count + 1):
        edge = pool.edges[index]
        pair = pool.pairs[edge.state, edge.action]
        edge.next_out, pair.first_out = pair.first_out, index
        pool.ends[N_QUEUES, 1] |= edge.next_out != 0
        if edge.next != ENDED:
            edge.next_in, pool.nodes[edge.next].first_in = pool.nodes[edge.next].first_in, index
    pool.ends[N_QUEUES, 0] = count


@kernel
def push_all(pool: Pool, queue: int, states: Ints) -> None:
    for state in states:
        push(pool, queue, state)


@kernel
def list_queue(pool: Pool, queue: int, out: Ints) -> int:
    """Write a queue's states in `out`, front first, and return how many."""
    link, count = pool.ends[queue, 0], 0
    while link > 0:
        out[count] = link - 1
        link, count = pool.links[link - 1, queue], count + 1
    return count
