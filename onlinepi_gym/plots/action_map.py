"""A map with an action in each cell, for states of two parts."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..evaluation.view import AgentView
from . import style
from .sources import check_drawable

MAX_SIDE = 500
_MAX_SIDE_WITH_NAMES = 25  # A larger map has no room to write each cell's action.
_MAX_TICKS = 25
_TICKS_OF_A_LONG_AXIS = 10


def state_names(view: AgentView) -> Sequence[str]:
    """Return a name for each number in an observation."""
    count = view.coder.n_numbers
    names = view.labels.names.state or view.coder.part_names()
    if len(names) == count:
        return names
    return ["State"] if count == 1 else [f"observation[{i}]" for i in range(count)]


def draw_actions(
    action_at: dict[Any, Any],
    actions: list[Any] | None,
    names: Sequence[str],
    ax: Any,
    values: Sequence[Sequence[Any]] | None = None,
    title: str = "Action",
    colours: Any = None,
    current: Any = None,
) -> Any:
    """Draw the action at each pair: its first part up, its second across.

    The colour bar has `title`, and lists `actions`. The axes list each part's `values`. By default
    these are all that occur. The pair `current` gets a ring.
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, to_rgb

    rows, columns = map(positions_of, values or zip(*action_at, strict=True))
    check_drawable("values of one part", max(len(rows), len(columns)), MAX_SIDE, "Use plot_gap.")
    if actions is None:
        codes = positions_of(action_at.values())
    else:
        codes = {action: i for i, action in enumerate(actions)}
    cells = np.full((len(rows), len(columns)), np.nan)
    for (first, second), action in action_at.items():
        cells[rows[first], columns[second]] = codes[action]

    ax = style.axes(ax, 6.4, 5.2)
    if colours is None:
        colours = colormaps["cividis"](np.linspace(0, 1, len(codes)))
    look = {"vmin": -0.5, "vmax": len(codes) - 0.5, "origin": "lower", "aspect": "auto"}
    image = ax.imshow(cells, cmap=ListedColormap(colours), interpolation="nearest", **look)
    bar = ax.figure.colorbar(image, ax=ax, label=style.text(title))
    for axis, positions in ((ax.yaxis, rows), (ax.xaxis, columns), (bar.ax.yaxis, codes)):
        _set_ticks(axis, list(positions))
    if sum(len(label.get_text()) + 1 for label in ax.get_xticklabels()) > 75:
        ax.tick_params(axis="x", rotation=90)
    longest = max(len(str(action)) for action in codes)
    if len(rows) <= _MAX_SIDE_WITH_NAMES and len(columns) * longest <= 2 * _MAX_SIDE_WITH_NAMES:
        inks = ["white" if np.mean(to_rgb(colour)) < 0.46 else "black" for colour in colours]
        for (first, second), action in action_at.items():
            place, ink = (columns[second], rows[first]), inks[codes[action]]
            ax.text(*place, style.text(action), color=ink, size=7, ha="center", va="center")
    if current in action_at:
        first, second = current
        ax.add_patch(style.ring((columns[second], rows[first]), 0.6))
    ax.set(ylabel=style.text(names[0]), xlabel=style.text(names[1]))
    return ax


def _set_ticks(axis: Any, labels: list[Any]) -> None:
    """Label every cell, or if there are many, some: round numbers where the labels are numbers."""
    from matplotlib.ticker import MaxNLocator

    places: Any = np.arange(len(labels))
    are_floats = any(isinstance(label, float) for label in labels)
    if len(labels) > _MAX_TICKS and all(isinstance(label, int | float) for label in labels):
        locator = MaxNLocator(_TICKS_OF_A_LONG_AXIS, integer=not are_floats, steps=[1, 2, 5, 10])
        round_numbers = locator.tick_values(labels[0], labels[-1])
        shown = [float(x) for x in round_numbers if labels[0] <= x <= labels[-1]]
        places, labels = np.interp(shown, labels, places), shown
    stride = len(labels) // (_MAX_TICKS + 1) + 1
    texts = [f"{label:z.8g}" if isinstance(label, float) else label for label in labels[::stride]]
    axis.set_ticks(places[::stride], [style.text(text, 14) for text in texts], size=8)


def positions_of(values: Iterable[Any]) -> dict[Any, int]:
    """Number distinct values: numbers, and tuples of them, in rising order; others as they come."""
    parts_of = {value: value if isinstance(value, tuple) else (value,) for value in values}
    distinct = list(parts_of)
    if all(isinstance(part, numbers.Real) for parts in parts_of.values() for part in parts):
        distinct.sort(key=parts_of.__getitem__)
    return {value: i for i, value in enumerate(distinct)}
