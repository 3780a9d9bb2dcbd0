"""Models from and to the arrays that other toolboxes use."""

from dataclasses import replace
from typing import Any, NamedTuple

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
    is_sparse_list,
    nonzero,
    parse_axes,
    read_entries,
)
from .layouts import choose_layout
from .table import Draft, Table, checked_labels, empty_mask, executed_pairs
from .terminals import Terminals, read_terminals, warn_of_unpaid, with_terminal_values

_FORBIDDING = {"rewards": -np.inf, "costs": np.inf}  # The amount that forbids an action.


class Options(NamedTuple):
    """The arguments that `FiniteMDP.from_arrays` and `FiniteMDP.from_pairs` share."""

    gamma: float
    initial: Any
    terminal: Any
    terminal_values: Any
    state_labels: Any
    action_labels: Any

    def with_checked_labels(self, n_states: int, n_actions: int) -> Options:
        return self._replace(
            state_labels=checked_labels("state_labels", self.state_labels, n_states),
            action_labels=checked_labels("action_labels", self.action_labels, n_actions),
        )

    def added_to(self, draft: Draft, terminals: Terminals) -> Draft:
        return replace(
            draft,
            gamma=self.gamma,
            initial=self.initial,
            terminal=terminals.mask,
            state_labels=self.state_labels,
            action_labels=self.action_labels,
        )


def read_arrays(
    transitions: Any,
    rewards: Any,
    costs: Any,
    axes: str | None,
    mask: Any,
    durations: Any,
    options: Options,
) -> Draft:
    """Read the arguments of `FiniteMDP.from_arrays`."""
    name, amounts = _rewards_or_costs(rewards, costs)
    layout = None if axes is None else parse_axes(axes)
    readings = {
        entries.layout: entries for entries in read_entries("transitions", transitions, layout)
    }
    first = next(iter(readings.values()))  # They all have the same numbers of states and actions.
    all_actions = ~empty_mask(first.n_states, first.n_actions)
    mask = all_actions if mask is None else _checked_mask(mask, all_actions.shape)
    options = options.with_checked_labels(*mask.shape)
    terminals = read_terminals(options.terminal, options.terminal_values, options.state_labels)
    drafts = {
        layout: options.added_to(_draft(entries, name, amounts, mask, durations), terminals)
        for layout, entries in readings.items()
    }
    layout = choose_layout(drafts)
    draft = drafts[layout]
    if terminals.mask.any():
        warn_of_unpaid(
            draft, terminals, _states_with_amounts(readings[layout], name, amounts, mask)
        )
    return with_terminal_values(draft, terminals)


def read_pairs(
    states: Any, actions: Any, transitions: Any, rewards: Any, costs: Any, options: Options
) -> Draft:
    """Read the arguments of `FiniteMDP.from_pairs`."""
    name, amounts = _rewards_or_costs(rewards, costs)
    rows = transitions if sp.issparse(transitions) else number_array("transitions", transitions)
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
    allowed[states, actions] = amounts != _FORBIDDING[name]
    (row_of_outcome, next_state), probability = nonzero(rows)
    draft = Draft(
        allowed,
        pair=pair[row_of_outcome],
        probability=probability,
        next_state=next_state,
        amount=amounts[row_of_outcome],
        terminated=np.zeros(len(probability), dtype=bool),
        in_costs=name == "costs",
    )
    options = options.with_checked_labels(*allowed.shape)
    terminals = read_terminals(options.terminal, options.terminal_values, options.state_labels)
    draft = options.added_to(draft, terminals)
    warn_of_unpaid(draft, terminals, _any_by_state(states[_is_payment(name, amounts)], n_states))
    return with_terminal_values(draft, terminals)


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


def _draft(entries: Entries, name: str, amounts: Any, mask: Bools, durations: Any) -> Draft:
    """Join the transitions to their rewards or costs, and find the actions that are allowed."""
    allowed = mask.copy()
    amount, by_pair = _amounts(name, amounts, entries)
    forbidden_amount = _FORBIDDING[name]
    has_outcomes = np.bincount(entries.pair, minlength=allowed.size).reshape(allowed.shape) > 0
    if by_pair is not None:
        allowed &= by_pair != forbidden_amount
    else:  # A pair is forbidden if it has outcomes, and all have the forbidden amount.
        n_usable = np.bincount(entries.pair[amount != forbidden_amount], minlength=allowed.size)
        allowed &= ~has_outcomes | (n_usable.reshape(allowed.shape) > 0)
    if entries.layout == NEXT_FIRST:
        allowed &= has_outcomes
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


def _states_with_amounts(entries: Entries, name: str, amounts: Any, mask: Bools) -> Bools:
    """Find the states where some action is given a reward or cost other than 0.

    A terminal state's row may be all zeros, so a pair with no outcomes is taken to stay in place.
    """
    empty_pairs = np.flatnonzero(np.bincount(entries.pair, minlength=mask.size) == 0)
    entries = entries._replace(
        pair=np.concatenate([entries.pair, empty_pairs]),
        next_state=np.concatenate([entries.next_state, empty_pairs // entries.n_actions]),
        value=np.concatenate([entries.value, np.ones(len(empty_pairs))]),
    )
    amount, _ = _amounts(name, amounts, entries)
    # What a masked action is given does not count, unless the state has no other action.
    counted_pairs = (mask | ~mask.any(axis=1, keepdims=True)).ravel()
    counted = counted_pairs[entries.pair] & _is_payment(name, amount)
    return _any_by_state(entries.pair[counted] // entries.n_actions, entries.n_states)


def _is_payment(name: str, amount: Array) -> Bools:
    """Tell real rewards or costs from zeros, blanks, and the marks of forbidden actions."""
    return np.asarray((amount != 0) & (amount != _FORBIDDING[name]) & ~np.isnan(amount))


def _any_by_state(states: Array, n_states: int) -> Bools:
    """Return a mask that is true at `states`."""
    return np.bincount(states, minlength=n_states) > 0


def _rewards_or_costs(rewards: Any, costs: Any) -> tuple[str, Any]:
    if (rewards is None) == (costs is None):
        raise ValueError("Give either rewards or costs, and not both.")
    return ("rewards", rewards) if costs is None else ("costs", costs)


def _amounts(name: str, given: Any, entries: Entries) -> tuple[Array, Array | None]:
    """Return the reward or cost of each outcome, and of each pair if it was given by pair."""
    n_states, n_actions = entries.n_states, entries.n_actions
    state_shape = (n_states,)
    pair_shape = (n_states, n_actions)
    if sp.issparse(given) and given.shape in (pair_shape, state_shape):
        given = given.toarray()
    if sp.issparse(given) or is_sparse_list(given):
        [by_outcome] = read_entries(name, given, entries.layout)
        return _lookup(name, by_outcome, entries), None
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
