"""With γ = 1: a policy whose values are all finite, for policy iteration to start from."""

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Bools, Floats, Ints
from .sweep_kernels import Predecessors, list_predecessors

NO_ACTION = -1


def finite_policy(table: Table, rewards: Floats, n_states: int) -> Ints:
    """Return such a policy, with `NO_ACTION` at any state that has none.

    Where a state can receive a reward of 0 at every step from now on, the policy does that. Where
    an action may terminate, it takes one. Every other state moves towards one of those.
    """
    into = Predecessors(np.zeros(n_states + 1, np.int64), np.empty(len(table.reward), np.int64))
    list_predecessors(table, table.offsets, np.empty(n_states, np.int64), into)
    queue = np.empty(n_states, np.int32)
    is_free = rewards == 0
    _keep_free_for_ever(into, is_free, np.zeros(n_states, np.int32), queue)
    policy = np.full(n_states, NO_ACTION)
    _route(table, into, is_free, np.full(n_states, n_states, np.int32), queue, policy)
    return policy


@kernel
def _keep_free_for_ever(into: Predecessors, is_free: Bools, n_free: Array, queue: Array) -> None:
    """Of the pairs with a reward of 0, drop those that may lead to a state with none left."""
    n_actions = len(is_free) // len(n_free)
    tail = 0
    for x in range(len(n_free)):
        for pair in range(x * n_actions, (x + 1) * n_actions):
            if is_free[pair]:
                n_free[x] += 1
        if n_free[x] == 0:
            queue[tail] = x
            tail += 1
    head = 0
    while head < tail:
        y = queue[head]
        head += 1
        for pair in into.origins[into.offsets[y] : into.offsets[y + 1]]:
            if is_free[pair]:
                is_free[pair] = False
                x = pair // n_actions
                n_free[x] -= 1
                if n_free[x] == 0:
                    queue[tail] = x
                    tail += 1


@kernel
def _route(
    table: Table, into: Predecessors, is_free: Bools, distance: Array, queue: Array, policy: Ints
) -> None:
    """Search backwards from the states that are free or may terminate, and fill in `policy`."""
    n_actions = len(is_free) // len(policy)
    tail = 0
    for x in range(len(policy)):
        for action in range(n_actions):
            if policy[x] == NO_ACTION and is_free[x * n_actions + action]:
                policy[x] = action
        if policy[x] == NO_ACTION:
            policy[x] = _likeliest_nearer(table, n_actions, x, distance, 0)
        if policy[x] != NO_ACTION:
            distance[x] = 0
            queue[tail] = x
            tail += 1
    head = 0
    while head < tail:
        y = queue[head]
        head += 1
        for pair in into.origins[into.offsets[y] : into.offsets[y + 1]]:
            x = pair // n_actions
            if policy[x] == NO_ACTION:
                distance[x] = distance[y] + 1
                policy[x] = _likeliest_nearer(table, n_actions, x, distance, distance[x])
                queue[tail] = x
                tail += 1


@kernel
def _likeliest_nearer(table: Table, n_actions: int, x: int, distance: Array, own: int) -> int:
    """Return the action that most often terminates, or leads to a distance below `own`."""
    best_action = NO_ACTION
    best = 0.0
    for action in range(n_actions):
        pair = x * n_actions + action
        total = 0.0
        for k in range(table.offsets[pair], table.offsets[pair + 1]):
            if table.terminated[k] or distance[table.next_state[k]] < own:
                total += table.probability[k]
        if total > best:
            best = total
            best_action = action
    return best_action
