"""Problems on grids."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...mdp.grid import MOVES, Cells, Grid
from ...mdp.maps import read_map
from ...mdp.model import FiniteMDP
from ...support.types import PathLike
from . import problem, vector_entry_point

_TWO_ROUTES = """
gamma: 0.95
slip: 0.2
step: -0.02
........
.##.###.
.#....#.
S..HH..G
"""


@problem
def gridworld(
    *,
    map: PathLike | Sequence[str] = _TWO_ROUTES,
    slip: float | None = None,
    step_reward: float | None = None,
    rewards: Mapping[str, float] | None = None,
    gamma: float | None = None,
) -> FiniteMDP:
    """Walk a text map with walls, rewards and a slippery floor.

    `map` is a file, the text itself, or a list of rows. A state is a cell (row, column) that is not
    a wall, and the actions are left, down, right and up. A move goes to one side with probability
    `slip`, and pays `step_reward` plus the reward of the cell where it lands. G pays 1 and H pays
    −1, and both end the episode. The other arguments take the place of the map's own settings.
    """
    return FiniteMDP(read_map(_file_or_text(map), slip, step_reward, rewards, gamma))


def _file_or_text(map: PathLike | Sequence[str]) -> Path | str:
    """Return a `Path` if `map` names a file, and otherwise the map's text."""
    if isinstance(map, os.PathLike):
        return Path(map)
    if not isinstance(map, str):
        return "\n".join(map)
    if "\n" in map:
        return map
    # In a one-row map such as "S..G", what looks like an extension is made of cells.
    has_extension = Path(map).suffix.strip(".SGH#") != ""
    # Unlike Path.is_file, this does not raise for a row that is longer than a file name may be.
    return Path(map) if has_extension or os.path.isfile(map) else map


@problem
def sutton_gridworld(
    *, a_reward: float = 10.0, b_reward: float = 5.0, gamma: float = 0.9
) -> FiniteMDP:
    """The 5×5 grid with two jumps: Sutton and Barto's Example 3.5.

    Any move from A jumps to the bottom row for `a_reward`, and any from B to the middle row for
    `b_reward`. A move off the grid stays, and pays −1. The start is uniform, and nothing ends.
    The optimal values of the top row are 22.0, 24.4, 22.0, 19.4 and 17.5.
    """
    marks = np.full((5, 5), "")
    marks[0, 1] = "A"
    marks[0, 3] = "B"
    grid = Grid.of(marks)
    reached = grid.neighbours()
    rewards = np.where(reached == np.arange(25)[:, None], -1.0, 0.0)
    state_a, state_b = grid.states[0, 1], grid.states[0, 3]
    reached[state_a] = grid.states[4, 1]
    rewards[state_a] = a_reward
    reached[state_b] = grid.states[2, 3]
    rewards[state_b] = b_reward
    return FiniteMDP.from_arrays(
        np.eye(25)[reached],
        rewards,
        gamma=gamma,
        state_labels=Cells(grid),
        action_labels=list(MOVES),
    )


gridworld_vector = vector_entry_point(gridworld)
sutton_gridworld_vector = vector_entry_point(sutton_gridworld)
