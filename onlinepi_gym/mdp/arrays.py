"""Models from and to the arrays that other toolboxes use."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..support.checks import index_array, number_array, unknown
from ..support.limits import enforce
from ..support.types import Array, Bools
from .table import Draft, Table, empty_mask, executed_pairs

AXES = ("state", "action", "next")
_BY_ACTION = ("action", "state", "next")
_NEXT_FIRST = ("next", "state", "action")
_LAYOUTS = {AXES: "QuantEcon, seals", _BY_ACTION: "pymdptoolbox", _NEXT_FIRST: "matrix-mdp-gym"}


class _Entries(NamedTuple):
    """The non-zero entries of a three-way array, with the axes in the order of `AXES`."""

    n_states: int
    n_actions: int
    pair: Array
    next_state: Array
    value: Array
    layout: tuple[str, ...]


def read_arrays(
    transitions: Any, rewards: Any, costs: Any, axes: str | None, mask: Any, durations: Any
) -> Draft:
    """Read the arguments of `FiniteMDP.from_arrays`."""
    name, amounts = _rewards_or_costs(rewards, costs)
    entries = _entries("transitions", transitions, None if axes is None else _parse_axes(axes))
    allowed = ~empty_mask(entries.n_states, entries.n_actions)
    amount, by_pair = _amounts(name, amounts, entries)
    forbidden_amount = np.inf if name == "costs" else -np.inf
    has_outcomes = np.bincount(entries.pair, minlength=allowed.size).reshape(allowed.shape) > 0
    if by_pair is not None:
        allowed &= by_pair != forbidden_amount
    else:  # A pair is forbidden if it has outcomes, and all have the forbidden amount.
        n_usable = np.bincount(entries.pair[amount != forbidden_amount], minlength=allowed.size)
        allowed &= ~has_outcomes | (n_usable.reshape(allowed.shape) > 0)
    if entries.layout == _NEXT_FIRST:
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
    rows = transitions if _is_sparse(transitions) else number_array("transitions", transitions)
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
    (row_of_outcome, next_state), probability = _nonzero(rows)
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
    layout = _parse_axes(axes)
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
    if layout == _BY_ACTION:
        return [rows[action::n_actions] for action in range(n_actions)], rewards
    if layout == AXES:
        return rows, rewards
    raise ValueError("With sparse=True, axes must be 'state,action,next' or 'action,state,next'.")


def _rewards_or_costs(rewards: Any, costs: Any) -> tuple[str, Any]:
    if (rewards is None) == (costs is None):
        raise ValueError("Give either rewards or costs, and not both.")
    return ("rewards", rewards) if costs is None else ("costs", costs)


def _parse_axes(axes: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in str(axes).split(","))
    for name in names:
        if name not in AXES:
            raise ValueError(unknown("name in axes", name, AXES))
    if sorted(names) != sorted(AXES):
        raise ValueError(f"axes must name state, action and next once each, not {axes!r}.")
    return names


def _is_sparse(value: Any) -> bool:
    return sp.issparse(value)


def _is_sparse_list(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    return is_list and any(_is_sparse(item) for item in value)


def _nonzero(array: Any) -> tuple[tuple[Array, ...], Array]:
    """Return the coordinates and values of the non-zero entries, dense or sparse."""
    if not _is_sparse(array):
        where = np.nonzero(array)
        return where, array[where]
    coo = array.tocoo()
    keep = coo.data != 0
    coords = tuple(axis[keep] for axis in coo.coords)
    return coords, number_array("A sparse matrix", coo.data[keep])


def _nonzero_of_list(matrices: list[Any]) -> tuple[tuple[Array, ...], Array]:
    """Do as `_nonzero` for a list of matrices. The first coordinate is the index in the list."""
    coords, values = zip(*map(_nonzero, matrices), strict=True)
    counts = [len(value) for value in values]
    index = np.repeat(np.arange(len(matrices), dtype=np.int32), counts)
    rows = np.concatenate([row for row, _ in coords])
    columns = np.concatenate([column for _, column in coords])
    return (index, rows, columns), np.concatenate(values)


def _entries(name: str, array: Any, layout: tuple[str, ...] | None) -> _Entries:
    """Read the non-zero entries of an array in any of the forms that `transitions` may have."""
    shape: tuple[int, ...]
    if _is_sparse_list(array):
        matrices = [item if _is_sparse(item) else number_array(name, item) for item in array]
        if layout is not None and layout[0] != "action":
            raise ValueError(
                f"{name} is a list with a matrix for each action, so axes must start with action."
            )
        if len({matrix.shape for matrix in matrices}) != 1 or matrices[0].ndim != 2:
            raise ValueError(f"The matrices in {name} must all have the shape (states, states).")
        layout = layout or _BY_ACTION
        shape = (len(matrices), *matrices[0].shape)
        coords, value = _nonzero_of_list(matrices)
    else:
        array = array if _is_sparse(array) else np.atleast_1d(number_array(name, array))
        shape = array.shape
        coords, value = _nonzero(array)
        if _is_sparse(array) and array.ndim == 2:
            layout, shape = _stacked_shape(name, shape, layout)
            coords = (*np.divmod(coords[0], shape[1]), coords[1])
    if len(shape) != 3:
        raise ValueError(
            f"{name} must have three axes (state, action, next); its shape is {shape}."
        )
    layout = layout or _infer_layout(shape)
    state, action, next_state = (layout.index(axis) for axis in AXES)
    if shape[state] != shape[next_state]:
        raise ValueError(
            f"With axes {','.join(layout)!r}, {name} of shape {shape} has {shape[state]} states "
            f"but {shape[next_state]} next states."
        )
    dtype = np.int32 if shape[state] * shape[action] < 2**31 else np.int64
    pair = coords[state].astype(dtype) * shape[action] + coords[action].astype(dtype)
    return _Entries(shape[state], shape[action], pair, coords[next_state], value, layout)


def _stacked_shape(
    name: str, shape: tuple[int, ...], layout: tuple[str, ...] | None
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Read one sparse matrix with a row for each pair as a three-way array."""
    n_rows, n_states = shape
    if n_states == 0 or n_rows % n_states:
        raise ValueError(
            f"A sparse {name} of shape {shape} is not one row for each state and action. "
            "For rows with s_indices and a_indices, use FiniteMDP.from_pairs."
        )
    if layout == AXES:
        return AXES, (n_states, n_rows // n_states, n_states)
    if layout == _BY_ACTION or n_rows == n_states:
        return _BY_ACTION, (n_rows // n_states, n_states, n_states)
    raise ValueError(
        f"The order of the rows of {name} is ambiguous. Pass axes='state,action,next' if each "
        "state's actions are together, or axes='action,state,next' if each action's states are."
    )


def _infer_layout(shape: tuple[int, ...]) -> tuple[str, ...]:
    fits = [axes for axes in _LAYOUTS if shape[axes.index("state")] == shape[axes.index("next")]]
    if len(fits) == 1 or shape == (1, 1, 1):
        return fits[0]
    if not fits:
        raise ValueError(f"transitions has shape {shape}, but two of its axes must be the states.")
    options = "; ".join(f"axes={','.join(axes)!r} ({_LAYOUTS[axes]})" for axes in fits)
    raise ValueError(f"The shape {shape} of transitions is ambiguous. Pass one of: {options}.")


def _amounts(name: str, given: Any, entries: _Entries) -> tuple[Array, Array | None]:
    """Return the reward or cost of each outcome, and of each pair if it was given by pair."""
    n_states, n_actions = entries.n_states, entries.n_actions
    state_shape = (n_states,)
    pair_shape = (n_states, n_actions)
    if _is_sparse(given) and given.shape in (pair_shape, state_shape):
        given = given.toarray()
    if _is_sparse(given) or _is_sparse_list(given):
        return _lookup(name, _entries(name, given, entries.layout), entries), None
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


def _lookup(name: str, amounts: _Entries, entries: _Entries) -> Array:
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
