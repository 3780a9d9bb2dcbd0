"""The non-zero entries of a three-way array, dense or sparse, with its axes in any order."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..support.checks import number_array, unknown
from ..support.types import Array

Layout = tuple[str, ...]

AXES = ("state", "action", "next")
BY_ACTION = ("action", "state", "next")
NEXT_FIRST = ("next", "state", "action")
_ACTION_LAST = ("state", "next", "action")
LAYOUTS: dict[Layout, str] = {
    AXES: "QuantEcon, seals",
    BY_ACTION: "pymdptoolbox",
    NEXT_FIRST: "matrix-mdp-gym",
    _ACTION_LAST: "R, MATLAB",
}


class Entries(NamedTuple):
    """The non-zero entries of a three-way array, with the axes in the order of `AXES`."""

    n_states: int
    n_actions: int
    pair: Array
    next_state: Array
    value: Array
    layout: Layout


def parse_axes(axes: str) -> Layout:
    names = tuple(name.strip() for name in str(axes).split(","))
    for name in names:
        if name not in AXES:
            raise ValueError(unknown("name in axes", name, AXES))
    if sorted(names) != sorted(AXES):
        raise ValueError(f"axes must name state, action and next once each, not {axes!r}.")
    return names


def is_sparse_list(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    return is_list and any(issparse(item) for item in value)


def nonzero(array: Any) -> tuple[tuple[Array, ...], Array]:
    """Return the coordinates and values of the non-zero entries, dense or sparse."""
    if not issparse(array):
        where = np.nonzero(array)
        return where, array[where]
    coo = array.tocoo()
    keep = coo.data != 0
    coords = tuple(axis[keep] for axis in coo.coords)
    return coords, number_array("A sparse matrix", coo.data[keep])


def _nonzero_of_list(matrices: list[Any]) -> tuple[tuple[Array, ...], Array]:
    """Do as `nonzero` for a list of matrices. The first coordinate is the index in the list."""
    coords, values = zip(*map(nonzero, matrices), strict=True)
    counts = [len(value) for value in values]
    index = np.repeat(np.arange(len(matrices), dtype=np.int32), counts)
    rows = np.concatenate([row for row, _ in coords])
    columns = np.concatenate([column for _, column in coords])
    return (index, rows, columns), np.concatenate(values)


def read_entries(name: str, array: Any, layout: Layout | None) -> list[Entries]:
    """Read the non-zero entries of an array in any of the forms that `transitions` may have.

    Without a `layout`, there is one result for each known layout that fits the shape.
    """
    shape: tuple[int, ...]
    if is_sparse_list(array):
        matrices = [item if issparse(item) else number_array(name, item) for item in array]
        if layout is not None and layout[0] != "action":
            raise ValueError(
                f"{name} is a list with a matrix for each action, so axes must start with action."
            )
        if len({matrix.shape for matrix in matrices}) != 1 or matrices[0].ndim != 2:
            raise ValueError(f"The matrices in {name} must all have the shape (states, states).")
        layout = layout or BY_ACTION
        shape = (len(matrices), *matrices[0].shape)
        coords, value = _nonzero_of_list(matrices)
    else:
        array = array if issparse(array) else np.atleast_1d(number_array(name, array))
        shape = array.shape
        coords, value = nonzero(array)
        if issparse(array) and array.ndim == 2:
            layout, shape = _stacked_shape(name, shape, layout)
            coords = (*np.divmod(coords[0], shape[1]), coords[1])
    if len(shape) != 3:
        raise ValueError(
            f"{name} must have three axes (state, action, next); its shape is {shape}."
        )
    layouts = [layout] if layout else _fitting_layouts(shape)
    return [_in_layout(name, shape, coords, value, layout) for layout in layouts]


def _in_layout(
    name: str, shape: tuple[int, ...], coords: tuple[Array, ...], value: Array, layout: Layout
) -> Entries:
    state, action, next_state = (layout.index(axis) for axis in AXES)
    if shape[state] != shape[next_state]:
        raise ValueError(
            f"With axes {','.join(layout)!r}, {name} of shape {shape} has {shape[state]} states "
            f"but {shape[next_state]} next states."
        )
    dtype = np.int32 if shape[state] * shape[action] < 2**31 else np.int64
    pair = coords[state].astype(dtype) * shape[action] + coords[action].astype(dtype)
    return Entries(shape[state], shape[action], pair, coords[next_state], value, layout)


def _stacked_shape(
    name: str, shape: tuple[int, ...], layout: Layout | None
) -> tuple[Layout, tuple[int, ...]]:
    """Read one sparse matrix with a row for each pair as a three-way array."""
    n_rows, n_states = shape
    if n_states == 0 or n_rows % n_states:
        raise ValueError(
            f"A sparse {name} of shape {shape} is not one row for each state and action. "
            "For rows with s_indices and a_indices, use FiniteMDP.from_pairs."
        )
    if layout == AXES:
        return AXES, (n_states, n_rows // n_states, n_states)
    if layout == BY_ACTION or n_rows == n_states:
        return BY_ACTION, (n_rows // n_states, n_states, n_states)
    raise ValueError(
        f"The order of the rows of {name} is ambiguous. Pass axes='state,action,next' if each "
        "state's actions are together, or axes='action,state,next' if each action's states are."
    )


def _fitting_layouts(shape: tuple[int, ...]) -> list[Layout]:
    fits = [axes for axes in LAYOUTS if shape[axes.index("state")] == shape[axes.index("next")]]
    if not fits:
        raise ValueError(f"transitions has shape {shape}, but two of its axes must be the states.")
    return fits
