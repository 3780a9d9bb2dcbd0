"""How a run went: the values of its policies, and its Q-factors at a state."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..dp.solvers import optimum
from ..evaluation.view import AgentView, PastValues
from ..mdp.base import sparse_form
from ..mdp.display import as_shown, worded
from ..mdp.model import FiniteMDP
from ..support.checks import index_array
from ..support.types import Ints
from . import style
from .sources import check_drawable

MAX_EVALUATED = 50_000  # The most states, since a figure evaluates up to 200 past policies.
_MAX_LINES = 2_000
_MAX_LINES_IN_LEGEND = 7
_MAX_ACTIONS = 40


def plot_values(
    agent: OnlinePIAgent, states: Sequence[int] | None = None, *, ax: Any = None
) -> Any:
    """Draw each state's true value at each step: with exact Q-factors, Proposition 2.1's staircase.

    Parameters
    ----------
    agent
        An agent whose env has a true table.
    states
        The numbers of the states to draw. The default is all that are not terminal.
    ax
        The matplotlib axes to draw on and return. The default is a new figure's.
    """
    view = view_of(agent)
    mdp = view.evaluated().mdp
    if states is None:
        drawn = np.flatnonzero(~sparse_form(mdp).terminal)
    else:
        drawn = index_array("states", states, mdp.n_states)
    check_drawable("states", len(drawn), _MAX_LINES, "Name some with states=, or use plot_gap.")
    return draw_values(mdp, _past_values(view, mdp), drawn, ax)


def draw_values(mdp: FiniteMDP, past: PastValues, drawn: Ints, ax: Any) -> Any:
    steps, values = past
    shown = as_shown(values[:, drawn], mdp.in_costs)
    ax = style.axes(ax)
    if len(drawn) <= _MAX_LINES_IN_LEGEND:
        handles = {}
        for i, x in enumerate(drawn.tolist()):
            [line] = ax.step(steps, shown[:, i], where="post", **style.line(i))
            handles[f"state {mdp.state_labels[x]}"] = line
        style.legend(ax, handles, ncols=4)
    else:
        faint = {"color": style.BLUE, "lw": 0.7, "alpha": max(0.08, min(0.6, 12 / len(drawn)))}
        each = ax.step(steps, shown, where="post", **faint)[0]
        start = [as_shown(sparse_form(mdp).start_value(row), mdp.in_costs) for row in values]
        mean = ax.step(steps, start, where="post", color=style.VERMILION, lw=2.2)[0]
        style.legend(ax, {f"each of {len(drawn):,} states": each, "from the start": mean})
        ax.get_legend().legend_handles[0].set_alpha(0.8)
    style.step_axis(ax, steps[0], steps[-1])
    style.note_infinite(ax, values)
    ax.set_ylabel(worded("Value of the current policy", mdp.in_costs))
    return ax


def plot_gap(agent: OnlinePIAgent, *, ax: Any = None) -> Any:
    """Draw how far the policy is from the optimum at each step: from the start, and at worst."""
    view = view_of(agent)
    mdp = view.evaluated().mdp
    return draw_gap(mdp, _past_values(view, mdp), ax)


def draw_gap(mdp: FiniteMDP, past: PastValues, ax: Any) -> Any:
    steps, values = past
    best = optimum(mdp)
    gaps = best.values - values
    numerical_error = 2 * best.error_bound + 1e-9 * np.abs(best.values)
    gaps[gaps <= numerical_error] = 0
    ax = style.axes(ax)
    from_start = list(map(sparse_form(mdp).start_value, gaps))
    handles = {
        "from the start": ax.step(steps, from_start, where="post", **style.line(0))[0],
        "at the worst state": ax.step(steps, gaps.max(axis=1), where="post", **style.line(1))[0],
    }
    style.legend(ax, handles)
    largest = gaps[np.isfinite(gaps)].max(initial=0)
    if largest > 0:  # A log scale, which turns linear near 0 so that a gap of 0 is drawn too.
        linear = 10 ** np.floor(np.log10(largest) - 3)
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_ylim(-linear / 5, 2 * largest)
    style.step_axis(ax, steps[0], steps[-1])
    style.note_infinite(ax, values)
    ax.set_ylabel("Gap to the optimum")
    return ax


def plot_q_factors(agent: OnlinePIAgent, obs: Any, *, ax: Any = None) -> Any:
    """Draw the agent's Q-factors at a state, with 95% intervals where their errors are known.

    `obs` is an observation, or a label that is text or a tuple.
    Pooled Q-factors have no intervals; `agent.certificate()` bounds the policy's gap instead.
    """
    view = view_of(agent)
    labels = view.labels
    key = view.coder.key(labels.observation(obs))
    actions, values, _, errors = view.inspect(key)
    check_drawable("actions", len(actions), _MAX_ACTIONS, "Use agent.q_values.")
    names = list(map(labels.of_action, actions.tolist()))
    ax = style.axes(ax, 6.4, 1.8 + 0.26 * len(actions))
    shown = as_shown(values, labels.in_costs)
    has_intervals = np.nansum(errors) > 0
    is_policy_action = actions == view.controls_at([key])
    handles = {}
    for label, chosen, look in (
        ("the policy's action", is_policy_action, {"color": style.VERMILION, "marker": "D"}),
        ("other actions", ~is_policy_action, {"color": style.BLUE, "marker": "o"}),
    ):
        x, y = shown[chosen], np.flatnonzero(chosen)
        if has_intervals:
            ax.errorbar(x, y, xerr=1.96 * errors[chosen], ls="", capsize=3, color=look["color"])
        handles[label] = ax.plot(x, y, ls="", **look)[0]
    ticks = [_action_tick(name, value) for name, value in zip(names, values, strict=True)]
    ax.set_yticks(range(len(actions)), ticks)
    xlabel = "Q-factor, as a cost" if labels.in_costs else "Q-factor, as a reward"
    if has_intervals:
        xlabel += "\nwith 95% intervals"
    elif np.isnan(errors).any():
        xlabel += "\nestimated, with no known error"
    ax.set(ylim=(len(actions) - 0.5, -0.5), xlabel=xlabel)
    ax.set_ylabel(style.text(", ".join(labels.names.action)))
    state = labels.names.of_state(labels.of_observation(view.coder.label(key)))
    ax.set_title(
        textwrap.fill(style.text(f"State {state}", 210), 70), loc="left", size="small", pad=22
    )
    ax.grid(axis="y", color="0.9")
    style.legend(ax, handles, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def _action_tick(name: Any, q_factor: float) -> str:
    """Name an action, and say why it has no point if its Q-factor is not finite."""
    tick = style.text(name, 20)
    if np.isnan(q_factor):
        return f"{tick} (untried)"
    if np.isinf(q_factor):
        return f"{tick} (never ends)"
    return tick


def _past_values(view: AgentView, mdp: FiniteMDP) -> PastValues:
    advice = "Use plot_q_factors."
    check_drawable("states to evaluate at each step", mdp.n_states, MAX_EVALUATED, advice)
    return view.past_values()
