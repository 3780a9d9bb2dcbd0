"""Problems with γ = 1."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...mdp.grid import MOVES, Cells, Grid
from ...mdp.model import FiniteMDP
from ...mdp.outcomes import read_outcomes
from ...support.checks import share, whole_number
from . import check_model_size, problem, reward_if, vector_entry_point


@problem
def gambler(*, goal: int = 100, win: float = 0.4, gamma: float = 1.0) -> FiniteMDP:
    """Stake money on a coin until ruin or the goal: Sutton and Barto's Example 4.3.

    The state is the capital, and the action the stake, from 1 up to what the gambler has or lacks.
    Reaching the goal pays 1. The start is uniform. The optimal values of 25, 50 and 75 are 0.16,
    0.4 and 0.64.
    """
    goal = whole_number("goal", goal, 2)
    n_stakes = goal**2 // 4  # Over all capitals. Each stake is won or lost.
    check_model_size(f"{goal=}", n_states=goal + 1, n_outcomes=2 * n_stakes)
    win = share("win", win)

    def outcomes(capital: int, stake: int) -> list[tuple[float, int, float, bool]]:
        if capital in (0, goal):
            return [(1, capital, 0, True)]
        won, lost = capital + stake, capital - stake
        reward = 1 if won == goal else 0
        return [(win, won, reward, won == goal), (1 - win, lost, 0, lost == 0)]

    start = dict.fromkeys(range(goal + 1), 1 / (goal - 1))
    start[0] = start[goal] = 0.0
    return FiniteMDP.from_function(
        outcomes,
        start=start,
        actions=lambda capital: range(1, max(min(capital, goal - capital), 1) + 1),
        gamma=gamma,
    )


@problem
def four_by_three(
    *, step_reward: float = -0.04, slip: float = 0.2, gamma: float = 1.0
) -> FiniteMDP:
    """Russell and Norvig's 4×3 grid.

    A move pays `step_reward`, and goes to one side with probability `slip`. Any action at G pays 1
    and at H −1, and ends the episode. The start is at the bottom left. The optimal values of the
    top row are 0.812, 0.868, 0.918 and 1.
    """
    slip = share("slip", slip)
    grid = Grid.of(np.array([["", "", "", "G"], ["", "#", "", "H"], ["S", "", "", ""]]), "GH")
    marks = grid.marks[grid.states >= 0]
    exits = {"G": 1, "H": -1}
    turns = {0: 1 - slip, 1: slip / 2, -1: slip / 2}

    def outcomes(x: int, reached: Any, move: int) -> list[tuple[float, int, float, bool]]:
        if marks[x] in exits:
            return [(1, x, exits[marks[x]], True)]
        return [(p, reached[(move + turn) % 4], step_reward, False) for turn, p in turns.items()]

    table = [
        [outcomes(x, row, move) for move in range(4)] for x, row in enumerate(grid.neighbours())
    ]
    draft = replace(
        read_outcomes(table),
        gamma=gamma,
        initial=np.where(marks == "S", 1.0, 0.0),
        state_labels=Cells(grid),
        action_labels=list(MOVES),
    )
    return FiniteMDP(draft)


@problem
def deep_sea(*, size: int = 10, seed: int | None = 0, gamma: float = 1.0) -> FiniteMDP:
    """Dive for a treasure that only one path reaches: bsuite's test of exploration.

    A state is (depth, column), from (0, 0). Each step sinks one row, and goes left for nothing or
    right at a cost of 0.01 / `size`. Going right at every step pays 1 at the bottom, so the
    optimal value is 0.99. Which action goes right at each state is drawn from `seed`; with None it
    is always b.
    """
    size = whole_number("size", size, 1)
    n_states = (size + 1) * (size + 2) // 2  # A triangle, with a last row where the dive ends.
    check_model_size(f"{size=}", n_states=n_states, n_outcomes=2 * n_states)
    draws = np.random.default_rng(seed).integers(2, size=(size, size))

    def outcomes(state: tuple[int, int], action: str) -> list[tuple[float, Any, float, bool]]:
        depth, column = state
        right_action = "b" if seed is None or draws[state] else "a"
        is_right = action == right_action
        treasure = 1 if column == size - 1 else 0
        reward = reward_if(is_right, treasure - 0.01 / size)
        reached = (depth + 1, column + 1 if is_right else max(column - 1, 0))
        return [(1, reached, reward, depth == size - 1)]

    return FiniteMDP.from_function(outcomes, start=[(0, 0)], actions=["a", "b"], gamma=gamma)


gambler_vector = vector_entry_point(gambler)
four_by_three_vector = vector_entry_point(four_by_three)
deep_sea_vector = vector_entry_point(deep_sea)
