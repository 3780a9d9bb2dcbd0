"""Where the page draws each state: on a map, along a line, in a graph, or else in rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mdp.grid import ARROWS, Grid
from ...mdp.model import FiniteMDP
from .. import taxi
from ..action_map import positions_of
from ..line import lie_on_a_line
from .frames import text

_ALWAYS_A_GRAPH = 6
_MAX_IN_A_GRAPH = 12
_MAX_COLUMNS = 40
_LEAST_FILLED = 0.15  # The share of a map's cells that are states.
_ROW_SHAPE = 1.6  # Tiles in rows are this much wider than high.

Layout = dict[str, Any]


def of_a_model(
    mdp: FiniteMDP, shown: list[int], grid: Grid | None, values: Sequence[float]
) -> Layout:
    """Place some states of a model. Their `values` tell whether their order means anything."""
    labels = [mdp.state_labels[state] for state in shown]
    if grid is not None:
        return _on_grids([grid], mdp, shown)
    if taxi.suits(mdp):
        firsts = range(math.prod(taxi.SHAPE[2:]))
        layout = _on_grids([taxi.grid_at(state) for state in firsts], mdp, shown)
        return layout | {"layerNames": list(map(taxi.errand, firsts)), "walls": taxi.walls(mdp)}
    is_graph = len(labels) <= _MAX_IN_A_GRAPH and not lie_on_a_line(labels, values)
    if is_graph or len(labels) <= _ALWAYS_A_GRAPH:
        return {"kind": "graph"}
    return of_labels(labels, values, ())


def of_labels(labels: Sequence[Any], values: Sequence[float], names: Sequence[str]) -> Layout:
    """Place states by their labels. `names` are those of a label's parts, if it has any."""
    if len(labels) > 1 and lie_on_a_line(labels, values) and np.isfinite(labels).all():
        return {"kind": "line", "x": list(map(float, labels))}
    return _by_parts(labels, names) or _in_rows(labels)


def _on_grids(grids: list[Grid], mdp: FiniteMDP, shown: list[int]) -> Layout:
    """Each grid is a layer, of which the page shows one at a time."""
    cells = {}
    for layer, grid in enumerate(grids):
        for row, column in np.argwhere(np.isin(grid.states, shown)).tolist():
            mark, is_idle = text(grid.marks[row, column]), grid.idle.item(row, column)
            cells[grid.states.item(row, column)] = (row, column), layer, mark, is_idle
    places, layers, marks, idle = zip(*(cells[state] for state in shown), strict=True)
    corner, shape = np.zeros(2, int), np.array(grids[0].states.shape)
    if len(shown) < mdp.n_states:
        corner, shape = np.min(places, axis=0), np.ptp(places, axis=0) + 1
    moves = zip(mdp.action_labels, grids[0].moves, strict=True)
    return {
        "kind": "grid",
        "shape": shape.tolist(),
        "places": (places - corner).tolist(),
        "numbers": shown,
        "layers": layers,
        "marks": marks,
        "idle": idle,
        "arrows": {text(action): ARROWS[move] for action, move in moves if move in ARROWS},
    }


def _by_parts(labels: Sequence[Any], names: Sequence[str]) -> Layout | None:
    """Put the two most varied parts up and across, and make a layer of each value of the rest."""
    if not all(isinstance(label, tuple) for label in labels):
        return None
    if len({len(label) for label in labels}) != 1 or len(labels[0]) < 2:
        return None
    parts = [positions_of(part) for part in zip(*labels, strict=True)]
    up, across = sorted(sorted(range(len(parts)), key=lambda part: -len(parts[part]))[:2])
    others = [part for part in range(len(parts)) if part not in (up, across)]
    rests = [tuple(label[part] for part in others) for label in labels]
    rows, columns, layers = parts[up], parts[across], positions_of(rests)
    is_sparse = len(labels) < _LEAST_FILLED * len(rows) * len(columns) * len(layers)
    if is_sparse or max(len(rows), len(columns)) > _MAX_COLUMNS:
        return None
    if len(names) != len(parts):
        names = [f"part {part + 1}" for part in range(len(parts))]

    def layer_name(rest: tuple[Any, ...]) -> str:
        held = zip(others, rest, strict=True)
        return text("Where " + ", ".join(f"{names[part]} is {value}" for part, value in held))

    return {
        "kind": "map",
        "shape": (len(rows), len(columns)),
        "places": [(len(rows) - 1 - rows[label[up]], columns[label[across]]) for label in labels],
        "layers": [layers[rest] for rest in rests],
        "layerNames": list(map(layer_name, layers)) if len(layers) > 1 else None,
        "rows": {"name": text(names[up]), "ticks": list(map(text, reversed(rows)))},
        "columns": {"name": text(names[across]), "ticks": list(map(text, columns))},
    }


def _in_rows(labels: Sequence[Any]) -> Layout:
    in_a_row = max(math.ceil(math.sqrt(_ROW_SHAPE * len(labels))), 1)
    rank_of = positions_of(labels)
    return {
        "kind": "rows",
        "shape": (math.ceil(len(labels) / in_a_row), in_a_row),
        "places": [divmod(rank_of[label], in_a_row) for label in labels],
    }
