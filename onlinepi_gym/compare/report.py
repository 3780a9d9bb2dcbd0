"""A comparison's curves, and its page."""

import colorsys
import json
import zlib
from typing import Any

import numpy as np

from ..plots import pages, style
from ..support import markup
from .learners.base import NOTHING
from .statistics import curve, iqm
from .tables import conditions, legend, tables

RunsByEnv = dict[str, dict[str, list[dict[str, Any]]]]  # Finished runs, by env and agent.
# An agent's colour follows from its name alone, and so is the same in every report.
_COLOURS = {
    "online-pi": style.BLUE,
    "online-pi-real": style.SKY,
    "online-pi-mc": "#332288",
    "online-pi-exact": "#000000",
    "paper": "#882255",
    "rollout": "#999933",
    "heuristic": "#777777",
    "random": "#BBBBBB",
    "q-learning": style.GREEN,
    "dqn": style.VERMILION,
    "ppo": style.ORANGE,
    "maskable-ppo": "#8C510A",
    "a2c": style.PURPLE,
}


def draw_curves(
    settings: dict[str, Any], groups: RunsByEnv, env: str, by_time: bool, ax: Any
) -> Any:
    """Draw the interquartile mean of each agent's value, with its interval."""
    ax = style.axes(ax)
    names = list(settings["agents"])
    handles = {}
    means = []
    ends = []
    for agent, runs in groups[env].items():
        look = style.line(names.index(agent)) | {"color": _colour_of(agent)}
        if runs[0]["given"] == NOTHING:  # A fixed policy is as good at any budget.
            mean = np.array([iqm([run["checkpoints"][-1]["value"] for run in runs])])
            handles[f"{agent} (fixed)"] = ax.axhline(mean[0], **look)
        else:
            points, mean, low, high = curve(runs, by_time)
            [line] = ax.plot(points, mean, drawstyle="steps-post", **look)
            ax.fill_between(points, low, high, step="post", color=look["color"], alpha=0.15, lw=0)
            handles[f"{agent} ({runs[0]['given']})"] = line
            ends += [points[0] / 1.2, points[-1] * 1.2]
        means.append(mean)
    optimum = settings["envs"][env]["optimal_value"]
    if optimum is not None:
        handles["optimum"] = ax.axhline(optimum, color="0.3", lw=0.8, ls=":")
        _limit_value_axis(ax, means, optimum)
    xlabel = "Training seconds" if by_time else "Transitions, real and simulated"
    ax.set_xlim(min(ends, default=1), max(ends, default=10))  # A curve of −inf would set none.
    ax.set(xscale="log", xlabel=xlabel, ylabel="Value from the start")
    ax.set_title(style.text(env))
    style.legend(ax, handles)
    return ax


def body(
    settings: dict[str, Any],
    summary: list[dict[str, Any]],
    failures: list[dict[str, Any]],
    groups: RunsByEnv | None,
) -> str:
    """Return the HTML of the tables and, given the runs, of the curves and settings too."""
    parts = [markup.paragraph(legend(settings, as_text=False))]
    if failures:
        rows = [[run[name] for name in ("env", "agent", "seed", "error")] for run in failures]
        parts += [
            pages.heading("Failed runs"),
            markup.table(["Env", "Agent", "Seed", "Error"], rows, 4),
        ]
    for env, about in settings["envs"].items():
        parts += [pages.heading(env), markup.paragraph(conditions(about, summary, env))]
        for titles, table_rows in tables(summary, env):
            cells = [[markup.Lines(cell) for cell in row] for row in table_rows]
            parts.append(markup.table(titles, cells, 2))
        if groups and groups[env]:
            figure = style.figure(11, 4.2)
            left, right = figure.subplots(1, 2, sharey=True)
            draw_curves(settings, groups, env, by_time=False, ax=left).set(title="")
            draw_curves(settings, groups, env, by_time=True, ax=right).set(title="", ylabel="")
            style.share_legend(figure)
            parts.append(pages.picture(figure, f"Value against transitions and time on {env}"))
    if groups:
        shown = json.dumps(settings, indent=2, default=repr, ensure_ascii=False)
        parts.append(pages.details("Settings and versions", shown))
    return "\n".join(parts)


def _limit_value_axis(ax: Any, means: list[Any], optimum: float) -> None:
    """Keep a few very poor early policies from flattening all the rest."""
    curves = [mean[np.isfinite(mean)] for mean in means if np.isfinite(mean).any()]
    if not curves:
        return
    lowest = min(values.min() for values in curves)
    # Every curve's final value and median stay in view.
    lowest_needed = min(min(values[-1], np.quantile(values, 0.5)) for values in curves)
    height = min(optimum - lowest, 2 * (optimum - lowest_needed) + abs(optimum))
    if height > 0:
        ax.set_ylim(optimum - 1.05 * height, optimum + 0.06 * height)


def _colour_of(agent: str) -> str:
    """Any other name gets a hue from its hash. Close hues are told apart by their dashes."""
    if agent in _COLOURS:
        return _COLOURS[agent]
    hashed = zlib.crc32(agent.encode(errors="replace"))
    hue = hashed % 997 / 997
    lightness = 0.3 + 0.1 * (hashed % 3)
    red, green, blue = (round(255 * part) for part in colorsys.hls_to_rgb(hue, lightness, 0.65))
    return f"#{red:02X}{green:02X}{blue:02X}"
