"""A comparison's curves, and its page."""

import json
from typing import Any

import numpy as np

from ..plots import pages, style
from ..support import markup
from .statistics import curve
from .tables import LEGEND, conditions, tables

Groups = dict[str, dict[str, list[dict[str, Any]]]]  # Finished runs, by env and agent.


def draw_curves(settings: dict[str, Any], groups: Groups, env: str, by_time: bool, ax: Any) -> Any:
    """Draw the interquartile mean of each agent's value, with its interval."""
    ax = style.axes(ax)
    names, middles, handles, labels = list(settings["agents"]), [], [], []
    spans = []
    for agent, runs in groups[env].items():
        look = style.line(names.index(agent))
        points, middle, low, high = curve(runs, by_time)
        handles += ax.plot(points, middle, drawstyle="steps-post", **look)
        ax.fill_between(points, low, high, step="post", color=look["color"], alpha=0.15, lw=0)
        labels.append(f"{agent} ({runs[0]['given']})")
        middles.append(middle)
        spans.append((points[0] / 1.2, points[-1] * 1.2))
    if (optimum := settings["envs"][env]["optimal_value"]) is not None:
        handles.append(ax.axhline(optimum, color="0.3", lw=0.8, ls=":"))
        labels.append("optimum")
        _leave_out_depths(ax, middles, optimum)
    across = "Training seconds" if by_time else "Transitions, real and simulated"
    if groups[env]:  # Set by hand, since a curve that is all −inf sets none.
        ax.set_xlim(min(span[0] for span in spans), max(span[1] for span in spans))
    ax.set(xscale="log", xlabel=across, ylabel="Value from the start")
    ax.set_title(style.text(env))
    style.legend(ax, handles, labels)
    return ax


def body(
    settings: dict[str, Any],
    summary: list[dict[str, Any]],
    failures: list[dict[str, Any]],
    groups: Groups | None,
) -> str:
    """Return the HTML of the tables and, given the runs, of the curves and settings too."""
    seeds, budget = len(settings["seeds"]), settings["budget"]
    parts = [
        markup.paragraph(
            f"{seeds} seeds, each with a budget of {budget:,} transitions, real and simulated "
            f"together. {LEGEND}"
        )
    ]
    if failures:
        rows = [[run[name] for name in ("env", "agent", "seed", "error")] for run in failures]
        parts += [
            pages.heading("Failed runs"),
            markup.table(["Env", "Agent", "Seed", "Error"], rows, 4),
        ]
    for env, about in settings["envs"].items():
        parts += [pages.heading(env), markup.paragraph(conditions(about))]
        parts += [
            markup.table(titles, [[*map(markup.Lines, row)] for row in rows], 2)
            for titles, rows in tables(summary, env)
        ]
        if groups and groups[env]:
            figure = style.figure(11, 4.2)
            left, right = figure.subplots(1, 2, sharey=True)
            draw_curves(settings, groups, env, False, left).set(title="")
            draw_curves(settings, groups, env, True, right).set(title="", ylabel="")
            style.share_legend(figure)
            parts.append(pages.picture(figure, f"Value against transitions and time on {env}"))
    if groups:
        shown = json.dumps(settings, indent=2, default=repr, ensure_ascii=False)
        parts.append(pages.details("Settings and versions", shown))
    return "\n".join(parts)


def _leave_out_depths(ax: Any, middles: list[Any], optimum: float) -> None:
    """Keep a few very poor early policies from flattening all the rest."""
    if middles := [m[np.isfinite(m)] for m in middles if np.isfinite(m).any()]:
        lowest = min(min(m[-1], np.quantile(m, 0.5)) for m in middles)
        depth = min(optimum - min(m.min() for m in middles), 2 * (optimum - lowest) + abs(optimum))
        if depth > 0:
            ax.set_ylim(optimum - 1.05 * depth, optimum + 0.06 * depth)
