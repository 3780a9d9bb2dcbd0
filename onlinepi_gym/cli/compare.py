"""`onlinepi compare`."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

import typer
from rich.text import Text

from ..compare.experiment import DEFAULT_AGENTS, compare_agents
from ..compare.tables import LEGEND, Cell, conditions, tables
from ..support import markup
from . import display
from .session import Output, Verbatim, keywords


def compare_envs(
    output: Output,
    envs: list[str],
    agents: list[str] | None,
    env_args: list[str] | None,
    out: Path,
    **options: Any,
) -> None:
    """Run a comparison, and show its tables. The exit code is 1 if a run failed."""
    comparison = compare_agents(
        envs,
        agents or DEFAULT_AGENTS,
        env_kwargs=keywords(env_args),
        out=out,
        progress_bar=not output.as_json,
        **options,
    )
    shown: list[Any] = []
    for env, about in comparison.settings["envs"].items():
        shown += [Text.assemble((str(display.plain(env)), "bold"), f": {conditions(about)}"), ""]
        for titles, rows in tables(comparison.summary, env):
            shown += [Verbatim(_table(titles, rows)), ""]
    failures = [
        display.plain(f"Failed: {run['agent']} on {run['env']}, seed {run['seed']}: {run['error']}")
        for run in comparison.failures
    ]
    result = {name: getattr(comparison, name) for name in ("settings", "summary", "failures")}
    where = display.plain(f"The report is {out / 'report.html'}, beside results.csv.")
    output.show(result, *shown, LEGEND, "", *failures, where)
    if failures:
        raise typer.Exit(1)


def _table(titles: list[str], rows: list[list[Cell]]) -> str:
    """Lay a table out narrowly, with titles and intervals broken over lines, and nothing cut."""

    def narrow(cell: Cell) -> list[str]:
        return [part for line in cell for part in line.replace(" to ", "\nto ").split("\n")]

    split_titles = [title.split(" ", 1) for title in titles]
    lines: list[Any] = list(zip_longest(*split_titles, fillvalue=""))
    for agent, given, *figures in rows:
        cells = [agent, given, *map(narrow, figures)]
        lines += zip_longest(*cells, fillvalue="")  # A row is as tall as its tallest cell.
    return markup.text_table(lines[0], lines[1:], 2)
