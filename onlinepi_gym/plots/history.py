"""What happened during a run: its real rewards, its switches, and its fitted policies."""

from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..evaluation.reward_log import RewardLog
from ..mdp.display import as_shown
from . import style

_MAX_POINTS = 2_000
_LEAST_EPISODES = 8
_WINDOWS = 20
_CAUSES = {
    "visited": "at the visited state",
    "explored": "at extra states",
    "lookahead": "at the states ahead",
    "refit": "by a new fit",
    "mask": "as an action was forbidden",
}


def draw_returns(returns: RewardLog, in_costs: bool, ax: Any) -> Any:
    """Draw each episode's return, or if there were few episodes, the reward of each step."""
    ax = style.axes(ax)
    if len(returns.episodes) >= _LEAST_EPISODES:
        steps, amounts, _ = np.array(returns.episodes).T
        unit = "episode"
        name = "Cost of an episode" if in_costs else "Return of an episode"
    else:
        amounts = np.array(returns.rewards)
        steps = np.arange(len(amounts))
        unit = "step"
        name = "Cost of a step" if in_costs else "Reward of a step"
    amounts = as_shown(amounts, in_costs)
    stride = len(steps) // _MAX_POINTS + 1
    look = {"ls": "", "marker": ".", "ms": 4, "alpha": 0.35, "color": style.BLUE}
    handles = {
        f"each {unit}": ax.plot(steps[::stride], amounts[::stride], rasterized=True, **look)[0]
    }
    window = len(steps) // _WINDOWS
    if window > 1:
        groups = np.array_split(np.arange(len(steps)), _WINDOWS)
        means = np.array([(steps[group].mean(), amounts[group].mean()) for group in groups])
        handles[f"means of about {window:,} {unit}s"] = ax.plot(
            *means.T, color=style.VERMILION, lw=2
        )[0]
    style.legend(ax, handles)
    ax.set(xlabel="Real steps", ylabel=name)
    return ax


def draw_switches(agent: OnlinePIAgent, ax: Any) -> Any:
    """Draw the number of switches so far, by their cause."""
    ax = style.axes(ax)
    history, last_step = agent.history, view_of(agent).step
    handles = {}
    for i, (cause, label) in enumerate(_CAUSES.items()):
        steps, counts = np.unique([s.step for s in history if s.cause == cause], return_counts=True)
        if len(steps):
            totals = np.r_[0, counts.cumsum(), counts.sum()]
            handles[label] = ax.step(
                np.r_[0, steps, last_step], totals, where="post", **style.line(i)
            )[0]
    style.legend(ax, handles, ncols=3)
    style.step_axis(ax, 0, last_step)
    is_whole = len(history) == agent.n_switches
    ax.set_ylabel("Switches so far" if is_whole else f"The latest {len(history):,} switches")
    ax.yaxis.get_major_locator().set_params(integer=True)
    return ax


def plot_learning_curve(agent: OnlinePIAgent, *, ax: Any = None) -> Any:
    """Draw the gain over the base policy against the simulated transitions, with 95% intervals.

    It needs approximate Q-factors. Each point is an adopted fit, measured from the start by paired
    rollouts that took no part in its test. The numbers are in `OnlinePIAgent.fits`.
    """
    if not isinstance(agent, OnlinePIAgent):
        raise TypeError(f"This figure needs an OnlinePIAgent, not a {type(agent).__name__}.")
    fits = agent.fits
    if not fits:
        raise ValueError(
            "The agent has fitted no policy. This figure needs q_factors='approximate' and some "
            "learning. With a table, use plot_gap."
        )
    points = [
        (fit.simulator_calls, fit.against_base.gain, fit.against_base.gain_margin)
        for fit in fits
        if fit.against_base is not None
    ]
    calls, gains, margins = np.reshape(points, (-1, 3)).T
    edges = np.r_[fits[0].simulator_calls / 2, calls, agent.simulator_calls]
    levels = np.r_[0, gains]
    rejected = [fit.simulator_calls for fit in fits if not fit.is_adopted]
    ax = style.axes(ax)
    ax.stairs(levels, edges, baseline=None, color=style.BLUE, lw=1.8)
    handles = {
        "adopted fit": ax.errorbar(calls, gains, margins, fmt="o", color=style.BLUE, capsize=3),
        "rejected fit": ax.plot(
            rejected, levels[np.searchsorted(calls, rejected)], "x", color=style.VERMILION
        )[0],
        "base policy": ax.axhline(0, color="0.4", ls="--", lw=1),
    }
    style.legend(ax, handles, ncols=3)
    ax.set(xscale="log", xlabel="Simulated transitions")
    ax.set_ylabel("Gain over the base policy, with 95% intervals")
    return ax
