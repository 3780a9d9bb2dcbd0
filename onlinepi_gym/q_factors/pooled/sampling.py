"""Which transitions to simulate from a state, and with which random numbers."""

import math
from typing import Any, NamedTuple

from ...algorithm.estimator import ENOUGH_SAMPLES
from ...simulators.rollouts import ENDED, UNKNOWN
from ...support.jit import fixed_kernel, kernel
from ...support.randomness import uniform
from ...support.types import Array, Ints
from .constants import (
    CLEARLY_BEHIND,
    EARLY_RECHECK,
    GROWTH,
    RECHECK,
    SHARE_AHEAD,
    SHARE_WHEN_BEHIND,
)
from .counts import IS_STOCHASTIC
from .pool import Pool
from .queues import NEW, is_empty
from .values import add_sample, q_moments

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class SamplingRules(NamedTuple):
    """The most samples of an action at one visit, the kind of simulator, and `Pooled.memory`."""

    max_samples: int
    is_cheap: bool
    is_stratified: bool
    memory: float


@fixed_kernel
def plan(
    pool: Pool,
    rules: SamplingRules,
    policy: Ints,
    states: Ints,
    actions: Ints,
    seed: int,
    batch: Array,
) -> int:
    """Fill `batch` with the first steps of the rollouts from some pairs, and return how many."""
    count = 0
    for i in range(len(states)):
        state, action = states[i], actions[i]
        needed = max(int(SHARE_AHEAD * pool.counts.pairs[state, action].count), 1)
        wanted = _samples_wanted(pool, rules, state, policy[state], action, uniform(seed + 1, i))
        for _ in range(wanted):
            _fill(pool, rules, batch[count], state, action, uniform(seed, count))
            batch[count].needed = needed
            count += 1
    return count


@fixed_kernel
def absorb(
    pool: Pool, rules: SamplingRules, policy: Ints, batch: Array, count: int, seed: int
) -> int:
    """Record the batch, refill it with the next steps of the rollouts that go on, and count those.

    A rollout stops at the first state where the policy's action has the samples that it needs.
    """
    for i in range(count):
        row = batch[i]
        if row.next != UNKNOWN:
            add_sample(
                pool, rules.memory, row.state, row.action, row.reward, row.discount, row.next
            )
    going_on = 0
    for i in range(count):
        state, needed = batch[i].next, batch[i].needed
        if state in (ENDED, UNKNOWN):
            continue
        pair = pool.counts.pairs[state, policy[state]]
        samples = 0.0 if pair.is_outdated else pair.count
        for j in range(going_on):
            if batch[j].state == state:
                samples += 1
        if samples < needed:
            _fill(pool, rules, batch[going_on], state, policy[state], uniform(seed, i))
            batch[going_on].needed = needed
            going_on += 1
    return going_on


@kernel
def abandon(pool: Pool, batch: Array, count: int) -> None:
    """Forget the random numbers of pairs that were never sampled, as a saved agent would."""
    for i in range(count):
        row = batch[i]
        if pool.counts.pairs[row.state, row.action].count == 0:
            pool.notes[row.state, row.action].uniform = 0.0


@kernel
def _fill(
    pool: Pool, rules: SamplingRules, row: Any, state: int, action: int, random: float
) -> None:
    """Put a transition in a row of the batch.

    If stratified, a pair's random numbers step round [0, 1) by the golden ratio from a random
    start. Each is still uniform, but together they cover the interval evenly.
    """
    note = pool.notes[state, action]
    if rules.is_stratified and 0 < note.uniform < 1:
        random = (note.uniform + _GOLDEN_RATIO) % 1.0
    note.uniform = random
    row.state, row.action, row.uniform = state, action, random


@kernel
def _samples_wanted(
    pool: Pool, rules: SamplingRules, state: int, control: int, action: int, random: float
) -> int:
    pair, current = pool.counts.pairs[state, action], pool.counts.pairs[state, control]
    if pair.count == 0 or pair.is_outdated:
        return 1
    edge = pool.counts.edges[pair.first_out]
    looks_certain = edge.count == pair.count and edge.squares == 0
    new_states_wait = not is_empty(pool.queues, NEW)
    if looks_certain and new_states_wait and not pool.counts.totals[IS_STOCHASTIC]:
        return 1 if random * pair.count < EARLY_RECHECK else 0
    # The certificate needs enough samples of every action. The policy's own gets them first.
    is_owed = pair.count < ENOUGH_SAMPLES and (action == control or current.count >= ENOUGH_SAMPLES)
    occasionally = 1 if is_owed or random * pair.count < RECHECK else 0
    if current.count > 0 and pair.count > SHARE_WHEN_BEHIND * current.count:
        q, variance = q_moments(pool, state, action)
        current_q, current_variance = q_moments(pool, state, control)
        error = math.sqrt(variance / pair.count + current_variance / current.count)
        if current_q - q > CLEARLY_BEHIND * error:
            # Where the control's count may stop growing, it would not pull this one's along.
            return 0 if rules.is_cheap and rules.memory == math.inf else occasionally
    if looks_certain and (new_states_wait or not rules.is_cheap):
        return occasionally
    return min(max(int(GROWTH * pair.count), 1), rules.max_samples)
