"""Exploration without a simulator: optimism in the face of uncertainty.

The agent acts on upper estimates of the optimal Q-factors, which it keeps by value iteration in
the count model. An untried action is worth `top`, a guess above any value that the rewards seen so
far allow, and high enough to repay the cost of getting there. A tried one is worth its Q-factor,
plus its standard error, plus a share of the way to `top` that shrinks with its samples.

What is stored is the *shortfall* of an upper value below `top`, in units of the largest reward
seen. So the stored numbers stay meaningful as `top` rises, and no scale need be given.
"""

import math
from typing import NamedTuple

import numpy as np

from ...algorithm.context import Context
from ...live.problem import Transition
from ...simulators.rollouts import ENDED
from ...support.files import Arrays
from ...support.jit import fixed_kernel, kernel
from ...support.types import Array, Bools, Ints
from .constants import (
    EARLY_DIVISOR,
    EARLY_EDGES_FOR_UPPER_VALUES,
    EDGES_FOR_UPPER_VALUES,
    ERRORS_IN_BONUS,
    NEW_PAIR_SHARE,
    OPTIMISM_DIVISOR,
    UPPER_VALUE_TOLERANCE,
)
from .counts import IS_STOCHASTIC, N_EDGES
from .pool import Pool
from .queues import NO_STATE, REACHABLE, STALE_UPPER, pop, push, take_turn

_NO_MASKS = np.zeros((0, 0), bool)  # What a kernel is given if every action is allowed.


class _Optimism(NamedTuple):
    """The unit of reward, `top` in that unit, and how many samples of `top` each pair is given."""

    unit: float
    top: float
    prior_samples: float


class UpperValues:
    """Keeps what the real rewards have shown of `top`, and chooses actions."""

    def __init__(self, context: Context, expects_changes: bool) -> None:
        self._context = context
        self._expects_changes = expects_changes  # Then no outcome is ever taken for certain.
        self._largest_size = 0.0
        self._best_final = 0.0  # The largest reward that ended an episode,
        self._best_running = 0.0  # and the largest that did not.
        self._steps = 0.0
        self._costs = 0.0  # The sum of the running rewards that were negative, as a cost,
        self._costly_steps = 0.0  # and their number.

    def observe(self, transition: Transition) -> None:
        self._largest_size = max(self._largest_size, abs(transition.reward))
        if transition.next_state is None:
            self._best_final = max(self._best_final, transition.reward)
        else:
            self._best_running = max(self._best_running, transition.reward)
            if transition.reward < 0:
                self._costs -= transition.reward
                self._costly_steps += 1
        self._steps += 1

    def best_action(self, pool: Pool, state: int) -> int:
        """Bring some upper values up to date, and return the best action by them."""
        context = self._context
        unit = self._largest_size or 1.0
        best_value = self._best_final + self._best_running / (1 - context.gamma)
        prior_samples = math.log(2 + self._steps) / OPTIMISM_DIVISOR
        totals = pool.counts.totals
        budget = EDGES_FOR_UPPER_VALUES
        looks_deterministic = not (totals[IS_STOCHASTIC] or self._expects_changes)
        if looks_deterministic and totals[N_EDGES] > NEW_PAIR_SHARE * self._steps:
            prior_samples /= EARLY_DIVISOR
            budget = EARLY_EDGES_FOR_UPPER_VALUES
        longest_way = min(1 / (1 - context.gamma), context.n_states)
        cost_of_the_way = longest_way * self._costs / max(self._costly_steps, 1)
        optimism = _Optimism(unit, 1 + 2 * (best_value + cost_of_the_way) / unit, prior_samples)
        _update(
            pool, optimism, _NO_MASKS if context.masks is None else context.masks, state, budget
        )
        return _best_action(pool, optimism, state, context.actions(state), context.rng.random())

    def to_arrays(self) -> dict[str, Array]:
        seen = [self._largest_size, self._best_final, self._best_running, self._steps]
        return {"seen": np.array(seen), "costs": np.array([self._costs, self._costly_steps])}

    def from_arrays(self, arrays: Arrays) -> None:
        seen = arrays.take("seen", np.float64, 4).tolist()
        self._largest_size, self._best_final, self._best_running, self._steps = seen
        self._costs, self._costly_steps = arrays.take("costs", np.float64, 2).tolist()


@kernel
def _shortfall(pool: Pool, optimism: _Optimism, state: int, action: int) -> float:
    """Return how far the upper estimate of a pair's Q-factor is below `top`."""
    pair, (unit, top, prior_samples) = pool.counts.pairs[state, action], optimism
    if pair.count == 0 or pair.is_outdated:
        return 0.0
    total = 0.0
    squares = 0.0
    index = pair.first_out
    while index:
        edge = pool.counts.edges[index]
        sample = top - edge.reward / unit
        if edge.next != ENDED:
            sample -= edge.discount * (top - pool.nodes[edge.next].shortfall)
        total += edge.count * sample
        squares += edge.count * sample**2 + edge.squares / unit / unit
        index = edge.next_out
    mean = total / pair.count
    n = pair.tries  # A count that a limited memory holds down would keep the agent exploring.
    error = math.sqrt(max(squares / pair.count - mean**2, 0.0) / n)
    bonus = min(ERRORS_IN_BONUS * error, mean / 2)
    return float(max(mean - bonus, 0.0) * n / (n + prior_samples))


@fixed_kernel
def _update(pool: Pool, optimism: _Optimism, masks: Bools, visited: int, budget: int) -> None:
    """Back up `visited`, and then stale states. `masks` has no rows if nothing is forbidden."""
    n_actions = pool.counts.pairs.shape[1]
    in_turn = take_turn(pool.queues, REACHABLE)
    if in_turn != NO_STATE:  # `top` and the prior drift, so every state is renewed in turn.
        push(pool.queues, STALE_UPPER, in_turn)
    state = visited
    while state != NO_STATE:
        least = np.inf
        for action in range(n_actions):
            if len(masks) == 0 or masks[state, action]:
                least = min(least, _shortfall(pool, optimism, state, action))
        budget -= 2 * n_actions
        node = pool.nodes[state]
        if abs(least - node.shortfall) > UPPER_VALUE_TOLERANCE * least:
            node.shortfall = least
            index = pool.counts.first_in[state]
            while index:
                push(pool.queues, STALE_UPPER, pool.counts.edges[index].state)
                index = pool.counts.edges[index].next_in
                budget -= 1
        state = pop(pool.queues, STALE_UPPER) if budget > 0 else NO_STATE
    push(pool.queues, STALE_UPPER, visited)  # The step about to be taken will change it.


@fixed_kernel
def _best_action(pool: Pool, optimism: _Optimism, state: int, actions: Ints, random: float) -> int:
    """Return an untried action, or else the best. The search starts at a random one, for ties."""
    start = int(random * len(actions))
    chosen, least = actions[start], np.inf
    for i in range(len(actions)):
        action = actions[(start + i) % len(actions)]
        pair = pool.counts.pairs[state, action]
        if pair.count == 0 or pair.is_outdated:
            return int(action)
        shortfall = _shortfall(pool, optimism, state, action)
        if shortfall < least:
            chosen, least = action, shortfall
    return int(chosen)
