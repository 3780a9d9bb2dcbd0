"""A policy over states that lie on a line, such as a stock level or a gambler's capital."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.display import as_shown, worded
from . import style

_MAX_POINTS = 5_000
MAX_TICKS = 25
_MAX_TIES = 4_000


def draw_line(
    evaluated: EvaluatedPolicy, ax: Any, value_range: Any = None, state: int | None = None
) -> Any:
    """Draw each state's action as a dot, and its value as a line on a second axis."""
    mdp = evaluated.mdp
    states = np.flatnonzero(~sparse_form(mdp).terminal)
    stride = len(states) // _MAX_POINTS + 1
    states = states[::stride]
    ax = style.axes(ax, 7, 4.2)
    labels = [mdp.state_labels[one] for one in states.tolist()]
    x = place(ax.xaxis, labels)
    heights = place(ax.yaxis, mdp.action_labels)
    handles = {"the policy's action": dots(ax, x, heights[evaluated.policy[states]])}
    is_tied = evaluated.ties()[states]
    is_tied[np.arange(len(states)), evaluated.policy[states]] = False
    rows, tied_actions = np.nonzero(is_tied)
    if 0 < len(rows) <= _MAX_TIES:
        look = {"ls": "", "marker": "o", "ms": 3, "mfc": "none", "mec": style.SKY}
        handles["actions that tie"] = ax.plot(x[rows], heights[tied_actions], **look)[0]

    values = as_shown(evaluated.values, evaluated.mdp.in_costs)[states]
    name = worded("Value", mdp.in_costs)
    right = ax.twinx()
    in_order = np.argsort(x)
    is_ordered = lie_on_a_line(labels, values)
    look = {"lw": 1.5} if is_ordered else {"ls": "", "marker": "_", "ms": 6 if len(x) < 60 else 2}
    line = right.plot(x[in_order], values[in_order], color=style.VERMILION, **look)[0]
    handles[f"{name.lower()} (right axis)"] = line
    right.set_ylabel(name, color=style.VERMILION)
    right.spines["top"].set_visible(False)
    if value_range is not None:  # Several pictures share their axes.
        ax.set_ylim(heights.min() - 0.5, heights.max() + 0.5)
        margin = 0.05 * (value_range[1] - value_range[0])
        right.set_ylim(value_range[0] - margin, value_range[1] + margin)
    if state is not None and state in states:
        ax.axvline(x[states.searchsorted(state)], color="0.5", lw=1, ls=":")
    ax.set(
        xlabel="State" if stride == 1 else f"State (one in {stride:,} is drawn)", ylabel="Action"
    )
    style.note_infinite(ax, values)
    style.legend(ax, handles, ncols=3)
    return ax


def dots(ax: Any, x: Any, y: Any) -> Any:
    return ax.plot(x, y, ls="", marker="o", ms=5 if len(x) <= 60 else 3, color=style.BLUE)[0]


def place(axis: Any, labels: Sequence[Any]) -> Any:
    """Return where some distinct labels lie on an axis: numbers at themselves, others in turn."""
    if _are_numbers(labels):
        if all(isinstance(label, numbers.Integral) for label in labels):
            axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return np.array(labels)
    ticks = range(0, len(labels), len(labels) // MAX_TICKS + 1)
    names = [style.text(labels[i], 14) for i in ticks]
    is_crowded = axis.axis_name == "x" and sum(map(len, names)) > 50
    axis.set_ticks(ticks, names, size=8, rotation=90 if is_crowded else 0)
    return np.arange(len(labels))


def _are_numbers(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, numbers.Real) for label in labels)


def lie_on_a_line(labels: Sequence[Any], values: Any) -> bool:
    """Say whether the states are numbers, and neighbours have values near enough to be joined."""
    if not _are_numbers(labels):
        return False
    in_order = np.asarray(values)[np.argsort(labels)]
    finite = in_order[np.isfinite(in_order)]
    return len(finite) < 3 or bool(np.abs(np.diff(finite)).mean() <= finite.std() * 0.75)
