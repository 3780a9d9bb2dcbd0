"""How many transitions to simulate for each action at a state, and with which random numbers."""

import math
from typing import NamedTuple

from ....support.jit import fixed_kernel, kernel
from ....support.randomness import uniform
from ....support.types import Array, Ints
from .constants import CLEARLY_BEHIND, GROWTH, RECHECK, SHARE_WHEN_BEHIND
from .pool import Pool
from .values import q_moments

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class SamplingRules(NamedTuple):
    """The most samples of an action at one visit, and what is known of the simulator and env."""

    max_samples: int
    is_cheap: bool
    is_stratified: bool
    env_may_change: bool


@fixed_kernel
def plan(
    pool: Pool,
    rules: SamplingRules,
    state: int,
    control: int,
    actions: Ints,
    seed: int,
    batch: Array,
) -> int:
    """Fill `batch` with the transitions to simulate from `state`, and return how many.

    If stratified, a pair's random numbers step round [0, 1) by the golden ratio from a random
    start. Each is still uniform, but together they cover the interval evenly.
    """
    count = 0
    for i, action in enumerate(actions):
        note = pool.notes[state, action]
        for _ in range(_samples_wanted(pool, rules, state, control, action, uniform(seed + 1, i))):
            if rules.is_stratified and 0 < note.uniform < 1:
                note.uniform = (note.uniform + _GOLDEN_RATIO) % 1.0
            else:
                note.uniform = uniform(seed, count)
            row = batch[count]
            row.state, row.action, row.uniform = state, action, note.uniform
            count += 1
    return count


@kernel
def _samples_wanted(
    pool: Pool, rules: SamplingRules, state: int, control: int, action: int, random: float
) -> int:
    pair, current = pool.counts.pairs[state, action], pool.counts.pairs[state, control]
    if pair.count == 0 or pair.is_outdated:
        return 1
    occasionally = 1 if random * pair.count < RECHECK else 0
    if current.count > 0 and pair.count > SHARE_WHEN_BEHIND * current.count:
        q, variance = q_moments(pool, state, action)
        current_q, current_variance = q_moments(pool, state, control)
        error = math.sqrt(variance / pair.count + current_variance / current.count)
        if current_q - q > CLEARLY_BEHIND * error:
            # Where the control's count may stop growing, it would not pull this one's along.
            return 0 if rules.is_cheap and not rules.env_may_change else occasionally
    edge = pool.counts.edges[pair.first_out]
    if not rules.is_cheap and edge.count == pair.count and edge.squares == 0:
        return occasionally
    return min(max(int(GROWTH * pair.count), 1), rules.max_samples)
