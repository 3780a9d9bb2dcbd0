"""How a run went: the values of its policies, and its Q-factors at a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..agents.agent import OnlinePIAgent, loop_of
from ..dp.evaluation import evaluate
from ..dp.solvers import solve
from ..mdp.base import sparse_form
from ..mdp.display import worded
from ..mdp.model import FiniteMDP
from ..support.checks import index_array
from ..support.types import Floats, Ints
from . import style
from .subjects import labels_of, model_of, past_policies, too_large

MAX_EVALUATED = 50_000  # States, as a run's figure evaluates up to 200 policies.
MAX_LINES, _MAX_NAMED, _MAX_ACTIONS = 2_000, 7, 40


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
    mdp = model_of(agent)
    drawn = (
        np.flatnonzero(~sparse_form(mdp).terminal)
        if states is None
        else index_array("states", states, mdp.n_states)
    )
    too_large("states", len(drawn), MAX_LINES, "Name some with states=, or use plot_gap.")
    steps, values = _past_values(agent, mdp)
    shown = (0.0 - values if mdp.in_costs else values)[:, drawn]
    ax = style.axes(ax)
    if len(drawn) <= _MAX_NAMED:
        handles = [
            ax.step(steps, column, where="post", **style.line(i))[0]
            for i, column in enumerate(shown.T)
        ]
        style.legend(ax, handles, [f"state {mdp.state_labels[x]}" for x in drawn.tolist()], ncols=4)
    else:
        faint = {"color": style.BLUE, "lw": 0.7, "alpha": max(0.08, min(0.6, 12 / len(drawn)))}
        each = ax.step(steps, shown, where="post", **faint)[0]
        start = [sparse_form(mdp).start_value(row) * (-1 if mdp.in_costs else 1) for row in values]
        mean = ax.step(steps, start, where="post", color=style.VERMILION, lw=2.2)[0]
        style.legend(ax, [each, mean], [f"each of {len(drawn):,} states", "from the start"])
        ax.get_legend().legend_handles[0].set_alpha(0.8)
    _step_axis(ax, steps)
    style.note_infinite(ax, values)
    ax.set_ylabel(worded("Value of the current policy", mdp.in_costs))
    return ax


def plot_gap(agent: OnlinePIAgent, *, ax: Any = None) -> Any:
    """Draw how far the policy is from the optimum at each step: from the start, and at worst."""
    mdp = model_of(agent)
    steps, values = _past_values(agent, mdp)
    best = solve(mdp)
    gaps = best.values - values
    gaps[gaps <= 2 * best.error_bound + 1e-9 * np.abs(best.values)] = 0
    ax = style.axes(ax)
    series = {
        "from the start": list(map(sparse_form(mdp).start_value, gaps)),
        "at the worst state": gaps.max(axis=1),
    }
    handles = [
        ax.step(steps, gap, where="post", **style.line(i))[0]
        for i, gap in enumerate(series.values())
    ]
    style.legend(ax, handles, list(series))
    if largest := gaps[np.isfinite(gaps)].max(initial=0):
        linear = 10 ** np.floor(np.log10(largest) - 3)
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_ylim(-linear / 5, 2 * largest)
    _step_axis(ax, steps)
    style.note_infinite(ax, values)
    ax.set_ylabel("Gap to the optimum")
    return ax


def plot_q_factors(agent: OnlinePIAgent, obs: Any, *, ax: Any = None) -> Any:
    """Draw the agent's Q-factors at a state, with 95% intervals where they are estimates.

    `obs` is an observation, or a label that is text or a tuple.
    A pooled interval covers the noise of the first transition only.
    """
    loop, labels = loop_of(agent), labels_of(agent)
    states, in_costs = loop.problem.states, labels.in_costs
    key = states.coder.key(labels.observation(obs))
    if (state := states.find(key)) is None:
        raise ValueError(f"The agent has not met the state {states.coder.label(key)}.")
    too_large("actions", len(states.allowed(state)), _MAX_ACTIONS, "Use agent.q_values.")
    actions, values, _, errors = loop.estimator.inspect(state, states.allowed(state))
    names = list(map(labels.of_action, actions.tolist()))
    ax = style.axes(ax, 6.4, 1.8 + 0.26 * len(actions))
    is_own, handles = actions == loop.policy.controls[state], {}
    for label, chosen, look in (
        ("the policy's action", is_own, {"color": style.VERMILION, "marker": "D"}),
        ("other actions", ~is_own, {"color": style.BLUE, "marker": "o"}),
    ):
        at = (0.0 - values if in_costs else values)[chosen], np.flatnonzero(chosen)
        if np.nansum(errors) > 0:
            ax.errorbar(*at, xerr=1.96 * errors[chosen], ls="", capsize=3, color=look["color"])
        handles[label] = ax.plot(*at, ls="", **look)[0]
    ticks = [
        style.text(name, 20)
        + " (untried)" * bool(np.isnan(v))
        + " (never ends)" * bool(np.isinf(v))
        for name, v in zip(names, values, strict=True)
    ]
    ax.set_yticks(range(len(actions)), ticks)
    interval = ", with 95% intervals" if np.nansum(errors) > 0 else ""
    if interval and loop.settings.declared_q_factors.lists_actions:
        interval += " for the first step alone"
    ax.set(
        ylim=(len(actions) - 0.5, -0.5),
        xlabel=f"Q-factor, as a {'cost' if in_costs else 'reward'}{interval}",
    )
    ax.set_title(style.text(f"State {labels.of_state(state)}"), loc="left")
    ax.grid(axis="y", color="0.9")
    style.legend(
        ax, list(handles.values()), list(handles), loc="lower right", bbox_to_anchor=(1, 1)
    )
    return ax


def _past_values(agent: OnlinePIAgent, mdp: FiniteMDP) -> tuple[Ints, Floats]:
    too_large("states to evaluate at each step", mdp.n_states, MAX_EVALUATED, "Use plot_q_factors.")
    steps, values = zip(
        *((k, evaluate(mdp, policy)) for k, policy in past_policies(agent)), strict=True
    )
    return np.array(steps[::-1]), np.array(values[::-1])


def _step_axis(ax: Any, steps: Ints) -> None:
    if steps[-1] > 200:  # Most switches come early.
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Real steps, k", xlim=(steps[0], max(steps[-1], steps[0] + 1)))
