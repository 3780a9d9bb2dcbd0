"""A fitted policy on a slice of its states, with marks where it really goes."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..evaluation.view import AgentView
from ..support.types import Array, Floats, Ints
from . import style
from .action_map import draw_actions, state_names
from .slices import Slice, action_parts, take_slice

_MAX_PANELS = 3
_MAX_NAMED_CHANGES = 6  # With more kinds of change, a map shows the difference of the actions.
_MAX_HELD_NAMES = 8
_RARE = 0.01  # A cell is not marked if it has under this share of the busiest one's visits.
_MAX_RINGS = 34  # Along one axis. Where there are more cells, a ring stands for several.
_SAME = "="


def can_slice(view: AgentView) -> bool:
    """Say whether observations can be made up from their numbers."""
    return view.coder.n_numbers > 0 and view.coder.stack([]).dtype != object


def figure_size(view: AgentView) -> tuple[float, float]:
    count = min(len(view.actions.sizes), _MAX_PANELS)
    return (6.8, 5.6) if count == 1 else (5.4 * count, 5.2)


def draw_fitted(
    view: AgentView,
    ax: Any,
    against_base: bool = False,
    fixed: Mapping[int, Any] | None = None,
    names: Sequence[str] | None = None,
    states_reached: Callable[[], Array] | None = None,
) -> Any:
    """Draw a panel for each part of the action, and return the first.

    With `fixed`, even if it is empty, the axes span the whole space if they can. If `names` are
    those of parts, they choose the axes too. Pictures can share a cached `states_reached`.
    """
    all_names, parts = state_names(view), None
    if names and set(names) <= set(all_names):
        parts = list(map(all_names.index, names))
        if len(set(parts) - set(fixed or {})) != 2:
            raise ValueError(f"names must be two different parts that are not fixed, not {names}.")
    reached = (states_reached or view.states_reached)()
    found = take_slice(view, reached, fixed or {}, fixed is not None, against_base, parts)
    names = names or [all_names[part] for part in found.parts]
    own = action_parts(view, found.actions)
    base = None if found.base_actions is None else action_parts(view, found.base_actions)
    by_variety = sorted(range(len(own)), key=lambda part: -len(np.unique(own[part])))
    panels = _panels(style.axes(ax, *figure_size(view)), min(len(own), _MAX_PANELS))
    for panel, part in zip(panels, sorted(by_variety[: len(panels)]), strict=True):
        draw = _draw_line if len(found.parts) == 1 else _draw_map
        draw(
            panel, found, own[part], None if base is None else base[part], names, _name(view, part)
        )
    panels[0].set_title(_caption(view, found, all_names, len(panels)), loc="left", size="small")
    return panels[0]


def _name(view: AgentView, part: int) -> str:
    if view.labels.names.action:
        return view.labels.names.action[part]
    return "Action" if len(view.actions.sizes) == 1 else f"Part {part + 1} of the action"


def _panels(ax: Any, count: int) -> list[Any]:
    """Share the place of some axes with others. Axes that are on no grid stay alone."""
    if count == 1 or ax.get_subplotspec() is None:
        return [ax]
    first, *others = ax.get_subplotspec().subgridspec(1, count)
    ax.set_subplotspec(first)
    return [ax, *(style.axes(ax.figure.add_subplot(place)) for place in others)]


def _caption(view: AgentView, found: Slice, names: Sequence[str], n_panels: int) -> str:
    sentences = []
    held = [f"{names[part]} = {value:.4g}" for part, value in found.held.items()]
    if len(held) > _MAX_HELD_NAMES:
        sentences.append(f"The other {len(held)} parts are held as at a state that it visits.")
    elif held:
        sentences.append(f"Held at {', '.join(held)}.")
    if len(found.parts) == 2:
        whatever = ", whatever the held parts are" if held else ""
        sentences.append(
            f"Rings show where the policy goes{whatever}: the thicker, the more often."
        )
    if n_panels < len(view.actions.sizes):
        sentences.append(f"{n_panels} of the action's {len(view.actions.sizes)} parts are shown.")
    if view.lacks_masks:
        sentences.append("The env's masks are not applied.")
    return textwrap.fill(style.text(" ".join(sentences), 400), 75 if n_panels == 1 else 60)


def _draw_map(
    ax: Any, found: Slice, own: Floats, base: Floats | None, names: Sequence[str], name: str
) -> None:
    places = np.argwhere(~np.isnan(own))
    actions = own[~np.isnan(own)].astype(int)
    labels, order, colours = actions.tolist(), None, None
    if base is not None:
        labels, order, colours, name = _changes(base[~np.isnan(own)].astype(int), actions, name)
    rows, columns = found.values
    action_at = {(rows[i], columns[j]): one for (i, j), one in zip(places, labels, strict=True)}
    draw_actions(action_at, order, names, ax, found.values, name, colours)
    _ring_visits(ax, found)


def _ring_visits(ax: Any, found: Slice) -> None:
    """Draw a ring where the policy goes, which is the thicker the more often it does."""
    visits, centres = found.visits, []
    for axis, length in enumerate(visits.shape):
        stride = math.ceil(length / _MAX_RINGS)
        firsts = np.arange(0, length, stride)
        visits = np.add.reduceat(visits, firsts, axis=axis)
        centres.append(np.minimum(firsts + (stride - 1) / 2, length - 1))
    shares = visits / max(visits.max(), 1)
    rows, columns = np.nonzero(shares > _RARE)
    width = min(250 / max(shares.shape), 24)  # In points, so about that of a cell.
    look = {"facecolors": "none", "edgecolors": style.VERMILION}
    thickness = 0.2 + min(width / 4, 3) * shares[rows, columns] ** 0.5
    ax.scatter(centres[1][columns], centres[0][rows], width**2, linewidths=thickness, **look)


def _changes(base: Ints, own: Ints, name: str) -> tuple[list[Any], list[Any], list[Any], str]:
    """Return each cell's label, the labels in order, their colours, and their title."""
    from matplotlib import colormaps

    pairs = list(zip(base.tolist(), own.tolist(), strict=True))
    changes = {(old, new): f"{old}→{new}" for old, new in sorted(set(pairs)) if old != new}
    if len(changes) <= _MAX_NAMED_CHANGES:
        labels = [changes.get(pair, _SAME) for pair in pairs]
        colours = ["0.93", *style.FILLS[: len(changes)]]
        return labels, [_SAME, *changes.values()], colours, f"{name}: base policy → agent"
    differences = np.unique(own - base)
    scale = 0.5 + 0.45 * differences / np.abs(differences).max()
    title = f"{name}, less the base policy's"
    return (own - base).tolist(), differences.tolist(), list(colormaps["BrBG"](scale)), title


def _draw_line(
    ax: Any, found: Slice, own: Floats, base: Floats | None, names: Sequence[str], name: str
) -> None:
    [x] = found.values
    handles = {"the policy": ax.step(x, own, where="mid", marker=".", **style.line(0))[0]}
    if base is not None:
        handles["the base policy"] = ax.step(x, base, where="mid", **style.line(1))[0]
    heights = 0.3 * found.visits / max(found.visits.max(), 1)
    look = {"step": "mid", "color": "0.85", "zorder": 0, "transform": ax.get_xaxis_transform()}
    handles["where the policy goes"] = ax.fill_between(x, heights, **look)
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel=style.text(names[0]), ylabel=style.text(name))
    style.legend(ax, handles, ncols=3, bbox_to_anchor=(0.5, -0.12))
