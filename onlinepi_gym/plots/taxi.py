"""Gymnasium's Taxi, as its map for one passenger and destination."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP
from .grids import draw_grid

# A state numbers the taxi's row and column, the passenger and the destination.
SHAPE = (5, 5, 5, 4)
_MOVES = {
    "south": (1, 0),
    "north": (-1, 0),
    "east": (0, 1),
    "west": (0, -1),
    "pickup": (0, 0),
    "dropoff": (0, 0),
}
_STOPS = {"R": (0, 0), "G": (0, 4), "Y": (4, 0), "B": (4, 3)}
_STATES = np.arange(np.prod(SHAPE)).reshape(SHAPE)


def suits(mdp: FiniteMDP) -> bool:
    return mdp.n_states == _STATES.size and tuple(mdp.action_labels) == tuple(_MOVES)


def grid_at(state: int) -> Grid:
    """Return the states that have the same passenger and destination as this one."""
    _, _, passenger, destination = np.unravel_index(state, SHAPE)
    marks = np.full(SHAPE[:2], "")
    for letter, place in _STOPS.items():
        marks[place] = letter
    states = _STATES[:, :, passenger, destination]
    return Grid(states, marks, np.zeros(SHAPE[:2], bool), tuple(_MOVES.values()))


def errand(state: int) -> str:
    _, _, passenger, destination = np.unravel_index(state, SHAPE)
    places = [*(f"at {letter}" for letter in _STOPS), "in the taxi"]
    return f"The passenger is {places[passenger]}, bound for {list(_STOPS)[destination]}"


def walls(mdp: FiniteMDP) -> list[tuple[int, int]]:
    """Return the cells that have a wall on their east side, within the map."""
    table, states = sparse_form(mdp).table, grid_at(0).states
    east = list(_MOVES).index("east")
    found = []
    for (row, column), state in np.ndenumerate(states[:, :-1]):
        outcomes = table.outcomes(state * mdp.n_actions + east)
        if all(reached != states[row, column + 1] for _, reached, *_ in outcomes):
            found.append((row, column))
    return found


def draw_taxi(
    evaluated: EvaluatedPolicy, ax: Any, value_range: Any = None, state: int | None = None
) -> Any:
    """Draw the map of `state`, or else of the first state at which an episode may start."""
    mdp = evaluated.mdp
    shown = int(mdp.initial.argmax()) if state is None else state
    grid = grid_at(shown)
    ax = draw_grid(replace(evaluated, grid=grid), ax, value_range, state)
    for row, column in walls(mdp):
        ax.plot([column + 0.5] * 2, [row - 0.5, row + 0.5], color="black", lw=5)
        ax.plot([column + 0.5] * 2, [row - 0.5, row + 0.5], color="white", lw=1.5)
    for (row, column), action in np.ndenumerate(evaluated.policy[grid.states]):
        if grid.moves[action] == (0, 0):
            box = {"fc": "white", "ec": "none", "pad": 1}
            ax.text(column, row, list(_MOVES)[action], size=8, ha="center", bbox=box)
    ax.set(xlabel=errand(shown), xlim=(-0.5, 4.5), ylim=(4.5, -0.5))
    return ax
