"""A policy over states of two parts, such as the cars at two sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from . import style
from .sources import check_drawable, policy_to_draw

_MAX_SIDE = 500
_MAX_SIDE_WITH_NAMES = 25  # A larger map has no room to write each cell's action.
_MAX_TICKS = 25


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
    if policy is None and isinstance(source, OnlinePIAgent) and view_of(source).model is None:
        learned = source.policy
        # A policy that is not a mapping has numbered states, which is refused below.
        action_at = dict(learned) if isinstance(learned, Mapping) else {0: 0}
        return draw_actions(action_at, None, names, fixed or {}, ax)
    return draw_map(policy_to_draw(source, policy), ax, names=names, fixed=fixed)


def suits(mdp: FiniteMDP) -> bool:
    """Say whether a model's states are pairs, with few enough values of each part."""
    if mdp.n_states > _MAX_SIDE**2 or not isinstance(mdp.state_labels[0], tuple):
        return False
    labels: Any = [mdp.state_labels[x] for x in np.flatnonzero(~sparse_form(mdp).terminal).tolist()]
    if not labels or not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        return False
    return all(len(set(part)) <= _MAX_SIDE for part in zip(*labels, strict=True))


def draw_map(
    evaluated: EvaluatedPolicy,
    ax: Any,
    value_range: Any = None,
    state: int | None = None,
    names: Sequence[str] = ("First part of the state", "Second part of the state"),
    fixed: Mapping[int, Any] | None = None,
) -> Any:
    """Draw the map, with a ring around `state`.

    An animation passes a `value_range`. Unused actions then get colours too, so that the colours
    stay the same from frame to frame.
    """
    mdp = evaluated.mdp
    check_drawable("states", mdp.n_states, _MAX_SIDE**2, "Use plot_gap.")
    nonterminal = np.flatnonzero(~sparse_form(mdp).terminal).tolist()
    action_at = {mdp.state_labels[x]: mdp.action_labels[evaluated.policy[x]] for x in nonterminal}
    actions = list(mdp.action_labels)
    if value_range is None:
        used = set(action_at.values())
        actions = [action for action in actions if action in used]
    current = None if state is None else mdp.state_labels[state]
    return draw_actions(action_at, actions, names, fixed or {}, ax, current)


def draw_actions(
    action_at: dict[Any, Any],
    actions: list[Any] | None,
    names: Sequence[str],
    fixed: Mapping[int, Any],
    ax: Any,
    current: Any = None,
) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    example = next(iter(action_at), None)
    for position in fixed if isinstance(example, tuple) else ():
        if position not in range(len(example or ())):
            raise ValueError(
                f"fixed names the position {position!r}, but a state such as {example!r} has the "
                f"positions 0 to {len(example or ()) - 1}."
            )
    if not all(isinstance(state, tuple) and len(state) - len(fixed) == 2 for state in action_at):
        raise ValueError(
            "A policy map needs states of two parts, such as (3, 5), but the first state here is "
            f"{example!r}. If states have more parts, give the others a value with "
            "fixed={position: value}. For any other problem, use plot_policy."
        )
    action_at = {
        tuple(part for i, part in enumerate(state) if i not in fixed): action
        for state, action in action_at.items()
        if all(state[i] == value for i, value in fixed.items())
    }
    if not action_at:
        raise ValueError("There is no known state to draw. Let the agent learn, or change fixed=.")
    rows = _positions(first for first, _ in action_at)
    columns = _positions(second for _, second in action_at)
    check_drawable("values of one part", max(len(rows), len(columns)), _MAX_SIDE, "Use plot_gap.")
    if actions is None:
        codes = _positions(action_at.values())
    else:
        codes = {action: i for i, action in enumerate(actions)}
    cells = np.full((len(rows), len(columns)), np.nan)
    for (first, second), action in action_at.items():
        cells[rows[first], columns[second]] = codes[action]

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
    for axis, positions in ((ax.yaxis, rows), (ax.xaxis, columns), (bar.ax.yaxis, codes)):
        stride = len(positions) // _MAX_TICKS + 1
        ticks = list(positions.items())[::stride]
        axis.set_ticks([i for _, i in ticks], [style.text(label, 14) for label, _ in ticks], size=8)
    if max(len(str(label)) for label in columns) * min(len(columns), _MAX_TICKS) > 60:
        ax.tick_params(axis="x", rotation=90)
    longest = max(len(str(action)) for action in codes)
    if len(rows) <= _MAX_SIDE_WITH_NAMES and len(columns) * longest <= 2 * _MAX_SIDE_WITH_NAMES:
        for (first, second), action in action_at.items():
            is_dark = codes[action] < (len(codes) - 1) / 2 or len(codes) == 1
            ax.text(
                columns[second],
                rows[first],
                style.text(action),
                color="white" if is_dark else "black",
                size=7,
                ha="center",
                va="center",
            )
    if current in action_at:
        first, second = current
        ax.add_patch(style.ring((columns[second], rows[first]), 0.6))
    ax.set(ylabel=style.text(names[0]), xlabel=style.text(names[1]))
    return ax


def _positions(values: Any) -> dict[Any, int]:
    """Number distinct values: numbers in rising order, and others as they come."""
    distinct = list(dict.fromkeys(values))
    if all(isinstance(value, int | float) for value in distinct):
        distinct.sort()
    return {value: i for i, value in enumerate(distinct)}
