"""What happened during a run: its real rewards, and its switches."""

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
    style.legend(ax, list(handles.values()), list(handles))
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
    style.legend(ax, list(handles.values()), list(handles), ncols=3)
    style.step_axis(ax, 0, last_step)
    is_whole = len(history) == agent.n_switches
    ax.set_ylabel("Switches so far" if is_whole else f"The latest {len(history):,} switches")
    ax.yaxis.get_major_locator().set_params(integer=True)
    return ax
