"""The transition graph of a small model."""

from typing import Any

import numpy as np

from ..dp.certificates import certify
from ..dp.chains import Chain
from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.display import amount
from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints
from . import style
from .sources import check_drawable, policy_to_draw

MAX_STATES = 20
_MAX_LABELLED_EDGES = 16  # If the policy has more edges, their probabilities are not written.
_MAX_EDGES = 60  # If the model has more edges, only the policy's likely ones are drawn.
_MAX_SUITED_STATES = 6  # With more, or with more edges, another picture shows a policy better.
_MAX_SUITED_EDGES = 30
_BEND = 0.3  # It keeps the labels of two opposite edges apart.
_BEND_IN_A_TRIANGLE = 0.12  # With more, the edges that bend inwards would meet.
_MAX_STATES_WITH_OTHERS = 4  # With more, the other actions' edges get no labels.
_ROOM = 0.3  # A label needs no more than this between itself and another edge.
_LIKELY = 0.15  # The least probability of a likely edge.


def plot_graph(source: Any, policy: Any = None, *, ax: Any = None) -> Any:
    """Draw a small model's states and transitions, with the policy's in black.

    The recurrent set, which the policy reaches from the start and then never leaves, is filled.
    An improvable state has a double border. Beside each state stand its action, that action's
    expected reward or cost, and the state's value. Where there is room, each of the policy's
    transitions shows its probability, and each other action's its reward or cost. The arguments are
    those of `plot_policy`.
    """
    return draw_graph(policy_to_draw(source, policy), ax)


def suits(mdp: FiniteMDP) -> bool:
    """Say whether all of a model's transitions fit in one graph."""
    if mdp.n_states > _MAX_SUITED_STATES:
        return False
    return bool(np.count_nonzero(_edge_probabilities(mdp).any(axis=1)) <= _MAX_SUITED_EDGES)


def draw_graph(
    evaluated: EvaluatedPolicy, ax: Any, value_range: Any = None, state: int | None = None
) -> Any:
    """Draw the graph, with a ring around `state`. No colour shows a value, so no range is used."""
    from matplotlib.patches import Circle

    mdp = evaluated.mdp
    policy = evaluated.policy
    count = mdp.n_states
    check_drawable("states", count, MAX_STATES, "Use plot_policy.")
    ax = style.axes(ax, 6.4, 5.6)
    # The states go clockwise around a circle. Two states stand side by side.
    first_angle = np.pi if count == 2 else np.pi * (1 + 1 / count)
    angles = first_angle - 2 * np.pi * np.arange(count) / count
    places = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    radius = min(0.22, 1.15 / count) if count <= 8 else min(0.14, 1.9 / count)
    probabilities = _edge_probabilities(mdp)
    under_policy = probabilities[np.arange(count), policy]
    edges = np.asarray(probabilities.any(axis=1))
    is_crowded = bool(edges.sum() > _MAX_EDGES)
    if is_crowded:
        edges = under_policy >= _LIKELY
    has_room = np.count_nonzero(under_policy) <= _MAX_LABELLED_EDGES
    bend = _BEND_IN_A_TRIANGLE if count == 3 else _BEND
    curves = {
        (x, y): _curve(places[x], places[y], radius, bend) for x, y in np.argwhere(edges).tolist()
    }
    taken: list[Floats] = []
    for (x, y), curve in curves.items():
        label = ""
        if has_room and x != y and 0 < under_policy[x, y] < 1:
            label = f"{under_policy[x, y]:.2g}"
        elif count <= _MAX_STATES_WITH_OTHERS and x != y and under_policy[x, y] == 0:
            label = _other_actions(mdp, x, np.flatnonzero(probabilities[x, :, y] == 1))
        _edge(ax, curve, under_policy[x, y])
        if label:
            others = [_points(other) for other in curves.values() if other is not curve]
            taken.append(_clearest_point(curve, others, taken))
            _label(ax, taken[-1], label, under_policy[x, y] > 0)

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
            size=min(12, 200 * radius / max(len(name), 3)),
            ha="center",
            va="center",
            zorder=4,
        )
        caption = _caption(evaluated, x, under_policy[x])
        has_loop = probabilities[x, :, x].any()
        distance = 1 + radius * (3.1 if has_loop else 1.6)
        size = 9 if count <= 12 else 7
        ax.text(*(place * distance), caption, size=size, **_outward_alignment(*place))
    if state is not None:
        ax.add_patch(style.ring(places[state], 1.32 * radius))
    _legend(ax, is_crowded)
    margin = 3.1 * radius + (0.75 if count > 4 else 0.55)
    ax.set(
        xlim=(-1.75 - 3.1 * radius, 1.75 + 3.1 * radius),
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


def _one_step(mdp: FiniteMDP, state: int, action: int) -> str:
    reward = amount(sparse_form(mdp).rewards[state, action], mdp.in_costs, 3)
    return f"{'cost' if mdp.in_costs else 'reward'} {reward}"


def _other_actions(mdp: FiniteMDP, state: int, actions: Ints) -> str:
    """Label an edge that just one action takes for certain."""
    if len(actions) != 1:
        return ""
    return f"{style.text(mdp.action_labels[actions[0]], 10)}\n{_one_step(mdp, state, actions[0])}"


def _caption(evaluated: EvaluatedPolicy, state: int, probabilities: Floats) -> str:
    """Give a state's action and value. `probabilities` are those of its policy edges."""
    outgoing = probabilities.sum()
    mdp = evaluated.mdp
    if sparse_form(mdp).terminal[state]:
        return "end"
    action = style.text(mdp.action_labels[evaluated.policy[state]], 14)
    symbol = "J" if mdp.in_costs else "V"
    caption = f"{action}\n{_one_step(mdp, state, evaluated.policy[state])}"
    caption += f"\n{symbol} = {amount(evaluated.values[state], mdp.in_costs, 3)}"
    if 0 < probabilities[state] < 1:
        caption += f"\nstays {probabilities[state]:.2g}"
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
    style.legend(ax, entries, bbox_to_anchor=(0.5, 0), ncols=2)


def _curve(start: Any, end: Any, radius: float, bend: float) -> Floats:
    """Return the Bézier points of an edge that bends to its left, or of a loop on the outside."""

    def left_of(vector: Any) -> Any:
        return np.array([-vector[1], vector[0]])

    def rim(centre: Any, towards: Any) -> Any:
        return centre + 1.16 * radius * (towards - centre) / np.hypot(*(towards - centre))

    if np.array_equal(start, end):
        bends = [start + radius * (3.1 * start + side * 1.7 * left_of(start)) for side in (1, -1)]
    else:
        halfway = (start + end) / 2  # An edge that would run under other states bends inwards.
        grazes = radius < 0.2 and np.hypot(*(end - start)) > 4 * radius and np.hypot(*halfway) > 0.5
        bends = [halfway * (0.4 if grazes else 1) + bend * left_of(end - start)]
    return np.array([rim(start, bends[0]), *bends, rim(end, bends[-1])])


def _points(curve: Floats, first: float = 0, last: float = 1) -> Floats:
    from matplotlib.bezier import BezierSegment

    return np.asarray(BezierSegment(curve)(np.linspace(first, last, 41)))


def _clearest_point(curve: Floats, others: list[Floats], labels: list[Floats]) -> Floats:
    """Return a place for a label: away from the other edges and labels, or else in the middle."""
    points = _points(curve, 0.2, 0.75)
    room = np.full(len(points), _ROOM)
    for other in others:
        room = np.minimum(room, np.linalg.norm(points[:, None] - other, axis=2).min(axis=1))
    for label in labels:
        room = np.minimum(room, np.linalg.norm(points - label, axis=1) / 2)
    off_centre = np.abs(np.linspace(-1, 1, len(points)))
    return np.asarray(points[np.lexsort((off_centre, -room))[0]])


def _edge(ax: Any, curve: Floats, probability: float) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    code = Path.CURVE3 if len(curve) == 3 else Path.CURVE4
    path = Path(curve, [Path.MOVETO] + [code] * (len(curve) - 1))
    look: dict[str, Any]
    if probability > 0:
        look = {"color": "black", "lw": 0.6 + 1.4 * probability, "zorder": 2}
    else:  # Only actions other than the policy's make this transition.
        look = {"color": "0.7", "lw": 0.8, "ls": "--"}
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=12, **look))


def _label(ax: Any, place: Floats, label: str, is_of_the_policy: bool) -> None:
    box = {"fc": "white", "ec": "none", "pad": 0.5}
    ink = "black" if is_of_the_policy else "0.35"
    ax.text(*place, label, size=8, color=ink, ha="center", va="center", bbox=box, zorder=4)
