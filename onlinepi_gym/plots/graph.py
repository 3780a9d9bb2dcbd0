"""The transition graph of a small model."""

from typing import Any

import numpy as np

from ..dp.certificates import certify
from ..dp.chains import Chain
from ..mdp.base import sparse_form
from ..mdp.display import amount
from . import style
from .subjects import Subject, too_large

MAX_STATES, _MAX_LABELLED = 20, 16  # States, and edges of the policy.
_MAX_EDGES, _UNLIKELY = 60, 0.15  # With more edges, only the policy's likely ones are drawn.


def plot_graph(source: Any, policy: Any = None, *, ax: Any = None) -> Any:
    """Draw a small model's states and transitions, with the policy's in black.

    The recurrent set, which the policy reaches from the start and then never leaves, is filled.
    An improvable state has a double border. Beside each state stand its action and its value. The
    arguments are those of `plot_policy`.
    """
    return draw_graph(Subject(source, policy), ax)


def draw_graph(subject: Subject, ax: Any, span: Any = None, state: int | None = None) -> Any:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Circle

    mdp, policy, count = subject.mdp, subject.policy, subject.mdp.n_states
    too_large("states", count, MAX_STATES, "Use plot_policy, plot_policy_map or plot_values.")
    ax = style.axes(ax, 6.4, 5.6)
    angles = np.pi * (1 + (count != 2) / count) - 2 * np.pi * np.arange(count) / count
    places = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    radius = min(0.22, 1.9 / count)
    table, chances = sparse_form(mdp).table, np.zeros((count, mdp.n_actions, count))
    pairs = table.pairs()
    ends_in_place = table.terminated & (table.next_state == pairs // mdp.n_actions)  # Is no loop.
    np.add.at(
        chances.reshape(-1, count), (pairs, table.next_state), table.probability * ~ends_in_place
    )
    own = chances[np.arange(count), policy]
    edges = np.asarray(chances.any(axis=1))
    is_crowded = edges.sum() > _MAX_EDGES
    for x, y in np.argwhere(own >= _UNLIKELY if is_crowded else edges).tolist():
        is_written = bool(0 < own[x, y] < 1 and np.count_nonzero(own) <= _MAX_LABELLED)
        _edge(ax, places[x], places[y], radius, own[x, y], is_written)

    chain, improvable = Chain(mdp, policy), certify(mdp, policy).improvable_states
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
        note = f"{style.text(mdp.action_labels[policy[x]], 14)}\n{'J' if mdp.in_costs else 'V'} = "
        note = (
            "end"
            if sparse_form(mdp).terminal[x]
            else note + amount(subject.values[x], mdp.in_costs, 3)
        )
        note += "\nmay end here" * bool(
            not sparse_form(mdp).terminal[x] and 0 < own[x].sum() < 1 - 1e-9
        )
        note += "\nends here" * bool(not sparse_form(mdp).terminal[x] and own[x].sum() == 0)
        reach = 1 + radius * (3.1 if chances[x, :, x].any() else 1.5)
        across = "center" if abs(place[0]) < 0.3 else "left" if place[0] > 0 else "right"
        upright = "center" if abs(place[1]) < 0.6 else "bottom" if place[1] > 0 else "top"
        ax.text(*place * reach, note, size=9 if count <= 12 else 7, ha=across, va=upright)
    if state is not None:
        ax.add_patch(style.ring(places[state], 1.32 * radius))
    dot: Any = {"ls": "", "marker": "o", "ms": 11, "mec": "black"}
    key = {
        "the policy's transitions": Line2D([], [], color="black"),
        "other transitions": Line2D([], [], color="0.7", ls="--"),
        "recurrent set": Line2D([], [], mfc=style.SKY, **dot),
        "improvable": Line2D(
            [], [], mfc="black", **dot | {"marker": r"$\circledcirc$", "mew": 0, "ms": 13}
        ),
    }
    if is_crowded:
        del key["other transitions"]
        key[f"only those of chance {_UNLIKELY} or more"] = Line2D([], [], ls="")
        key |= {name: key.pop(name) for name in ("recurrent set", "improvable")}
    style.legend(ax, list(key.values()), list(key), bbox_to_anchor=(0.5, 0), ncols=2)
    margin = 2.9 * radius + 0.3
    ax.set(
        xlim=(-1.25 - margin, 1.25 + margin),
        ylim=(places[:, 1].min() - margin, places[:, 1].max() + margin),
        aspect="equal",
    )
    ax.set_axis_off()
    return ax


def _edge(ax: Any, start: Any, end: Any, radius: float, chance: float, is_written: bool) -> None:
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
    kind = Path.CURVE3 if len(bends) == 1 else Path.CURVE4
    path = Path(
        [rim(start, bends[0]), *bends, rim(end, bends[-1])],
        [Path.MOVETO, *[kind] * (len(bends) + 1)],
    )
    look: Any = (
        {"color": "black", "lw": 0.6 + 1.4 * chance, "zorder": 2}
        if chance
        else {"color": "0.7", "lw": 0.8, "ls": "--"}
    )
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=12, **look))
    if is_written:
        box = {"fc": "white", "ec": "none", "pad": 0.5}
        ax.text(*middle, f"{chance:.2g}", size=7, ha="center", va="center", bbox=box, zorder=4)
