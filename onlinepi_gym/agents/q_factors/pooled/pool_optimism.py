"""Exploration without a simulator: act on upper estimates of the values.

An untried action is worth `top`, a guess above any value that the rewards seen so far allow. A
tried one is worth its pooled Q-factor, plus its standard error, plus a share of the way to `top`
that shrinks with its samples. All is in units of the largest reward seen, so no scale is given.
"""

import math

import numpy as np

from ....simulators.base import ENDED
from ....support.jit import kernel
from ....support.types import Bools, Floats, Ints
from .pool import HOPEFUL, ROTA, Pool, pop, push

# The entries of `seen`: the largest size of a reward, the largest reward that ended an episode,
# the largest that did not, and the number of transitions.
SIZE, FINAL, RUNNING, STEPS = range(N_SEEN := 4)

_BUDGET = 2_000  # Edges touched in one step.
_MOVED = 1e-4


def note_reward(seen: Floats, reward: float, reached: int) -> None:
    kind = FINAL if reached == ENDED else RUNNING
    seen[SIZE], seen[kind] = max(seen[SIZE], abs(reward)), max(seen[kind], reward)
    seen[STEPS] += 1


@kernel
def _shortfall(pool: Pool, gamma: float, seen: Floats, state: int, action: int) -> float:
    """Return how far the upper estimate of a pair is below `top`. A node's `upper` is the same."""
    pair = pool.pairs[state, action]
    if pair.count == 0 or pair.is_doubted:
        return 0.0
    unit = seen[SIZE] if seen[SIZE] else 1.0
    top = 1 + 2 * (seen[FINAL] + seen[RUNNING] / (1 - gamma)) / unit
    index, total, squares = pair.first_out, 0.0, 0.0
    while index:
        edge = pool.edges[index]
        ahead = 0.0 if edge.next == ENDED else edge.discount * (top - pool.nodes[edge.next].upper)
        short = top - edge.reward / unit - ahead
        total += edge.count * short
        squares += edge.count * short**2 + edge.squares / unit / unit
        index = edge.next_out
    n, mean = pair.tries, total / pair.count  # A faded count would keep the agent exploring.
    error = math.sqrt(max(squares / pair.count - mean**2, 0.0) / n)
    patience = math.log(2 + seen[STEPS]) / 8
    return float(max(mean - min(error, mean / 2), 0.0) * n / (n + patience))


@kernel
def optimistic_action(
    pool: Pool, gamma: float, seen: Floats, masks: Bools, state: int, actions: Ints, chance: float
) -> int:
    """Bring some upper estimates up to date, and return the best action by them at `state`.

    `masks` has no rows if nothing is forbidden.
    """
    in_turn = pop(pool, ROTA)
    if in_turn >= 0:  # `top` and the patience drift, so all get a turn.
        push(pool, ROTA, in_turn)
        push(pool, HOPEFUL, in_turn)
    x, budget = state, _BUDGET
    while x >= 0:
        least = np.inf
        for action in range(pool.pairs.shape[1]):
            if len(masks) == 0 or masks[x, action]:
                least = min(least, _shortfall(pool, gamma, seen, x, action))
        budget -= 2 * pool.pairs.shape[1]
        node = pool.nodes[x]
        if abs(least - node.upper) > _MOVED * least:
            node.upper, index = least, node.first_in
            while index:
                push(pool, HOPEFUL, pool.edges[index].state)
                index, budget = pool.edges[index].next_in, budget - 1
        x = pop(pool, HOPEFUL) if budget > 0 else -1
    push(pool, HOPEFUL, state)

    chosen, least, start = -1, np.inf, int(chance * len(actions))
    for i in range(len(actions)):
        action = actions[(start + i) % len(actions)]
        short = _shortfall(pool, gamma, seen, state, action)
        if pool.pairs[state, action].count == 0 or pool.pairs[state, action].is_doubted:
            return int(action)
        if chosen < 0 or short < least:
            chosen, least = action, short
    return int(chosen)
