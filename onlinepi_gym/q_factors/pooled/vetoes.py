"""The two kinds of gain that must not count.

One leaves a user's base policy on thin evidence. A state with no samples has the value 0, and among
many noisy Q-factors the best is mostly the luckiest, so such a switch would spoil a good heuristic.

The other, with γ = 1, closes an endless cycle. Undiscounted, a cycle keeps whatever value it was
closed with, so its Q-factor means nothing.
"""

import math

from ...simulators.rollouts import ENDED
from ...support.jit import fixed_kernel, kernel
from ...support.randomness import uniform
from ...support.types import Array, Floats, Ints
from .constants import (
    EVIDENCE_ERRORS,
    EVIDENCE_PATH_LENGTH,
    EVIDENCE_PATHS,
    EVIDENCE_SAMPLES,
    EVIDENCE_SAMPLES_AHEAD,
)
from .counts import IS_STOCHASTIC, CountModel, draw_next
from .pool import Pool
from .queues import NEW, REACHABLE, is_in
from .values import q_moments

_MAY_END = 0
_ENDLESS_AND_UNPAID = 1
_ENDLESS_AND_PAID = 2


@fixed_kernel
def cancel_doubtful_gains(
    pool: Pool, policy: Ints, state: int, base_action: int, actions: Ints, gains: Floats
) -> None:
    """Set the gain to 0 for each action that is not clearly better than the base policy's."""
    for i, action in enumerate(actions):
        if gains[i] == 0 or action == base_action:
            continue
        if not (
            _is_clearly_better(pool, state, action, base_action)
            and _is_well_sampled_ahead(pool, policy, state, action)
            and _is_well_sampled_ahead(pool, policy, state, base_action)
        ):
            gains[i] = 0.0


@kernel
def _is_clearly_better(pool: Pool, state: int, action: int, other: int) -> bool:
    count, other_count = (
        pool.counts.pairs[state, action].count,
        pool.counts.pairs[state, other].count,
    )
    # It takes a second sample to see that an env is stochastic.
    if min(count, other_count) < (EVIDENCE_SAMPLES if pool.counts.totals[IS_STOCHASTIC] else 2):
        return False
    q, variance = q_moments(pool, state, action)
    other_q, other_variance = q_moments(pool, state, other)
    return q - other_q > EVIDENCE_ERRORS * math.sqrt(
        variance / count + other_variance / other_count
    )


@kernel
def _is_well_sampled_ahead(pool: Pool, policy: Ints, start: int, first_action: int) -> bool:
    """Follow the policy through the count model, and say whether no path met a thin pair."""
    is_stochastic, queues = pool.counts.totals[IS_STOCHASTIC], pool.queues
    for path in range(EVIDENCE_PATHS if is_stochastic else 1):
        state, action = start, first_action
        for step in range(EVIDENCE_PATH_LENGTH):
            count = pool.counts.pairs[state, action].count
            if count == 0 and is_in(queues, REACHABLE, state) and not is_in(queues, NEW, state):
                break  # It has had its turn, and cannot be simulated: an episode is over there.
            if count < (EVIDENCE_SAMPLES_AHEAD if is_stochastic else 1):
                return False
            state = draw_next(pool.counts, state, action, uniform(path, step))
            if state == ENDED:
                break
            action = policy[state]
    return True


@fixed_kernel
def cancel_endless_gains(
    model: CountModel,
    policy: Ints,
    state: int,
    actions: Ints,
    q: Floats,
    gains: Floats,
    scratch: Array,
) -> None:
    """Set such gains to 0. An unpaid cycle is worth 0, so it does beat a negative value.

    `scratch` has two rows of zeros, each as long as there are states, and is left so.
    """
    if _fate(model, policy, state, policy[state], scratch) != _MAY_END:
        return
    for i, action in enumerate(actions):
        if gains[i] > 0:
            fate = _fate(model, policy, state, action, scratch)
            current_value = q[i] - gains[i]
            if fate == _ENDLESS_AND_PAID or (fate == _ENDLESS_AND_UNPAID and current_value >= 0):
                gains[i] = 0.0


@kernel
def _fate(model: CountModel, policy: Ints, state: int, action: int, scratch: Array) -> int:
    """Search the states that μ reaches with `action` at `state`. An unsampled pair may end."""
    is_seen, seen = scratch[0], scratch[1]
    seen[0] = state
    is_seen[state] = True
    n_seen = 1
    n_searched = 0
    fate = _ENDLESS_AND_UNPAID
    while n_searched < n_seen and fate != _MAY_END:
        x = seen[n_searched]
        n_searched += 1
        index = model.pairs[x, action if x == state else policy[x]].first_out
        if index == 0:
            fate = _MAY_END
        while index and fate != _MAY_END:
            edge = model.edges[index]
            index = edge.next_out
            if edge.count == 0:
                continue
            if edge.reward != 0:
                fate = _ENDLESS_AND_PAID
            if edge.next == ENDED:
                fate = _MAY_END
            elif not is_seen[edge.next]:
                is_seen[edge.next] = True
                seen[n_seen] = edge.next
                n_seen += 1
    for i in range(n_seen):
        is_seen[seen[i]] = False
    return fate
