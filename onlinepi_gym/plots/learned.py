"""The policy of an agent that has no table and fits no policy, at the states that it has met."""

from collections import Counter
from typing import Any

import numpy as np

from ..evaluation.view import AgentView
from ..support.types import Floats
from . import style
from .action_map import draw_actions, state_names
from .line import dots, place

_MAX_STATES = 5_000
_MAX_MAP_SIDE = 60
_MAX_IN_LEGEND = 7
_LEAST_SHARE_IN_A_SLICE = 0.2


def draw_learned(view: AgentView, ax: Any) -> Any:
    """Draw a line if the states vary in one number, a map if in two, and otherwise two of them."""
    known, controls = view.known_states(stride=view.n_known // _MAX_STATES + 1)
    if not known:
        raise ValueError("The agent has met no state yet, so there is no policy to draw.")
    actions = view.actions.labels(controls)
    numbers = view.coder.numbers(view.coder.stack(known))
    n_values = np.array([len(np.unique(column)) for column in numbers.T], int)
    all_names, action_name = state_names(view), ", ".join(view.labels.names.action) or "Action"
    if np.count_nonzero(n_values > 1) < 2:
        x = (
            numbers[:, n_values.argmax()].tolist()
            if len(n_values)
            else list(map(view.coder.label, known))
        )
        ax = _on_a_line(x, actions, style.axes(ax, 7, 4.2))
        name = (
            f"Values of {all_names[int(n_values.argmax())]}"
            if view.labels.names.state
            else "States"
        )
        ax.set(xlabel=style.text(f"{name} that the agent has met"), ylabel=style.text(action_name))
        return ax

    parts = sorted(np.argsort(-n_values, kind="stable")[:2].tolist())
    names = [all_names[part] for part in parts]
    others = [row.tobytes() for row in np.delete(numbers, parts, axis=1)]
    commonest, count = Counter(others).most_common(1)[0]
    is_small = (numbers % 1 == 0).all() and n_values[parts].max() <= _MAX_MAP_SIDE
    if not is_small or count < _LEAST_SHARE_IN_A_SLICE * len(known):
        return _scattered(numbers, parts, actions, names, style.axes(ax, 6.4, 5.2))
    rows = [row for row, other in enumerate(others) if other == commonest]
    action_at = {tuple(numbers[row, parts].astype(int).tolist()): actions[row] for row in rows}
    ax = draw_actions(action_at, None, names, ax, title=action_name)
    fixed = [part for part in np.flatnonzero(n_values > 1).tolist() if part not in parts]
    if fixed:
        where = ", ".join(f"{all_names[part]} is {numbers[rows[0], part]:g}" for part in fixed)
        ax.set_title(style.text(f"Where {where}", 80), loc="left", size="medium")
    return ax


def _on_a_line(states: list[Any], actions: list[Any], ax: Any) -> Any:
    distinct = sorted(set(actions))
    height_of = dict(zip(distinct, place(ax.yaxis, distinct), strict=True))
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in states]
    dots(ax, place(ax.xaxis, whole), [height_of[action] for action in actions])
    return ax


def _scattered(
    numbers: Floats, parts: list[int], actions: list[Any], names: list[str], ax: Any
) -> Any:
    distinct = sorted(set(actions))
    codes = np.array([distinct.index(action) for action in actions])
    y, x = numbers[:, parts].T
    if len(distinct) <= _MAX_IN_LEGEND:
        handles = {}
        for i, action in enumerate(distinct):
            look = {"s": 14, "c": style.COLOURS[i], "marker": "osD^vP*"[i]}
            handles[f"action {action}"] = ax.scatter(x[codes == i], y[codes == i], **look)
        style.legend(ax, handles, ncols=4)
    else:
        bar = ax.figure.colorbar(ax.scatter(x, y, s=14, c=codes, cmap="cividis"), label="Action")
        ticks = range(0, len(distinct), len(distinct) // 12 + 1)
        bar.set_ticks(ticks, labels=[style.text(distinct[i], 14) for i in ticks])
    if numbers.shape[1] > 2:
        title = f"The states met, by 2 of their {numbers.shape[1]:,} parts"
        ax.set_title(title, loc="left", size="medium")
    ax.set(ylabel=style.text(names[0]), xlabel=style.text(names[1]))
    return ax
