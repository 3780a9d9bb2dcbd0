"""The learning curve of a fitted policy, which needs no table."""

from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent
from . import style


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
    style.legend(ax, list(handles.values()), list(handles), ncols=3)
    ax.set(xscale="log", xlabel="Simulated transitions")
    ax.set_ylabel("Gain over the base policy, with 95% intervals")
    return ax
