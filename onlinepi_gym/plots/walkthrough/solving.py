"""The frames of an off-line method: one of the textbook's, or the user's own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...dp.finite_horizon import FiniteHorizonSolution
from ...dp.operators import q_factors
from ...dp.textbook import Iterate, iterates
from ...mdp.base import sparse_form
from ...mdp.display import worded
from ...mdp.grid import Grid
from ...mdp.model import FiniteMDP
from ...mdp.transforms import ordinary
from ...support.types import Floats
from ..schedule import spread_steps
from .boards import TableBoard
from .frames import Frame, PageData, most_frames, some_of, text
from .own_iterates import greedy, read_iterate

MAX_ITERATIONS = 2_000

_ABOUT_POLICY_ITERATION = (
    "Each iterate shows a policy with its exact values. The next policy takes the best Q-factor at "
    "every state where that is strictly better."
)
_ABOUT_OTHERS = (
    "The iterates start from values of 0. The Q-factors follow from the values shown, and each "
    "state shows the action with the best of them."
)
_ABOUT_OWN = (
    "Where only values were given, the Q-factors follow from them. Where no policy was given, each "
    "state shows the action that is best for these values."
)
_ABOUT_STAGES = (
    "Backward induction starts at the last step. Each stage shows the optimal values and actions "
    "with that many steps left."
)


class _Moment(NamedTuple):
    """`later_values` are those that the Q-factors follow from, if they are not the iterate's."""

    title: str
    iterate: Iterate
    later_values: Floats | None = None


def frames_of_method(mdp: FiniteMDP, grid: Grid | None, method: str, start: Any) -> dict[str, Any]:
    """Show the textbook's iterates. They are computed twice, so that none has to be kept."""
    count = sum(1 for _ in islice(iterates(mdp, method, start), MAX_ITERATIONS))
    name = method.replace("_", " ").replace("gauss seidel", "Gauss-Seidel iteration")
    about, found = _ABOUT_POLICY_ITERATION, iterates(mdp, method, start)
    if method != "policy_iteration":
        about = _ABOUT_OTHERS
        found = (replace(one, policy=greedy(one.q_factors)) for one in found)
    if start is not None:
        about = about.replace("from values of 0", "from the given values")
    return _of_iterates(mdp, grid, f"{name[0].upper()}{name[1:]}, iterate", about, count, found)


def frames_of_own(mdp: FiniteMDP, grid: Grid | None, given: Any) -> dict[str, Any]:
    """Each is read as it comes, since a generator may go on to change its array."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise TypeError(f"frames must be a list or a generator of iterates; it is {given!r:.80}.")
    numbered = enumerate(islice(given, MAX_ITERATIONS), start=1)
    found = [read_iterate(mdp, one, f"Frame {number}") for number, one in numbered]
    if not found:
        raise ValueError("frames is empty. If it is a generator, it may have been used up.")
    return _of_iterates(mdp, grid, "Iterate", _ABOUT_OWN, len(found), found)


def frames_of_stages(
    mdp: FiniteMDP, grid: Grid | None, solution: FiniteHorizonSolution
) -> dict[str, Any]:
    horizon = len(solution.policy)

    def stages() -> Iterator[_Moment]:
        for time in reversed(range(horizon)):
            later = solution.values[time + 1]
            q = q_factors(ordinary(mdp), later)
            title = f"Steps left: {horizon - time:,} of {horizon:,}"
            yield _Moment(title, Iterate(solution.values[time], solution.policy[time], q), later)

    return _frames(mdp, grid, _ABOUT_STAGES, horizon, stages())


def _of_iterates(
    mdp: FiniteMDP, grid: Grid | None, name: str, about: str, count: int, found: Iterable[Iterate]
) -> dict[str, Any]:
    if count == MAX_ITERATIONS:
        about += f" The page stops after {count:,} iterates."
    numbered = enumerate(islice(found, count), start=1)
    moments = (_Moment(f"{name} {number:,} of {count:,}", one) for number, one in numbered)
    return _frames(mdp, grid, about, count, moments)


def _frames(
    mdp: FiniteMDP, grid: Grid | None, about: str, count: int, moments: Iterable[_Moment]
) -> dict[str, Any]:
    board = TableBoard(mdp, grid)
    page_data = PageData(mdp.in_costs, worded(about, mdp.in_costs) + board.note, "Q-factor")
    kept = set(spread_steps(count - 1, most_frames(mdp.n_states, mdp.n_actions)))
    before = None
    for number, (title, iterate, later_values) in enumerate(moments):
        if number not in kept:
            continue
        if before is not None:
            _describe_changes(page_data.frames[-1], board, before, iterate)
        frame = Frame(
            title, board.view(page_data, iterate.policy, iterate.values, iterate.q_factors)
        )
        implied = q_factors(ordinary(mdp), iterate.values if later_values is None else later_values)
        frame.has_sums = np.allclose(iterate.q_factors, implied, rtol=1e-6, atol=0)
        if later_values is not None:
            frame.later_values = list(map(page_data.amount, later_values[board.shown]))
        page_data.frames.append(frame)
        before = iterate
    return page_data.to_json(board.to_json(page_data))


def _describe_changes(frame: Frame, board: TableBoard, now: Iterate, then: Iterate) -> None:
    mdp = board.mdp
    changes = (now.policy != then.policy) & ~sparse_form(mdp).terminal
    frame.switched = np.flatnonzero(changes[board.shown]).tolist()
    differs = now.values != then.values
    largest = np.abs(then.values[differs] - now.values[differs]).max(initial=0)
    frame.notes.append(
        f"In the next frame, the action changes at {np.count_nonzero(changes):,} of the states, "
        + worded(f"and the largest change of a value is {largest:.3g}.", mdp.in_costs)
    )
    switches = [
        f"{board.name(mdp.state_labels[x])} gets {text(mdp.action_labels[then.policy[x]])}"
        for x in board.shown
        if changes[x]
    ]
    if switches:
        frame.notes.append(f"State {some_of(switches)}.")
