"""Kernels that decide where the pool's simulation and improvement go."""

import math
from typing import Any

from ....simulators.base import ENDED, UNKNOWN
from ....support.jit import kernel
from ....support.randomness import uniform
from ....support.types import Array, Ints
from .pool import FRESH, N_QUEUES, PROMISING, ROTA, Pool, find, gain, moments, pop, push, record

_WINDOW = 16  # How many states of a queue are compared for one choice.
_WALK = 32  # The length of a walk through the pool.
_GROWTH = 8  # A visit adds this share of a pair's samples: one in so many.
_BEHIND = 2.0  # A control is clearly behind at this many standard errors.
_LAG = 4  # ... and is then kept within this factor of the current control's samples.
_NEED = 16  # A rollout goes on where the pool has less than its first step's samples over this.
_GOLDEN = (math.sqrt(5) - 1) / 2


@kernel
def _enlist(
    pool: Pool, row: Any, state: int, action: int, need: int, chance: float, spread: bool
) -> None:
    """Fill a row of the batch. `chance` is a fresh uniform number.

    With `spread`, a pair's numbers instead step round the unit interval by the golden ratio from
    a random start. Each is still uniform, but together they cover it evenly.
    """
    pair = pool.pairs[state, action]
    if spread and 0 < pair.chance < 1:
        chance = pair.chance + _GOLDEN
        chance -= chance >= 1
    row.state, row.action, row.need, row.uniform = state, action, need, chance
    pair.chance = chance


@kernel
def plan(
    pool: Pool,
    state: int,
    control: int,
    actions: Ints,
    most: int,
    is_cheap: bool,
    forgets: bool,
    spread: bool,
    seed: int,
    batch: Array,
) -> int:
    """Fill `batch` with the first steps of the rollouts from `state`, and return how many.

    A control sits out while it is clearly behind. While simulation is dear, or found states wait
    for it in an env that has shown no chance, a control that has only ever had one outcome is
    tried less and less often. The current control's samples may then grow too slowly to pull the
    others along, so none sits out for good.
    """
    own, count = pool.pairs[state, control], 0
    own_variance = moments(pool, state, control)[1] if own.count else 0.0
    is_thrifty = not is_cheap or (pool.ends[FRESH, 0] != 0 and not pool.ends[N_QUEUES, 1])
    for i, action in enumerate(actions):
        pair = pool.pairs[state, action]
        n = pair.count
        rollouts = min(max(int(n) // _GROWTH, 1), most)
        if pair.is_doubted:
            rollouts = 1
        elif n and own.count:
            variance = moments(pool, state, action)[1]
            error = math.sqrt(variance / n + own_variance / own.count)
            edge = pool.edges[pair.first_out]
            now_and_then = int(uniform(seed + 1, i) * n < 2)
            if own.q - pair.q > _BEHIND * error and _LAG * n > own.count:
                rollouts = 0 if is_cheap and not forgets else now_and_then
            elif is_thrifty and edge.count == n and edge.squares == 0:
                rollouts = now_and_then
        for _ in range(rollouts):
            need = max(int(n) // _NEED, 1)
            _enlist(pool, batch[count], state, action, need, uniform(seed, count), spread)
            count += 1
    return count


@kernel
def absorb(
    pool: Pool, memory: float, policy: Ints, batch: Array, count: int, spread: bool, seed: int
) -> int:
    """Record the batch, and refill it with the next steps of the rollouts that go on.

    A rollout ends where the pool knows the way on: where μ's action has the samples it needs.
    """
    for i in range(count):
        row = batch[i]
        if row.next != UNKNOWN:
            record(pool, memory, row.state, row.action, row.reward, row.discount, row.next)
    going = 0
    for i in range(count):
        state, need = batch[i].next, batch[i].need
        if state < 0:
            continue
        pair = pool.pairs[state, policy[state]]
        known = 0.0 if pair.is_doubted else pair.count
        for j in range(going):
            known += batch[j].state == state
        if known < need:
            _enlist(pool, batch[going], state, policy[state], need, uniform(seed, i), spread)
            going += 1
    return going


@kernel
def samples(pool: Pool, state: int) -> float:
    total = 0.0
    for action in range(pool.pairs.shape[1]):
        total += pool.pairs[state, action].count
    return total


@kernel
def least_sampled(pool: Pool, visited: int, takes_fresh: bool) -> int:
    """Return a state that has not been simulated, or the least sampled of the next few in turn."""
    find(pool, visited)
    state = pop(pool, FRESH) if takes_fresh else -1
    if state >= 0:
        for action in range(pool.pairs.shape[1]):  # It may have been sampled before it was found.
            index = pool.pairs[state, action].first_out
            while index:
                if pool.edges[index].next != ENDED:
                    find(pool, pool.edges[index].next)
                index = pool.edges[index].next_out
        return state
    fewest = 0.0
    for _ in range(_WINDOW):
        candidate = pop(pool, ROTA)
        if candidate < 0:
            break
        push(pool, ROTA, candidate)
        count = samples(pool, candidate)
        if candidate != visited and (state < 0 or count < fewest):
            state, fewest = candidate, count
    return state


@kernel
def doubt(pool: Pool, state: int, control: int) -> float:
    """Estimate how much one more sample at a state is worth: what may be lost there, per sample."""
    own = pool.pairs[state, control]
    if own.count == 0:
        return math.inf
    own_variance, worth = moments(pool, state, control)[1], 0.0
    for action in range(pool.pairs.shape[1]):
        pair = pool.pairs[state, action]
        if action != control and pair.count:
            gap = own.q - pair.q
            variance = moments(pool, state, action)[1]
            spread = (variance + gap**2 / pair.count) / pair.count + own_variance / own.count
            if spread > 0:
                risk = math.sqrt(spread) * math.exp(-(gap**2) / (4 * spread))
                worth = max(worth, risk / min(pair.count, own.count))
    return worth


@kernel
def most_doubtful(pool: Pool, policy: Ints, state: int, visited: int, seed: int) -> int:
    """Follow μ through the pool from `state`, and return the state in most doubt, or −1."""
    chosen, most = -1, 0.0
    for step in range(_WALK):
        worth = doubt(pool, state, policy[state])
        if state != visited and worth > most:
            chosen, most = state, worth
        pair = pool.pairs[state, policy[state]]
        index, left = pair.first_out, uniform(seed, step) * pair.count
        if index == 0:
            break
        while pool.edges[index].next_out and left >= pool.edges[index].count:
            left -= pool.edges[index].count
            index = pool.edges[index].next_out
        state = pool.edges[index].next
        if state == ENDED:
            break
    return chosen


@kernel
def most_promising(pool: Pool, policy: Ints) -> int:
    """Return the state with the largest gain among the next few that have one, or −1."""
    chosen, most, compared = -1, 0.0, 0
    for _ in range(32 * _WINDOW):
        state = pop(pool, PROMISING)
        if state < 0 or state == chosen:
            break
        own, largest = pool.pairs[state, policy[state]], 0.0
        for action in range(pool.pairs.shape[1]):
            if pool.pairs[state, action].q > own.q + largest:
                largest = max(largest, gain(pool, state, policy[state], action))
        if largest == 0:
            continue
        if largest > most:
            chosen, most, state = state, largest, chosen
        if state >= 0:
            push(pool, PROMISING, state)
        compared += 1
        if compared == _WINDOW:
            break
    return chosen


@kernel
def trap(
    pool: Pool, policy: Ints, state: int, action: int, marks: Ints, stack: Ints, mark: int
) -> int:
    """Say whether μ, with `action` at `state`, can never end from there, as far as the pool knows.

    Return 0 if it can, 1 if it cannot and is never paid, and 2 otherwise.
    """
    stack[0], marks[state], size, is_paid = state, mark, 1, False
    while size:
        size -= 1
        x = stack[size]
        index = pool.pairs[x, action if x == state else policy[x]].first_out
        if index == 0:
            return 0
        while index:
            edge = pool.edges[index]
            index = edge.next_out
            if edge.count and edge.next == ENDED:
                return 0
            is_paid |= edge.count * edge.reward != 0
            if edge.count and marks[edge.next] != mark:
                stack[size], marks[edge.next], size = edge.next, mark, size + 1
    return 1 + is_paid
