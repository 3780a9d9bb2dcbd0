"""Exact policy evaluation with γ = 1, component by component, by eliminating states.

Each state's equation is rewritten until it names only states that come later in its component.
The last state's then names none, and the values follow backwards. This is Gaussian elimination
without subtraction (Grassmann, Taksar and Heyman, Operations Research 33, 1985), so even tiny
values come out accurate. It is quick where few states close cycles, and gives up elsewhere.
"""

from typing import Any, NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Floats, Ints
from .components import Components, of_policy

# What is known of one state under a policy.
TOTALS = np.dtype(
    [
        ("value", "f8"),
        ("size", "f8"),  # The same for the rewards' magnitudes. It scales the round-off.
        ("steps", "f8"),  # The expected steps until termination, or until no more is paid.
    ]
)
_ENTRY = np.dtype([("weight", "f8"), ("place", "i8")])

# The limits for each state, beyond which a sparse LU with a better order is quicker.
_MAX_ENTRIES = 24
_MAX_WORK = 400


class _Scratch(NamedTuple):
    """Arrays by a state's place in the order.

    The rewritten equation at place i has ``entries[ends[i]:ends[i + 1]]``, and leaves the component
    with probability ``leaving[i]``. The one that is being rewritten has the weight ``weights[j]``
    for each place j on the list `named`.
    """

    place_of: Array
    entries: Array
    ends: Array
    leaving: Floats
    weights: Floats
    named: Array


def evaluate_by_elimination(table: Table, rewards: Floats, pairs: Ints) -> Array | None:
    """Return the `TOTALS` of the policy that uses one pair at each state.

    Return None if that is too much work, or if the policy may be paid for ever.
    """
    n_states = len(pairs)
    components = of_policy(table, pairs)
    place_of = np.empty(n_states, np.int32)
    place_of[components.order] = np.arange(n_states, dtype=np.int32)
    scratch = _Scratch(
        place_of,
        entries=np.empty(_MAX_ENTRIES * int(np.diff(components.starts).max()), _ENTRY),
        ends=np.empty(n_states + 1, np.int64),
        leaving=np.empty(n_states),
        weights=np.zeros(n_states),
        named=np.empty(n_states, np.int32),
    )
    totals = np.empty(n_states, TOTALS)
    return totals if _evaluate(table, rewards, pairs, components, scratch, totals) else None


@kernel
def _add_to(totals: Any, weight: float, other: Any) -> None:
    totals.value += weight * other.value
    totals.size += weight * other.size
    totals.steps += weight * other.steps


@kernel
def _evaluate(
    table: Table,
    rewards: Floats,
    pairs: Ints,
    components: Components,
    scratch: _Scratch,
    totals: Array,
) -> bool:
    order, starts = components
    work_left = _MAX_WORK * len(order)
    for c in range(len(starts) - 1):
        start, stop = starts[c], starts[c + 1]
        scratch.ends[start] = 0
        for i in range(start, stop):
            n_named = _read_equation(table, rewards, pairs, order[i], start, scratch, totals)
            n_named, work = _substitute_earlier(order, i, n_named, scratch, totals)
            work_left -= work
            if work_left < 0 or scratch.ends[i] + n_named > len(scratch.entries):
                return False
            outflow = _store_equation(i, n_named, scratch, totals[order[i]])
            if outflow == 0:  # The component is a recurrent class, unless this is underflow.
                for x in order[start:stop]:
                    if totals[x].size != 0 or rewards[pairs[x]] != 0 or i < stop - 1:
                        return False
                    totals[x].steps = 0.0
        for i in range(stop - 2, start - 1, -1):
            for k in range(scratch.ends[i], scratch.ends[i + 1]):
                entry = scratch.entries[k]
                _add_to(totals[order[i]], entry.weight, totals[order[entry.place]])
    return True


@kernel
def _read_equation(
    table: Table, rewards: Floats, pairs: Ints, x: int, start: int, scratch: _Scratch, totals: Array
) -> int:
    """Begin the equation of x, whose component begins at `start`, and count the places it names."""
    own, pair = totals[x], pairs[x]
    own.value = rewards[pair]
    own.size = abs(rewards[pair])
    own.steps = 1.0
    leaving = 0.0
    n_named = 0
    for k in range(table.offsets[pair], table.offsets[pair + 1]):
        y, probability = table.next_state[k], table.probability[k]
        if table.terminated[k]:
            leaving += probability
        elif scratch.place_of[y] < start:
            leaving += probability
            _add_to(own, probability, totals[y])
        else:
            n_named = _add_weight(scratch, n_named, scratch.place_of[y], probability)
    scratch.leaving[scratch.place_of[x]] = leaving
    return n_named


@kernel
def _substitute_earlier(
    order: Array, i: int, n_named: int, scratch: _Scratch, totals: Array
) -> tuple[int, int]:
    """Replace each place before i by its equation, in order. Return `n_named` and the work."""
    named = scratch.named
    work = 0
    while n_named > 0:
        earliest = 0
        for k in range(1, n_named):
            if named[k] < named[earliest]:
                earliest = k
        j = named[earliest]
        if j >= i:
            break
        weight = scratch.weights[j]
        scratch.weights[j] = 0.0
        n_named -= 1
        named[earliest] = named[n_named]
        _add_to(totals[order[i]], weight, totals[order[j]])
        scratch.leaving[i] += weight * scratch.leaving[j]
        for k in range(scratch.ends[j], scratch.ends[j + 1]):
            entry = scratch.entries[k]
            n_named = _add_weight(scratch, n_named, entry.place, weight * entry.weight)
        work += n_named + scratch.ends[j + 1] - scratch.ends[j]
    return n_named, work


@kernel
def _store_equation(i: int, n_named: int, scratch: _Scratch, own: Any) -> float:
    """Solve the equation for its own state, and return the probability of going elsewhere."""
    outflow = float(scratch.leaving[i])
    end = scratch.ends[i]
    for j in scratch.named[:n_named]:
        if j != i:
            outflow += scratch.weights[j]
            scratch.entries[end].place = j
            scratch.entries[end].weight = scratch.weights[j]
            end += 1
        scratch.weights[j] = 0.0
    scratch.ends[i + 1] = end
    if outflow > 0:
        for k in range(scratch.ends[i], end):
            scratch.entries[k].weight /= outflow
        scratch.leaving[i] /= outflow
        own.value /= outflow
        own.size /= outflow
        own.steps /= outflow
    return outflow


@kernel
def _add_weight(scratch: _Scratch, n_named: int, place: int, weight: float) -> int:
    if scratch.weights[place] == 0 and weight > 0:
        scratch.named[n_named] = place
        n_named += 1
    scratch.weights[place] += weight
    return n_named
