"""The frames of an off-line method."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...dp.finite_horizon import FiniteHorizonSolution
from ...dp.operators import q_factors
from ...dp.textbook import Iterate, iterates
from ...mdp.base import sparse_form
from ...mdp.display import worded
from ...mdp.grid import Grid
from ...mdp.model import FiniteMDP
from ...mdp.transforms import ordinary
from ..schedule import spread_steps
from .boards import TableBoard
from .frames import MAX_NOTES, Frame, PageData, most_frames, text

MAX_ITERATIONS = 2_000

_ABOUT_POLICY_ITERATION = (
    "Each iterate shows a policy with its exact values. The next policy takes the best Q-factor at "
    "every state where that is strictly better."
)
_ABOUT_OTHERS = (
    "The iterates start from values of 0. Each shows the new values, and the actions that attained "
    "them. The Q-factors follow from the values shown, and are what the next iteration compares."
)
_ABOUT_STAGES = (
    "Backward induction starts at the last step. Each stage shows the optimal values and actions "
    "with that many steps left."
)


def frames_of_method(mdp: FiniteMDP, grid: Grid | None, method: str, start: Any) -> dict[str, Any]:
    """Show the textbook's iterates. They are computed twice, as the first pass counts them."""
    count = sum(1 for _ in islice(iterates(mdp, method, start), MAX_ITERATIONS))
    name = method.replace("_", " ").replace("gauss seidel", "Gauss-Seidel iteration")
    name = name[0].upper() + name[1:]
    about = _ABOUT_POLICY_ITERATION if method == "policy_iteration" else _ABOUT_OTHERS
    if start is not None:
        about = about.replace("from values of 0", "from the given values")
    if count == MAX_ITERATIONS:
        about += f" It was stopped after {count:,} iterations."
    titles = (f"{name}, iterate {number:,} of {count:,}" for number in range(1, count + 1))
    return _frames(mdp, grid, about, count, zip(titles, iterates(mdp, method, start), strict=False))


def frames_of_stages(
    mdp: FiniteMDP, grid: Grid | None, solution: FiniteHorizonSolution
) -> dict[str, Any]:
    horizon = len(solution.policy)

    def stages() -> Iterator[tuple[str, Iterate]]:
        for time in reversed(range(horizon)):
            q = q_factors(ordinary(mdp), solution.values[time + 1])
            title = f"Steps left: {horizon - time:,} of {horizon:,}"
            yield title, Iterate(solution.values[time], solution.policy[time], q)

    return _frames(mdp, grid, _ABOUT_STAGES, horizon, stages())


def _frames(
    mdp: FiniteMDP, grid: Grid | None, about: str, count: int, steps: Iterable[tuple[str, Iterate]]
) -> dict[str, Any]:
    board = TableBoard(mdp, grid)
    page_data = PageData(mdp.in_costs, worded(about, mdp.in_costs) + board.note, "Q-factor")
    kept = set(spread_steps(count - 1, most_frames(mdp.n_states, mdp.n_actions)))
    before = None
    for number, (title, iterate) in enumerate(steps):
        if number in kept:
            view = board.view(page_data, iterate.policy, iterate.values, iterate.q_factors)
            page_data.frames.append(Frame(title, view))
            if before is not None:
                _describe_changes(page_data.frames[-1], board, before, iterate)
            before = iterate
    return page_data.to_json(board.to_json())


def _describe_changes(frame: Frame, board: TableBoard, before: Iterate, now: Iterate) -> None:
    mdp = board.mdp
    has_changed = (before.policy != now.policy) & ~sparse_form(mdp).terminal
    changed = np.flatnonzero(has_changed)
    frame.switched = np.flatnonzero(has_changed[board.shown]).tolist()
    largest = float(np.abs(now.values - before.values).max())
    frame.notes.append(
        f"Since the frame before, the action has changed at {len(changed):,} of the states. "
        + worded(f"The largest change of a value is {largest:.3g}.", mdp.in_costs)
    )
    for x in changed[:MAX_NOTES].tolist():
        old, new = (text(mdp.action_labels[one.policy[x]]) for one in (before, now))
        frame.notes.append(f"At {text(mdp.state_labels[x])}: from {old} to {new}.")
