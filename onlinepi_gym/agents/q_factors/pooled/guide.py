"""Where the pooled estimator wants simulation and improvement, and what to try without either."""

import math
from collections.abc import Callable

import numpy as np

from ....mdp.base import sparse_form
from ....simulators.base import ENDED
from ....support.jit import fixed_kernel, kernel
from ....support.randomness import uniform
from ....support.types import Ints
from ...context import Context
from ...estimator import Guide
from .constants import (
    CANDIDATES,
    FROM_START_SHARE,
    NEW_STATE_SHARE,
    PATH_LENGTH,
    PATH_SHARE,
    PROMISING_STATES,
)
from .counts import IS_STOCHASTIC, draw_next
from .pool import Pool, mark_reachable
from .queues import NEW, NO_STATE, PROMISING, REACHABLE, pop, take_turn
from .upper_values import UpperValues
from .values import gain, q_moments


class PooledGuide(Guide):
    """`pool` returns the estimator's arrays, which are replaced as they grow."""

    promising_needs_refining = False

    def __init__(self, context: Context, pool: Callable[[], Pool]) -> None:
        self.upper_values = UpperValues(context)
        self._context = context
        self._pool = pool

    def uncertain_state(self, visited: int) -> int | None:
        context = self._context
        if context.sampler is None:
            return None
        origin = visited
        if context.model is not None and (random := context.rng.random()) < FROM_START_SHARE:
            origin = sparse_form(context.model).draw_start(random / FROM_START_SHARE)
        policy = context.current_policy.controls
        state = _uncertain_state(self._pool(), policy, visited, origin, context.new_seed())
        return None if state == NO_STATE else int(state)

    def promising_state(self) -> int | None:
        state = _promising_state(self._pool(), self._context.current_policy.controls)
        return None if state == NO_STATE else state

    def promising_action(self, state: int) -> int | None:
        pool, allowed = self._pool(), self._context.actions(state)
        tried = allowed[pool.counts.pairs["count"][state, allowed] > 0]
        return int(tried[pool.notes["q"][state, tried].argmax()]) if len(tried) else None

    def action_to_apply(self, state: int, control: int) -> int:
        if self._context.sampler is not None:
            return control
        return self.upper_values.best_action(self._pool(), state)


@fixed_kernel
def _uncertain_state(pool: Pool, policy: Ints, visited: int, origin: int, seed: int) -> int:
    """Return a new state, or the riskiest on a path from `origin`, or one with few samples."""
    mark_reachable(pool, visited)
    state = NO_STATE
    if not pool.counts.totals[IS_STOCHASTIC] or uniform(seed, 0) < NEW_STATE_SHARE:
        state = _new_state(pool)
    if state == NO_STATE and uniform(seed, 1) < PATH_SHARE:
        state = _riskiest_on_path(pool, policy, origin, visited, seed + 1)
    if state == NO_STATE:
        state = _least_sampled(pool, visited)
    return state


@kernel
def _new_state(pool: Pool) -> int:
    """Take the next new state. If it was sampled before it was reachable, so are its successors."""
    state = pop(pool.queues, NEW)
    if state != NO_STATE:
        for pair in pool.counts.pairs[state]:
            index = pair.first_out
            while index:
                edge = pool.counts.edges[index]
                if edge.next != ENDED:
                    mark_reachable(pool, edge.next)
                index = edge.next_out
    return state


@kernel
def _least_sampled(pool: Pool, visited: int) -> int:
    chosen, fewest = NO_STATE, np.inf
    for _ in range(CANDIDATES):
        state = take_turn(pool.queues, REACHABLE)
        count = 0.0
        for pair in pool.counts.pairs[state]:
            count += pair.count
        if state != visited and count < fewest:
            chosen, fewest = state, count
    return chosen


@kernel
def _riskiest_on_path(pool: Pool, policy: Ints, state: int, visited: int, seed: int) -> int:
    """Follow μ through the count model, and return the state where a sample is worth the most."""
    chosen, most = NO_STATE, 0.0
    for step in range(PATH_LENGTH):
        worth = _worth_of_a_sample(pool, state, policy[state])
        if state != visited and worth > most:
            chosen, most = state, worth
        if pool.counts.pairs[state, policy[state]].first_out == 0:
            break
        state = draw_next(pool.counts, state, policy[state], uniform(seed, step))
        if state == ENDED:
            break
    return chosen


@kernel
def _worth_of_a_sample(pool: Pool, state: int, control: int) -> float:
    """Estimate the loss if a rival is really the better action, divided by the samples so far.

    It is a heuristic: the gap's standard error, times a normal tail at the gap. The tail has twice
    the estimated variance, because that estimate is itself uncertain.
    """
    current = pool.counts.pairs[state, control]
    if current.count == 0:
        return math.inf
    current_q, current_variance = q_moments(pool, state, control)
    worth = 0.0
    for action, pair in enumerate(pool.counts.pairs[state]):
        if action != control and pair.count > 0:
            q, variance = q_moments(pool, state, action)
            gap = current_q - q
            variance += gap**2 / pair.count  # An outcome that has not been seen may close the gap.
            gap_variance = variance / pair.count + current_variance / current.count
            if gap_variance > 0:
                loss = math.sqrt(gap_variance) * math.exp(-(gap**2) / (4 * gap_variance))
                worth = max(worth, loss / min(pair.count, current.count))
    return worth


@fixed_kernel
def _promising_state(pool: Pool, policy: Ints) -> int:
    """Return the next state in the queue that has a better action."""
    for _ in range(PROMISING_STATES):
        state = pop(pool.queues, PROMISING)
        if state == NO_STATE:
            break
        control, notes = policy[state], pool.notes[state]
        for action in range(len(notes)):
            if notes[action].q > notes[control].q and gain(pool, state, control, action) > 0:
                return state
    return NO_STATE
