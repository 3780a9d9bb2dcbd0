"""`Comparison`: what a comparison found, and the files that it is written to."""

import csv
import io
import re
import textwrap
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from ..plots.pages import write_page
from ..support import markup
from ..support.checks import unknown
from ..support.files import atomic_write, blame_file
from ..support.types import PathLike
from . import report, tables
from .statistics import summarise, transitions
from .store import SETTINGS, read_comparison, write_comparison

_WIDTH = 80
_COLUMNS = (
    "env",
    "agent",
    "seed",
    "given",
    "masks",
    "real_steps",
    "simulator_calls",
    "transitions",
    "seconds",
    "value",
    "optimal_value",
    "return",
    "evaluation_seconds",
    "compile_seconds",
    "value_error",
)


class Comparison:
    """The result of `compare_agents`. It prints as a table for each env.

    Attributes
    ----------
    settings : dict
        The budget, the seeds, the settings of each env and each agent, and the versions.
    rows : list of dict
        One for each checkpoint, as in ``results.csv``.
    summary : list of dict
        One for each env and agent: interquartile means over seeds, each with its 95% interval in
        ``<name>_low`` and ``<name>_high``. `value_error` is the standard error of a score that
        comes from episodes.
    failures : list of dict
        The env, agent, seed, error and traceback of each run that failed.
    """

    def __init__(self, settings: dict[str, Any], runs: list[dict[str, Any]]) -> None:
        self.settings = settings
        self._runs = runs
        self.failures = [run for run in runs if "error" in run]
        self._groups: report.RunsByEnv = {env: {} for env in settings["envs"]}
        for run in runs:
            if "error" not in run:
                self._groups[run["env"]].setdefault(run["agent"], []).append(run)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for run in self._runs:
            for checkpoint in run.get("checkpoints", ()):
                fields = self.settings["envs"][run["env"]] | run | checkpoint
                fields["transitions"] = transitions(checkpoint)
                rows.append({name: fields[name] for name in _COLUMNS})
        return rows

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        return [
            summarise(runs, self.settings["envs"][env])
            for env, by_agent in self._groups.items()
            for runs in by_agent.values()
        ]

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read the comparison that was last written to a folder."""
        settings, runs = read_comparison(Path(folder))
        with blame_file(Path(folder) / SETTINGS, "comparison"):
            comparison = cls(settings, runs)
            comparison._repr_html_()  # Reads every field, so that a fault shows now.
        return comparison

    def save(self, folder: PathLike) -> None:
        """Write ``settings.json``, the runs, ``results.csv`` and ``report.html``."""
        folder = Path(folder)
        write_comparison(folder, self.settings, self._runs)
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS)
        writer.writeheader()
        for row in self.rows:
            writer.writerow(row | {name: _as_text(row[name]) for name in ("env", "agent")})
        with atomic_write(folder / "results.csv") as file:
            file.write(text.getvalue().encode())
        body = report.body(self.settings, self.summary, self.failures, self._groups)
        write_page(folder / "report.html", "Comparison of agents", body)

    def plot(self, env: str | None = None, *, by_time: bool = False, ax: Any = None) -> Any:
        """Draw each agent's value against transitions or seconds, and return the axes.

        `env` is the name of an env of the comparison, by default the first.
        """
        env = next(iter(self._groups)) if env is None else env
        if env not in self._groups:
            raise ValueError(unknown("env", env, self._groups))
        return report.draw_curves(self.settings, self._groups, env, by_time, ax)

    def __repr__(self) -> str:
        parts = []
        for env, about in self.settings["envs"].items():
            if self._groups[env]:
                heading = markup.printable(f"{env}: {tables.conditions(about, self.summary, env)}")
                parts += [textwrap.fill(heading, _WIDTH), tables.text_table(self.summary, env)]
        if parts:
            parts.append(textwrap.fill(tables.legend(self.settings, as_text=True), _WIDTH))
        if self.failures:
            parts.append("\n".join(map(tables.failure, self.failures)))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return report.body(self.settings, self.summary, self.failures, None)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{name}" if re.match(r"\s*[=+\-@]", name) else name
