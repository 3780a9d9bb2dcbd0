"""Where the pooled estimator wants simulation and improvement, and what to try without either."""

import math
from collections.abc import Callable

import numpy as np

from ...algorithm.context import Context
from ...algorithm.estimator import Guide
from ...mdp.base import sparse_form
from ...simulators.rollouts import ENDED
from ...support.jit import fixed_kernel, kernel
from ...support.randomness import uniform
from ...support.types import Floats, Ints
from .constants import (
    CANDIDATES,
    FROM_START_SHARE,
    MAX_BATCH_SIZE,
    NEW_STATE_SHARE,
    PATH_LENGTH,
    PATH_SHARE,
    PROMISING_STATES,
    STATES_FOR_EACH_OF_A_BATCH,
)
from .counts import IS_STOCHASTIC, draw_next
from .pool import Pool, mark_reachable
from .queues import NEW, NO_STATE, PROMISING, REACHABLE, pop, take_turn
from .upper_values import UpperValues
from .values import gain, q_moments

_NO_STARTS = np.zeros(0, np.int64), np.zeros(0)


class PooledGuide(Guide):
    """`pool` returns the estimator's arrays, which are replaced as they grow."""

    promising_needs_refining = False

    def __init__(
        self,
        context: Context,
        pool: Callable[[], Pool],
        checks_each_switch: Callable[[], bool],
        expects_changes: bool,
    ) -> None:
        self.upper_values = UpperValues(context, expects_changes)
        self._context = context
        self._pool = pool
        self._checks_each_switch = checks_each_switch

    def batch_size(self) -> int | None:
        context = self._context
        if context.sampler is None or not context.allows_batches or self._checks_each_switch():
            return None
        if not context.sampler.is_cheap:
            return 1
        size = min(context.n_states // STATES_FOR_EACH_OF_A_BATCH, MAX_BATCH_SIZE)
        return size if size > 1 else None

    def uncertain_states(self, visited: int, count: int) -> list[int]:
        context = self._context
        if context.sampler is None:
            return []
        starts, cumulative = (
            _NO_STARTS if context.model is None else sparse_form(context.model).starts
        )
        policy, found = context.current_policy.controls, np.empty(count, np.int64)
        count = _uncertain_states(
            self._pool(), policy, visited, starts, cumulative, context.new_seed(), found
        )
        return list(found[:count].tolist())

    def promising_states(self, count: int) -> list[int]:
        found = np.empty(count, np.int64)
        count = _promising_states(self._pool(), self._context.current_policy.controls, found)
        return list(found[:count].tolist())

    def promising_action(self, state: int) -> int | None:
        pool, allowed = self._pool(), self._context.actions(state)
        tried = allowed[pool.counts.pairs["count"][state, allowed] > 0]
        return int(tried[pool.notes["q"][state, tried].argmax()]) if len(tried) else None

    def action_to_apply(self, state: int, control: int) -> int:
        if self._context.sampler is not None:
            return control
        return self.upper_values.best_action(self._pool(), state)


@fixed_kernel
def _uncertain_states(
    pool: Pool, policy: Ints, visited: int, starts: Ints, cumulative: Floats, seed: int, out: Ints
) -> int:
    """Write new states, the riskiest on some paths, and ones with few samples, and count them.

    A path begins at `visited`, or at one of `starts`, which have these cumulative probabilities.
    """
    mark_reachable(pool, visited)
    count = 0
    for i in range(len(out)):
        state = NO_STATE
        if not pool.counts.totals[IS_STOCHASTIC] or uniform(seed, 4 * i) < NEW_STATE_SHARE:
            state = _new_state(pool)
        if state == NO_STATE and uniform(seed, 4 * i + 1) < PATH_SHARE:
            origin = visited
            if len(starts) and uniform(seed, 4 * i + 2) < FROM_START_SHARE:
                origin = starts[np.searchsorted(cumulative, uniform(seed, 4 * i + 3))]
            state = _riskiest_on_path(pool, policy, origin, visited, out[:count], seed + 1 + i)
        if state == NO_STATE:
            state = _least_sampled(pool, visited)
        if state != NO_STATE:
            out[count] = state
            count += 1
    return count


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
def _riskiest_on_path(
    pool: Pool, policy: Ints, state: int, visited: int, taken: Ints, seed: int
) -> int:
    """Follow μ through the count model, and return the state where a sample is worth the most."""
    chosen, most = NO_STATE, 0.0
    for step in range(PATH_LENGTH):
        worth = _worth_of_a_sample(pool, state, policy[state])
        if state != visited and worth > most and state not in taken:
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
def _promising_states(pool: Pool, policy: Ints, out: Ints) -> int:
    """Write the next states in the queue that have a better action, and count them."""
    count = 0
    for _ in range(PROMISING_STATES + len(out)):
        state = pop(pool.queues, PROMISING)
        if state == NO_STATE:
            break
        if _has_better_action(pool, state, policy[state]):
            out[count] = state
            count += 1
            if count == len(out):
                break
    return count


@kernel
def _has_better_action(pool: Pool, state: int, control: int) -> bool:
    notes = pool.notes[state]
    for action in range(len(notes)):
        if notes[action].q > notes[control].q and gain(pool, state, control, action) > 0:
            return True
    return False
