"""A policy as arrows over a map of its values."""

from typing import Any

import numpy as np

from ..mdp.display import worded
from . import style
from .subjects import Subject, too_large

_MAX_SIDE, _MAX_NUMBERED = 64, 12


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


def draw_grid(subject: Subject, ax: Any, span: Any = None, state: int | None = None) -> Any:
    """`span` fixes the range of the colours, and `state` gets a frame."""
    if (grid := subject.grid) is None:
        raise ValueError(
            "This problem is not a grid. Use plot_policy_map for states of two parts, or "
            "plot_graph for a small model."
        )
    rows, columns = grid.states.shape
    too_large("cells on a side", max(rows, columns), _MAX_SIDE, "Use plot_gap or plot_values.")
    cell = min(0.75, 8 / max(rows, columns))
    ax = style.axes(ax, cell * columns + 1.4, max(cell * rows, 2) + 0.6)
    values = np.ma.array(subject.shown(subject.values)[grid.states], mask=grid.idle)
    ax.imshow(np.where(grid.states < 0, 0.3, 0.88), cmap="gray", vmin=0, vmax=1)
    finite = np.ma.masked_invalid(values).compressed()
    low, high = span or ((finite.min(), finite.max()) if len(finite) else (0, 1))
    image = ax.imshow(
        np.ma.masked_invalid(values),
        cmap="cividis_r" if subject.mdp.in_costs else "cividis",
        vmin=low,
        vmax=high,
    )
    ax.figure.colorbar(image, ax=ax, label=worded("Value", subject.mdp.in_costs), shrink=0.8)
    is_dark = (
        (image.to_rgba(values.clip(low, high))[..., :3] @ [0.3, 0.6, 0.1] < 0.5)
        & ~grid.idle
        & np.isfinite(values.data)
    )
    ink = np.where(is_dark, "white", "black")
    size = 72 * min(ax.get_position().size * ax.figure.get_size_inches() / (columns, rows))
    has_numbers = max(rows, columns) <= _MAX_NUMBERED and size >= 30

    is_own = np.arange(subject.mdp.n_actions) == subject.policy[:, None]
    for chosen, width in ((subject.ties() & ~is_own, 0.018), (is_own, 0.05)):
        row, column, action = np.nonzero(chosen[grid.states] & ~grid.idle[..., None])
        down, right = np.array(grid.moves)[action].T * (0.3 if has_numbers else 0.42)
        look = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy", "width": width}
        head = {
            "headwidth": 3.2 if chosen is is_own else 6,
            "headlength": 3 if chosen is is_own else 6,
        }
        if len(row):
            ax.quiver(
                column,
                row - 0.08 * has_numbers,
                right,
                down,
                color=ink[row, column],
                headaxislength=head["headlength"],
                **look,
                **head,
            )
    for (row, column), mark in np.ndenumerate(grid.marks):
        look = {"color": ink[row, column], "ha": "center", "va": "center"}
        if mark and grid.states[row, column] >= 0:
            shift = 0 if grid.idle[row, column] else 0.32
            ax.text(
                column - shift,
                row - shift,
                style.text(mark),
                size=min(size * (0.25 if shift else 0.4), 14),
                weight="bold",
                **look,
            )
        if has_numbers and not grid.idle[row, column]:
            ax.text(column, row + 0.36, f"{values[row, column]:.3g}", size=min(size / 5, 9), **look)
    if state is not None:
        from matplotlib.patches import Rectangle

        corner = tuple(np.argwhere(grid.states == state)[0, ::-1] - 0.5)
        ax.add_patch(
            Rectangle(corner, 1, 1, fill=False, color=style.VERMILION, lw=3, clip_on=False)
        )
    if np.isinf(values).any():
        ax.set_xlabel("From an uncoloured cell the policy may never terminate", size="small")
    ax.set(xticks=[], yticks=[], frame_on=False)
    return ax
