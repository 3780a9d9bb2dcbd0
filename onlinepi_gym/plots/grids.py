"""A policy as arrows over a map of its values."""

from typing import Any

import numpy as np

from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.display import as_shown, worded
from . import style

MAX_SIDE = 64
_MAX_SIDE_WITH_NUMBERS = 12  # A larger grid has no room to write each cell's value.

_GAIN = "#8FD9BE"
_LOSS = "#F2A47C"

_IN_CELLS = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy"}  # An arrow's units.
_THIN_ARROW = {"width": 0.018, "headwidth": 6, "headlength": 6, "headaxislength": 6}
_THICK_ARROW = {"width": 0.05, "headwidth": 3.2, "headlength": 3, "headaxislength": 3}


def draw_grid(
    evaluated: EvaluatedPolicy, ax: Any, value_range: Any = None, state: int | None = None
) -> Any:
    """Draw the grid. `value_range` fixes the ends of the colour scale, and `state` gets a frame."""
    grid = evaluated.grid
    assert grid is not None
    rows, columns = grid.states.shape
    cell = min(0.75, 8 / max(rows, columns))
    ax = style.axes(ax, cell * columns + 1.4, max(cell * rows, 2) + 0.6)
    values = np.ma.array(
        as_shown(evaluated.values, evaluated.mdp.in_costs)[grid.states], mask=grid.idle
    )
    ax.imshow(np.where(grid.states < 0, 0.3, 0.88), cmap="gray", vmin=0, vmax=1)
    finite = np.ma.masked_invalid(values).compressed()
    if value_range is not None:
        low, high = value_range
    elif len(finite) > 0:
        low, high = finite.min(), finite.max()
    else:
        low, high = 0, 1
    image = ax.imshow(
        np.ma.masked_invalid(values),
        cmap="cividis_r" if evaluated.mdp.in_costs else "cividis",
        vmin=low,
        vmax=high,
    )
    ax.figure.colorbar(image, ax=ax, label=worded("Value", evaluated.mdp.in_costs), shrink=0.8)
    brightness = image.to_rgba(values.clip(low, high))[..., :3] @ [0.3, 0.6, 0.1]
    is_dark = (brightness < 0.5) & ~grid.idle & np.isfinite(values.data)
    ink = np.where(is_dark, "white", "black")
    axes_inches = ax.get_position().size * ax.figure.get_size_inches()
    cell_points = 72 * min(axes_inches / (columns, rows))
    has_numbers = max(rows, columns) <= _MAX_SIDE_WITH_NUMBERS and cell_points >= 30

    # Arrows are shorter and stand higher where a number is written below them.
    length = 0.3 if has_numbers else 0.42
    lift = 0.08 if has_numbers else 0.0
    is_chosen = np.arange(evaluated.mdp.n_actions) == evaluated.policy[:, None]
    is_tied = evaluated.ties() & ~is_chosen
    for is_drawn, arrow in ((is_tied, _THIN_ARROW), (is_chosen, _THICK_ARROW)):
        row, column, action = np.nonzero(is_drawn[grid.states] & ~grid.idle[..., None])
        down, right = np.array(grid.moves)[action].T * length
        if len(row) > 0:
            ax.quiver(column, row - lift, right, down, color=ink[row, column], **_IN_CELLS, **arrow)
    for (row, column), mark in np.ndenumerate(grid.marks):
        look = {"color": ink[row, column], "ha": "center", "va": "center"}
        if mark and grid.states[row, column] >= 0 and not grid.idle[row, column]:
            size = min(cell_points / 4, 14)
            ax.text(column - 0.32, row - 0.32, style.text(mark), size=size, weight="bold", **look)
        if has_numbers and not grid.idle[row, column]:
            number = f"{values[row, column]:.3g}"
            ax.text(column, row + 0.36, number, size=min(cell_points / 5, 9), **look)
    _mark_endings(ax, evaluated, cell_points)
    if state is not None:
        from matplotlib.patches import Rectangle

        row, column = np.argwhere(grid.states == state)[0]
        corner = (column - 0.5, row - 0.5)
        ax.add_patch(
            Rectangle(corner, 1, 1, fill=False, color=style.VERMILION, lw=3, clip_on=False)
        )
    if np.isinf(values).any():
        ax.set_xlabel("From an uncoloured cell the policy may never terminate", size="small")
    ax.set(xticks=[], yticks=[], frame_on=False)
    return ax


def _mark_endings(ax: Any, evaluated: EvaluatedPolicy, cell_points: float) -> None:
    """Write the letter of each cell where nothing is decided, and what it pays, if anything."""
    from matplotlib.patches import Rectangle

    grid = evaluated.grid
    assert grid is not None
    for row, column in np.argwhere(grid.idle & (grid.states >= 0)).tolist():
        payoff = _payoff(evaluated, grid.states[row, column])
        text = style.text(grid.marks[row, column])
        if payoff != 0:
            colour = _GAIN if payoff > 0 else _LOSS
            ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, color=colour, lw=0))
            if cell_points >= 22:
                text += f"\n{as_shown(payoff, evaluated.mdp.in_costs):+.3g}".replace("-", "−")
        size = min(cell_points * (0.3 if payoff else 0.4), 14)
        ax.text(column, row, text, size=size, weight="bold", ha="center", va="center")


def _payoff(evaluated: EvaluatedPolicy, state: int) -> float:
    """Return a last state's own value, or else the reward for ending the episode there."""
    table = sparse_form(evaluated.mdp).table
    own = slice(
        *table.offsets[[state * evaluated.mdp.n_actions, (state + 1) * evaluated.mdp.n_actions]]
    )
    if not table.terminated[own].all():
        return 0.0
    if evaluated.values[state] != 0:
        return float(evaluated.values[state])
    is_entering = table.terminated & (table.next_state == state)
    is_entering[own] = False
    rewards = np.unique(table.reward[is_entering])
    return float(rewards[0]) if len(rewards) == 1 else 0.0
