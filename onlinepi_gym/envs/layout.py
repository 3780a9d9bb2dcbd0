"""Which envs are grids, and how their cells and actions look."""

from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array, Env
from ..support.wrappers import is_harmless, layers

ARROWS = {(0, -1): "←", (1, 0): "↓", (0, 1): "→", (-1, 0): "↑"}


class Grid(NamedTuple):
    """A grid whose cells are states.

    Attributes
    ----------
    states
        The state at each (row, column), or −1 for a wall.
    marks
        The letter at each, such as S, G or H, or "".
    idle
        Where no decision is ever made, as in a hole.
    moves
        The (rows down, columns right) of each action.
    """

    states: Array
    marks: Array
    idle: Array
    moves: tuple[tuple[int, int], ...]


def grid_of(env: Env) -> Grid | None:
    """Return the env's grid, or None if it is not known to be one."""
    *wrappers, core = layers(env)
    kinds = {kind.__name__ for kind in type(core).__mro__}
    if not all(map(is_harmless, wrappers)):
        return None
    if "FrozenLakeEnv" in kinds:
        marks = np.char.replace(core.desc.astype(str), "F", "")
        return _full_grid(marks, "HG", ((0, -1), (1, 0), (0, 1), (-1, 0)))
    if "CliffWalkingEnv" in kinds:
        marks = np.full(core.shape, "")
        marks[-1] = ["S", *"C" * (core.shape[1] - 2), "G"]
        return _full_grid(marks, "CG", ((-1, 0), (0, 1), (1, 0), (0, -1)))
    return None


def _full_grid(marks: Array, idle: str, moves: Any) -> Grid:
    states = np.arange(marks.size).reshape(marks.shape)
    return Grid(states, marks, np.isin(marks, list(idle)), moves)
