"""The evidence that it takes to leave a user's base policy.

A thin model misleads: a state with no samples has the value 0, and among many noisy Q-factors the
best is mostly the luckiest. Acting on such estimates would spoil a good heuristic.
"""

import math

from ...simulators.rollouts import ENDED
from ...support.jit import fixed_kernel, kernel
from ...support.randomness import uniform
from ...support.types import Floats, Ints
from .constants import (
    EVIDENCE_ERRORS,
    EVIDENCE_PATH_LENGTH,
    EVIDENCE_PATHS,
    EVIDENCE_SAMPLES,
    EVIDENCE_SAMPLES_AHEAD,
)
from .counts import IS_STOCHASTIC, draw_next
from .pool import Pool
from .queues import NEW, REACHABLE, is_in
from .values import q_moments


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
