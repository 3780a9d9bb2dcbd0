"""States that are the cells of a grid."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array, Ints

WALL = "#"
MOVES = {"left": (0, -1), "down": (1, 0), "right": (0, 1), "up": (-1, 0)}
ARROWS = dict(zip(MOVES.values(), "←↓→↑", strict=True))


class Grid(NamedTuple):
    """A grid whose cells are states.

    Attributes
    ----------
    states
        The state at each (row, column), or −1 for a wall.
    marks
        The letter at each, such as S, G or H, or "".
    idle
        Where no decision is ever made, as in a wall or a hole.
    moves
        The (rows down, columns right) of each action.
    """

    states: Array
    marks: Array
    idle: Array
    moves: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, marks: Array, idle: str = "", moves: Sequence[str] = tuple(MOVES)) -> Grid:
        """Number the cells that are not walls, row by row.

        `idle` lists the letters of the cells where no decision is made, and `moves` names each
        action's direction.
        """
        is_floor = marks != WALL
        states = np.where(is_floor, is_floor.cumsum(dtype=np.int32).reshape(marks.shape) - 1, -1)
        return cls(states, marks, np.isin(marks, [WALL, *idle]), tuple(MOVES[m] for m in moves))

    def neighbours(self) -> Ints:
        """Return the state that each move leads to from each state. A wall or an edge stops it."""
        padded = np.pad(self.states, 1, constant_values=-1)  # A border of walls.
        rows, columns = np.nonzero(self.states >= 0)
        found = np.stack([padded[rows + 1 + r, columns + 1 + c] for r, c in self.moves], axis=1)
        return np.where(found >= 0, found, self.states[rows, columns, None])


class Cells(Sequence[Hashable]):
    """The labels (row, column) of a grid's states, made as they are read."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._places = np.argwhere(grid.states >= 0).astype(np.int32)

    def __getitem__(self, index: Any) -> Any:
        places = self._places[index].tolist()
        return tuple(map(tuple, places)) if isinstance(index, slice) else tuple(places)

    def __len__(self) -> int:
        return len(self._places)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self[:] == tuple(other)

    def __repr__(self) -> str:
        return f"<the {len(self):,} cells (row, column) of a grid>"
