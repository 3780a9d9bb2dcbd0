"""Models from and to the arrays that other toolboxes use."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support.checks import index_array, number_array
from ..support.limits import enforce
from ..support.types import Array, Bools
from .entries import (
    AXES,
    BY_ACTION,
    NEXT_FIRST,
    Entries,
    is_sparse,
    is_sparse_list,
    nonzero,
    parse_axes,
    read_entries,
)
from .table import Draft, Table, empty_mask, executed_pairs


def read_arrays(
    transitions: Any, rewards: Any, costs: Any, axes: str | None, mask: Any, durations: Any
) -> Draft:
    """Read the arguments of `FiniteMDP.from_arrays`."""
    name, amounts = _rewards_or_costs(rewards, costs)
    entries = read_entries("transitions", transitions, None if axes is None else parse_axes(axes))
    allowed = ~empty_mask(entries.n_states, entries.n_actions)
    amount, by_pair = _amounts(name, amounts, entries)
    forbidden_amount = np.inf if name == "costs" else -np.inf
    has_outcomes = np.bincount(entries.pair, minlength=allowed.size).reshape(allowed.shape) > 0
    if by_pair is not None:
        allowed &= by_pair != forbidden_amount
    else:  # A pair is forbidden if it has outcomes, and all have the forbidden amount.
        n_usable = np.bincount(entries.pair[amount != forbidden_amount], minlength=allowed.size)
        allowed &= ~has_outcomes | (n_usable.reshape(allowed.shape) > 0)
    if entries.layout == NEXT_FIRST:
        allowed &= has_outcomes
    if mask is not None:
        allowed &= _checked_mask(mask, allowed.shape)
    duration = None
    if durations is not None:
        duration, _ = _amounts("durations", durations, entries)
    return Draft(
        allowed,
        pair=entries.pair,
        probability=entries.value,
        next_state=entries.next_state,
        amount=amount,
        terminated=np.zeros(len(amount), dtype=bool),
        in_costs=name == "costs",
        duration=duration,
    )


def read_pairs(states: Any, actions: Any, transitions: Any, rewards: Any, costs: Any) -> Draft:
    """Read the arguments of `FiniteMDP.from_pairs`."""
    name, amounts = _rewards_or_costs(rewards, costs)
    rows = transitions if is_sparse(transitions) else number_array("transitions", transitions)
    if rows.ndim != 2:
        raise ValueError(f"transitions must have shape (pairs, states), not {rows.shape}.")
    n_pairs, n_states = rows.shape
    states = index_array("state_indices", states, n_states)
    actions = index_array("action_indices", actions, 2**31)
    amounts = number_array(name, amounts)
    for label, array in (("state_indices", states), ("action_indices", actions), (name, amounts)):
        if array.shape != (n_pairs,):
            raise ValueError(f"{label} has shape {array.shape}; transitions has {n_pairs} rows.")
    allowed = empty_mask(n_states, int(actions.max(initial=-1)) + 1)
    pair = states * allowed.shape[1] + actions
    repeats = np.bincount(pair)[pair] > 1
    if repeats.any():
        row = np.argmax(repeats)
        raise ValueError(
            f"There is more than one row for state {states[row]}, action {actions[row]}."
        )
    forbidden_amount = np.inf if name == "costs" else -np.inf
    allowed[states, actions] = amounts != forbidden_amount
    (row_of_outcome, next_state), probability = nonzero(rows)
    return Draft(
        allowed,
        pair=pair[row_of_outcome],
        probability=probability,
        next_state=next_state,
        amount=amounts[row_of_outcome],
        terminated=np.zeros(len(probability), dtype=bool),
        in_costs=name == "costs",
    )


def write_arrays(
    table: Table, mask: Bools, rewards: Array, axes: str, sparse: bool
) -> tuple[Any, Array]:
    """Build the result of `FiniteMDP.to_arrays`."""
    layout = parse_axes(axes)
    n_states, n_actions = mask.shape
    needs_absorbing_state = bool(table.terminated.any())
    size = n_states + 1 if needs_absorbing_state else n_states
    next_state = np.where(table.terminated, n_states, table.next_state)
    rows: Any = sp.csr_matrix(
        (table.probability, (table.pairs(), next_state)), shape=(mask.size, size)
    )
    source = executed_pairs(mask)
    rows = rows[source]
    rewards = rewards.ravel()[source].reshape(mask.shape)
    if needs_absorbing_state:
        self_loop = sp.csr_matrix(([1.0], ([0], [n_states])), shape=(1, size))
        rows = sp.vstack([rows] + [self_loop] * n_actions, format="csr")
        rewards = np.vstack([rewards, np.zeros(n_actions)])
    if not sparse:
        subject = "The bytes of the dense array (sparse=True avoids it)"
        enforce("unpacked_bytes", 8 * size * size * n_actions, subject)
        dense = rows.toarray().reshape(size, n_actions, size)
        return np.ascontiguousarray(dense.transpose([AXES.index(a) for a in layout])), rewards
    if layout == BY_ACTION:
        return [rows[action::n_actions] for action in range(n_actions)], rewards
    if layout == AXES:
        return rows, rewards
    raise ValueError("With sparse=True, axes must be 'state,action,next' or 'action,state,next'.")


def _rewards_or_costs(rewards: Any, costs: Any) -> tuple[str, Any]:
    if (rewards is None) == (costs is None):
        raise ValueError("Give either rewards or costs, and not both.")
    return ("rewards", rewards) if costs is None else ("costs", costs)


def _amounts(name: str, given: Any, entries: Entries) -> tuple[Array, Array | None]:
    """Return the reward or cost of each outcome, and of each pair if it was given by pair."""
    n_states, n_actions = entries.n_states, entries.n_actions
    state_shape = (n_states,)
    pair_shape = (n_states, n_actions)
    if is_sparse(given) and given.shape in (pair_shape, state_shape):
        given = given.toarray()
    if is_sparse(given) or is_sparse_list(given):
        return _lookup(name, read_entries(name, given, entries.layout), entries), None
    array = number_array(name, given)
    outcome_shape = tuple(n_actions if axis == "action" else n_states for axis in entries.layout)
    if array.shape == outcome_shape:
        ordered = array.transpose([entries.layout.index(axis) for axis in AXES])
        state, action = np.divmod(entries.pair, entries.n_actions)
        return ordered[state, action, entries.next_state], None
    if array.shape not in (pair_shape, state_shape):
        raise ValueError(
            f"{name} has shape {array.shape}. With {n_states} states and {n_actions} actions it "
            f"must be {state_shape} by state, {pair_shape} by state and action, or {outcome_shape} "
            "like transitions."
        )
    by_pair = np.broadcast_to(array.reshape(n_states, -1), pair_shape)
    return by_pair.ravel()[entries.pair], by_pair


def _lookup(name: str, amounts: Entries, entries: Entries) -> Array:
    """Return the value in `amounts` for each of `entries`, and 0 where it has none."""
    if (amounts.n_states, amounts.n_actions) != (entries.n_states, entries.n_actions):
        raise ValueError(
            f"{name} is for {amounts.n_states} states and {amounts.n_actions} actions, but "
            f"transitions is for {entries.n_states} and {entries.n_actions}."
        )
    shape = (entries.n_states * entries.n_actions, entries.n_states)
    matrix = sp.csr_array((amounts.value, (amounts.pair, amounts.next_state)), shape=shape)
    return np.asarray(matrix[entries.pair, entries.next_state])


def _checked_mask(mask: Any, shape: tuple[int, ...]) -> Bools:
    array = number_array("action_mask", mask)
    if array.shape != shape or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"action_mask must be true or false for each state and action, in shape {shape}; "
            f"its shape is {array.shape}."
        )
    return array.astype(bool)
