"""Asynchronous policy evaluation in the count model, and the Q-factors that follow from it."""

import numpy as np

from ...simulators.rollouts import ENDED
from ...support.jit import fixed_kernel, kernel
from ...support.types import Bools, Floats, Ints
from .constants import RELATIVE_CHANGE, RELATIVE_TIE, ROUND_OFF, ROUND_OFF_TIE
from .counts import record
from .pool import Pool, mark_reachable
from .queues import NO_STATE, PROMISING, REACHABLE, STALE, is_in, pop, push


@kernel
def add_sample(
    pool: Pool, memory: float, state: int, action: int, reward: float, discount: float, reached: int
) -> None:
    """Record one transition, and queue its state for an update."""
    record(pool.counts, memory, state, action, reward, discount, reached)
    target = reward
    if reached != ENDED:
        target += discount * pool.nodes[reached].value
        if is_in(pool.queues, REACHABLE, state):
            mark_reachable(pool, reached)
    note = pool.notes[state, action]
    note.q += (target - note.q) / pool.counts.pairs[state, action].count
    push(pool.queues, STALE, state)
    push(pool.queues, PROMISING, state)


@fixed_kernel
def add_real_sample(
    pool: Pool, memory: float, state: int, action: int, reward: float, discount: float, reached: int
) -> None:
    mark_reachable(pool, state)
    add_sample(pool, memory, state, action, reward, discount, reached)


@fixed_kernel
def update_values(pool: Pool, policy: Ints, states: Ints, budget: int) -> None:
    """Back up `states`, and then stale ones until none is left or `budget` edges are touched."""
    for state in states:
        budget -= _back_up(pool, policy, state)
    while budget > 0:
        state = pop(pool.queues, STALE)
        if state == NO_STATE:
            break
        budget -= _back_up(pool, policy, state)


@kernel
def _back_up(pool: Pool, policy: Ints, state: int) -> int:
    """Solve J(x) = (T_μ J)(x) at one state, queue its predecessors, and count the edges touched."""
    model, node = pool.counts, pool.nodes[state]
    pair = model.pairs[state, policy[state]]
    touched = 1
    if pair.first_out == 0:
        return touched
    total = 0.0
    weight = float(pair.count)  # The edge back to x itself is moved to the equation's left side.
    index = pair.first_out
    while index:
        edge = model.edges[index]
        total += edge.count * edge.reward
        if edge.next == state:
            weight -= edge.discount * edge.count
        elif edge.next != ENDED:
            total += edge.discount * edge.count * pool.nodes[edge.next].value
        index = edge.next_out
        touched += 1
    value = total / weight
    change = value - node.value
    if abs(change) > RELATIVE_CHANGE * abs(value) + ROUND_OFF * node.peak:
        node.value = value
        node.peak = max(node.peak, abs(value))
        index = model.first_in[state]
        while index:
            edge = model.edges[index]
            frequency = edge.count / model.pairs[edge.state, edge.action].count
            pool.notes[edge.state, edge.action].q += frequency * edge.discount * change
            if edge.action == policy[edge.state] and edge.state != state:
                push(pool.queues, STALE, edge.state)
            push(pool.queues, PROMISING, edge.state)
            index = edge.next_in
            touched += 1
    pool.notes[state, policy[state]].q = value
    return touched


@kernel
def q_moments(pool: Pool, state: int, action: int) -> tuple[float, float]:
    """Return the mean and the variance of r + γ J(y) over the samples of a pair that has some."""
    pair, centre = pool.counts.pairs[state, action], pool.notes[state, action].q
    total = 0.0
    squares = 0.0
    index = pair.first_out
    while index:
        edge = pool.counts.edges[index]
        target = edge.reward
        if edge.next != ENDED:
            target += edge.discount * pool.nodes[edge.next].value
        total += edge.count * target
        squares += edge.count * (target - centre) ** 2 + edge.squares
        index = edge.next_out
    return total / pair.count, squares / pair.count


@kernel
def gain(pool: Pool, state: int, control: int, action: int) -> float:
    """Return by how much `action` is better than `control`, or 0 if it is not or if they tie."""
    pairs, node = pool.counts.pairs, pool.nodes[state]
    if action == control or pairs[state, control].count == 0 or pairs[state, action].count == 0:
        return 0.0
    q = q_moments(pool, state, action)[0]
    difference = q - q_moments(pool, state, control)[0]
    tie = RELATIVE_TIE * (abs(node.value) + abs(q)) + ROUND_OFF_TIE * node.peak
    return difference if difference > tie else 0.0


@fixed_kernel
def read(
    pool: Pool, state: int, control: int, actions: Ints, q: Floats, gains: Floats, errors: Floats
) -> None:
    """Write the Q-factors of `actions` and their gains, and NaN for their errors."""
    for i, action in enumerate(actions):
        is_sampled = pool.counts.pairs[state, action].count > 0
        q[i] = q_moments(pool, state, action)[0] if is_sampled else np.nan
        gains[i] = gain(pool, state, control, action)
        errors[i] = np.nan


@fixed_kernel
def best_controls(
    pool: Pool, policy: Ints, is_allowed: Bools, states: Ints, controls: Ints, gains: Floats
) -> None:
    """Write each state's best control and its gain. `is_allowed` has a row for each."""
    for i, state in enumerate(states):
        controls[i] = policy[state]
        gains[i] = 0.0
        for action in range(pool.notes.shape[1]):
            if is_allowed[i, action]:
                action_gain = gain(pool, state, policy[state], action)
                if action_gain > gains[i]:
                    controls[i] = action
                    gains[i] = action_gain
