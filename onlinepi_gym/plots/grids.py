"""A policy as arrows over a map of its values."""

from typing import Any

import numpy as np

from ..mdp.display import worded
from . import style
from .subjects import Subject, check_drawable

_MAX_SIDE = 64
_MAX_SIDE_WITH_NUMBERS = 12  # A larger grid has no room to write each cell's value.

_IN_CELLS = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy"}  # An arrow's units.
_THIN_ARROW = {"width": 0.018, "headwidth": 6, "headlength": 6, "headaxislength": 6}
_THICK_ARROW = {"width": 0.05, "headwidth": 3.2, "headlength": 3, "headaxislength": 3}


def plot_policy(source: Any, policy: Any = None, *, ax: Any = None) -> Any:
    """Draw a policy's arrows over its values, on a gridworld, FrozenLake or CliffWalking.

    Thin arrows are actions that tie with the policy's own.

    Parameters
    ----------
    source
        An agent, an env, an id or a model.
    policy
        An action for each state. The default is the agent's, or else an optimal one.
    ax
        The matplotlib axes to draw on and return. The default is a new figure's.
    """
    return draw_grid(Subject(source, policy), ax)


def draw_grid(subject: Subject, ax: Any, value_range: Any = None, state: int | None = None) -> Any:
    """Draw the grid. `value_range` fixes the ends of the colour scale, and `state` gets a frame."""
    grid = subject.grid
    if grid is None:
        raise ValueError(
            "This problem is not a grid. Use plot_policy_map if its states are pairs such as "
            "(3, 5), or plot_graph for a small model."
        )
    rows, columns = grid.states.shape
    check_drawable("cells on a side", max(rows, columns), _MAX_SIDE, "Use plot_gap or plot_values.")
    cell = min(0.75, 8 / max(rows, columns))
    ax = style.axes(ax, cell * columns + 1.4, max(cell * rows, 2) + 0.6)
    values = np.ma.array(subject.shown(subject.values)[grid.states], mask=grid.idle)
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
        cmap="cividis_r" if subject.mdp.in_costs else "cividis",
        vmin=low,
        vmax=high,
    )
    ax.figure.colorbar(image, ax=ax, label=worded("Value", subject.mdp.in_costs), shrink=0.8)
    brightness = image.to_rgba(values.clip(low, high))[..., :3] @ [0.3, 0.6, 0.1]
    is_dark = (brightness < 0.5) & ~grid.idle & np.isfinite(values.data)
    ink = np.where(is_dark, "white", "black")
    axes_inches = ax.get_position().size * ax.figure.get_size_inches()
    cell_points = 72 * min(axes_inches / (columns, rows))
    has_numbers = max(rows, columns) <= _MAX_SIDE_WITH_NUMBERS and cell_points >= 30

    # Arrows are shorter and stand higher where a number is written below them.
    length = 0.3 if has_numbers else 0.42
    lift = 0.08 if has_numbers else 0.0
    is_chosen = np.arange(subject.mdp.n_actions) == subject.policy[:, None]
    is_tied = subject.ties() & ~is_chosen
    for is_drawn, arrow in ((is_tied, _THIN_ARROW), (is_chosen, _THICK_ARROW)):
        row, column, action = np.nonzero(is_drawn[grid.states] & ~grid.idle[..., None])
        down, right = np.array(grid.moves)[action].T * length
        if len(row) > 0:
            ax.quiver(column, row - lift, right, down, color=ink[row, column], **_IN_CELLS, **arrow)
    for (row, column), mark in np.ndenumerate(grid.marks):
        look = {"color": ink[row, column], "ha": "center", "va": "center"}
        if mark and grid.states[row, column] >= 0:
            in_corner = not grid.idle[row, column]  # An arrow takes the middle of the cell.
            shift = 0.32 if in_corner else 0
            ax.text(
                column - shift,
                row - shift,
                style.text(mark),
                size=min(cell_points * (0.25 if in_corner else 0.4), 14),
                weight="bold",
                **look,
            )
        if has_numbers and not grid.idle[row, column]:
            number = f"{values[row, column]:.3g}"
            ax.text(column, row + 0.36, number, size=min(cell_points / 5, 9), **look)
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
