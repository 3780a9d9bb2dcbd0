"""A policy over states of two parts, such as the cars at two sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..agents.agent import OnlinePIAgent
from ..mdp.base import sparse_form
from . import style
from .subjects import Subject, labels_of, too_large

_MAX_SIDE, _MAX_WRITTEN, _MAX_TICKS = 500, 25, 25


def plot_policy_map(
    source: Any,
    policy: Any = None,
    *,
    names: Sequence[str] = ("First part of the state", "Second part of the state"),
    fixed: Mapping[int, Any] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the action at each state of two parts: the first part up, the second across.

    Parameters
    ----------
    source, policy, ax
        As for `plot_policy`. An agent needs no table if its observations are tuples or arrays.
    names
        What the two parts are called.
    fixed
        For states of more parts, the values of the others by position, such as ``{2: 0}``.
    """
    if policy is None and isinstance(source, OnlinePIAgent) and labels_of(source).model is None:
        chosen = source.policy
        return _draw(
            dict(chosen) if isinstance(chosen, Mapping) else {0: 0}, None, names, fixed or {}, ax
        )
    return draw_map(Subject(source, policy), ax, names=names, fixed=fixed)


def draw_map(
    subject: Subject,
    ax: Any,
    span: Any = None,
    state: int | None = None,
    names: Sequence[str] = ("First part of the state", "Second part of the state"),
    fixed: Mapping[int, Any] | None = None,
) -> Any:
    """With a `span`, every action keeps its colour whether it is used or not."""
    mdp = subject.mdp
    too_large("states", mdp.n_states, _MAX_SIDE**2, "Use plot_gap.")
    live = np.flatnonzero(~sparse_form(mdp).terminal).tolist()
    chosen = {mdp.state_labels[x]: mdp.action_labels[subject.policy[x]] for x in live}
    actions = [a for a in mdp.action_labels if span or a in set(chosen.values())]
    return _draw(
        chosen, actions, names, fixed or {}, ax, None if state is None else mdp.state_labels[state]
    )


def _draw(
    chosen: dict[Any, Any],
    actions: list[Any] | None,
    names: Sequence[str],
    fixed: Mapping[int, Any],
    ax: Any,
    here: Any = None,
) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    if not all(isinstance(state, tuple) and len(state) - len(fixed) == 2 for state in chosen):
        raise ValueError(
            f"A policy map needs states of two parts, and one here is {next(iter(chosen))!r}. Hold "
            "further parts with fixed={position: value}, or use plot_graph for a small model."
        )
    chosen = {
        tuple(part for i, part in enumerate(state) if i not in fixed): action
        for state, action in chosen.items()
        if all(state[i] == value for i, value in fixed.items())
    }
    if not chosen:
        raise ValueError("There is no known state to draw. Let the agent learn, or change fixed=.")
    ups, acrosses = (_positions(parts) for parts in zip(*chosen, strict=True))
    too_large("values of one part", max(len(ups), len(acrosses)), _MAX_SIDE, "Use plot_gap.")
    codes = (
        _positions(chosen.values()) if actions is None else {a: i for i, a in enumerate(actions)}
    )
    cells = np.full((len(ups), len(acrosses)), np.nan)
    for (up, across), action in chosen.items():
        cells[ups[up], acrosses[across]] = codes[action]

    ax = style.axes(ax, 6.4, 5.2)
    colours = colormaps["cividis"](np.linspace(0, 1, len(codes)))
    image = ax.imshow(
        cells,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(codes) - 0.5,
        origin="lower",
        aspect="auto",
    )
    bar = ax.figure.colorbar(image, ax=ax, label="Action")
    for axis, positions in ((ax.yaxis, ups), (ax.xaxis, acrosses), (bar.ax.yaxis, codes)):
        ticks = list(positions.items())[:: len(positions) // _MAX_TICKS + 1]
        axis.set_ticks([i for _, i in ticks], [style.text(label, 14) for label, _ in ticks], size=8)
    if max(len(str(label)) for label in acrosses) * min(len(acrosses), _MAX_TICKS) > 60:
        ax.tick_params(axis="x", rotation=90)
    longest = max(len(str(action)) for action in codes)
    if len(ups) <= _MAX_WRITTEN and len(acrosses) * longest <= 2 * _MAX_WRITTEN:
        for (up, across), action in chosen.items():
            ink = "white" if codes[action] < (len(codes) - 1) / 2 or len(codes) == 1 else "black"
            ax.text(
                acrosses[across],
                ups[up],
                style.text(action),
                color=ink,
                size=7,
                ha="center",
                va="center",
            )
    if here in chosen:
        ax.add_patch(style.ring((acrosses[here[1]], ups[here[0]]), 0.6))
    ax.set(ylabel=style.text(names[0]), xlabel=style.text(names[1]))
    return ax


def _positions(values: Any) -> dict[Any, int]:
    """Number distinct values: numbers in rising order, and others as they come."""
    distinct = list(dict.fromkeys(values))
    if all(isinstance(value, int | float) for value in distinct):
        distinct.sort()
    return {value: i for i, value in enumerate(distinct)}
