"""The trace of `onlinepi solve`: a classical method's iterates, as text."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..dp.textbook import Iterate, iterates
from ..mdp.display import amount, left_out, worded
from ..mdp.grid import ARROWS, Grid
from ..mdp.model import FiniteMDP
from ..support import markup
from .display import first_rows

_MAX_ITERATES = 20
_MAX_COLUMNS = 12


def trace(mdp: FiniteMDP, grid: Grid | None, method: str) -> Iterator[str]:
    """Yield the text of each of the first iterates."""
    found = iterates(mdp, method, None)
    before = None
    for number, iterate in enumerate(islice(found, _MAX_ITERATES), start=1):
        heading = f"Iterate {number} of {method.replace('_', ' ')}"
        if before is not None:
            n_changed = np.count_nonzero(before.policy != iterate.policy)
            largest = np.abs(iterate.values - before.values).max()
            heading += f": actions changed {n_changed:,}, largest change of a value {largest:.3g}"
        fits_grid = grid is not None and grid.states.shape[1] <= _MAX_COLUMNS
        body = _on_grid(mdp, grid, iterate) if grid and fits_grid else _as_table(mdp, iterate)
        yield f"{worded(heading, mdp.in_costs)}\n{body}\n"
        before = iterate
    if next(found, None) is not None:
        yield f"The trace stops after {_MAX_ITERATES} iterates. --report shows the later ones.\n"


def _on_grid(mdp: FiniteMDP, grid: Grid, iterate: Iterate) -> str:
    def cell(state: int, mark: str, is_idle: bool) -> str:
        if is_idle and (state < 0 or iterate.values[state] == 0):
            return mark
        symbol = mark if is_idle else ARROWS[grid.moves[iterate.policy[state]]]
        return f"{amount(iterate.values[state], mdp.in_costs, 3)} {symbol}"

    first, *rest = (list(map(cell, *row)) for row in zip(*grid[:3], strict=True))
    return markup.text_table(first, rest, words=0)


def _as_table(mdp: FiniteMDP, iterate: Iterate) -> str:
    rows = first_rows(mdp, iterate.policy, [iterate.values])
    table = markup.text_table(["State", "Action", worded("Value", mdp.in_costs)], rows, words=2)
    return f"{table}\n{left_out(mdp.n_states, 'states')}".rstrip()
