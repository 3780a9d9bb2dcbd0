"""The transition graph of a small model."""

from typing import Any

import numpy as np

from ..dp.certificates import certify
from ..dp.chains import Chain
from ..mdp.base import sparse_form
from ..mdp.display import amount
from ..mdp.model import FiniteMDP
from ..support.types import Floats
from . import style
from .subjects import Subject, check_drawable

MAX_STATES = 20
_MAX_LABELLED_EDGES = 16  # If the policy has more edges, their probabilities are not written.
_MAX_EDGES = 60  # If the model has more edges, only the policy's likely ones are drawn.
_LIKELY = 0.15  # The least probability of a likely edge.


def plot_graph(source: Any, policy: Any = None, *, ax: Any = None) -> Any:
    """Draw a small model's states and transitions, with the policy's in black.

    The recurrent set, which the policy reaches from the start and then never leaves, is filled.
    An improvable state has a double border. Beside each state stand its action and its value. The
    arguments are those of `plot_policy`.
    """
    return draw_graph(Subject(source, policy), ax)


def draw_graph(subject: Subject, ax: Any, value_range: Any = None, state: int | None = None) -> Any:
    """Draw the graph, with a ring around `state`. No colour shows a value, so no range is used."""
    from matplotlib.patches import Circle

    mdp = subject.mdp
    policy = subject.policy
    count = mdp.n_states
    check_drawable("states", count, MAX_STATES, "Use plot_policy, plot_policy_map or plot_values.")
    ax = style.axes(ax, 6.4, 5.6)
    # The states go clockwise around a circle. Two states stand side by side.
    first_angle = np.pi if count == 2 else np.pi * (1 + 1 / count)
    angles = first_angle - 2 * np.pi * np.arange(count) / count
    places = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    radius = min(0.22, 1.9 / count)
    probabilities = _edge_probabilities(mdp)
    under_policy = probabilities[np.arange(count), policy]
    edges = np.asarray(probabilities.any(axis=1))
    is_crowded = bool(edges.sum() > _MAX_EDGES)
    if is_crowded:
        edges = under_policy >= _LIKELY
    has_room = np.count_nonzero(under_policy) <= _MAX_LABELLED_EDGES
    for x, y in np.argwhere(edges).tolist():
        is_labelled = bool(has_room and 0 < under_policy[x, y] < 1)
        _edge(ax, places[x], places[y], radius, under_policy[x, y], is_labelled)

    chain = Chain(mdp, policy)
    improvable = certify(mdp, policy).improvable_states
    recurrent = (chain.classes >= 0) & chain.reached_from(mdp.initial > 0)
    for x, place in enumerate(places):
        ax.add_patch(
            Circle(place, radius, fc=style.SKY if recurrent[x] else "white", ec="black", zorder=3)
        )
        if x in improvable:
            ax.add_patch(Circle(place, 1.16 * radius, fill=False, ec="black", zorder=3))
        name = style.text(mdp.state_labels[x], 10)
        ax.text(
            *place,
            name,
            size=min(12, 260 * radius / max(len(name), 3)),
            ha="center",
            va="center",
            zorder=4,
        )
        caption = _caption(subject, x, under_policy[x].sum())
        has_loop = probabilities[x, :, x].any()
        distance = 1 + radius * (3.1 if has_loop else 1.5)
        size = 9 if count <= 12 else 7
        ax.text(*(place * distance), caption, size=size, **_outward_alignment(*place))
    if state is not None:
        ax.add_patch(style.ring(places[state], 1.32 * radius))
    _legend(ax, is_crowded)
    margin = 2.9 * radius + 0.3
    ax.set(
        xlim=(-1.25 - margin, 1.25 + margin),
        ylim=(places[:, 1].min() - margin, places[:, 1].max() + margin),
        aspect="equal",
    )
    ax.set_axis_off()
    return ax


def _edge_probabilities(mdp: FiniteMDP) -> Floats:
    """Return p(y | x, u) at [x, u, y]. Terminating without moving is not drawn as a loop."""
    table = sparse_form(mdp).table
    pairs = table.pairs()
    ends_in_place = table.terminated & (table.next_state == pairs // mdp.n_actions)
    drawn = np.where(ends_in_place, 0.0, table.probability)
    probabilities = np.zeros((mdp.n_states, mdp.n_actions, mdp.n_states))
    np.add.at(probabilities.reshape(-1, mdp.n_states), (pairs, table.next_state), drawn)
    return probabilities


def _caption(subject: Subject, state: int, outgoing: float) -> str:
    """Give a state's action and value. `outgoing` is the total probability of its policy edges."""
    mdp = subject.mdp
    if sparse_form(mdp).terminal[state]:
        return "end"
    action = style.text(mdp.action_labels[subject.policy[state]], 14)
    symbol = "J" if mdp.in_costs else "V"
    caption = f"{action}\n{symbol} = {amount(subject.values[state], mdp.in_costs, 3)}"
    if outgoing == 0:
        caption += "\nends here"
    elif outgoing < 1 - 1e-9:
        caption += "\nmay end here"
    return caption


def _outward_alignment(x: float, y: float) -> dict[str, str]:
    """Align text at a point of the unit circle so that it runs away from the centre."""
    alignment = {"ha": "center", "va": "center"}
    if abs(x) >= 0.3:
        alignment["ha"] = "left" if x > 0 else "right"
    if abs(y) >= 0.6:
        alignment["va"] = "bottom" if y > 0 else "top"
    return alignment


def _legend(ax: Any, is_crowded: bool) -> None:
    from matplotlib.lines import Line2D

    entries = {"the policy's transitions": Line2D([], [], color="black")}
    if is_crowded:
        entries[f"only those of chance {_LIKELY} or more"] = Line2D([], [], ls="")
    else:
        entries["other transitions"] = Line2D([], [], color="0.7", ls="--")
    entries["recurrent set"] = Line2D([], [], ls="", marker="o", ms=11, mec="black", mfc=style.SKY)
    entries["improvable"] = Line2D(
        [], [], ls="", marker=r"$\circledcirc$", ms=13, mec="black", mfc="black", mew=0
    )
    style.legend(ax, list(entries.values()), list(entries), bbox_to_anchor=(0.5, 0), ncols=2)


def _edge(
    ax: Any, start: Any, end: Any, radius: float, probability: float, is_labelled: bool
) -> None:
    """Draw an arrow that bends to its left, or a loop on the outer side."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    def left_of(vector: Any) -> Any:
        return np.array([-vector[1], vector[0]])

    def rim(centre: Any, towards: Any) -> Any:
        return centre + 1.16 * radius * (towards - centre) / np.hypot(*(towards - centre))

    if start is end or np.array_equal(start, end):
        bends = [start + radius * (3.1 * start + side * 1.7 * left_of(start)) for side in (1, -1)]
        middle = start * (1 + 1.95 * radius)
    else:
        halfway = (start + end) / 2  # An edge that would run under other states bends inwards.
        grazes = radius < 0.2 and np.hypot(*(end - start)) > 4 * radius and np.hypot(*halfway) > 0.5
        bends = [halfway * (0.4 if grazes else 1) + 0.14 * left_of(end - start)]
        middle = 0.55 * bends[0] + 0.45 * halfway
    curve = Path.CURVE3 if len(bends) == 1 else Path.CURVE4
    points = [rim(start, bends[0]), *bends, rim(end, bends[-1])]
    path = Path(points, [Path.MOVETO] + [curve] * (len(points) - 1))
    look: dict[str, Any]
    if probability > 0:
        look = {"color": "black", "lw": 0.6 + 1.4 * probability, "zorder": 2}
    else:  # Only actions other than the policy's make this transition.
        look = {"color": "0.7", "lw": 0.8, "ls": "--"}
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=12, **look))
    if is_labelled:
        box = {"fc": "white", "ec": "none", "pad": 0.5}
        label = f"{probability:.2g}"
        ax.text(*middle, label, size=7, ha="center", va="center", bbox=box, zorder=4)
