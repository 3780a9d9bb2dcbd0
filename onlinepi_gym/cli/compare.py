"""`onlinepi compare`."""

from pathlib import Path
from typing import Any

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from ..compare.experiment import DEFAULT_AGENTS, compare_agents
from ..compare.tables import LEGEND, conditions, tables
from . import display
from .session import Output, keywords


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
            table = Table(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
            )
            for i, title in enumerate(titles):
                table.add_column(
                    title,
                    justify="right" if i > 1 else "left",
                    min_width=max(map(len, title.split())),
                    overflow="fold",
                    no_wrap=i < 2,
                )
            for row in rows:
                table.add_row(*(Text("\n").join(map(display.plain, cell)) for cell in row))
            shown += [table, ""]
    failures = [
        display.plain(f"Failed: {run['agent']} on {run['env']}, seed {run['seed']}: {run['error']}")
        for run in comparison.failures
    ]
    result = {name: getattr(comparison, name) for name in ("settings", "summary", "failures")}
    where = display.plain(f"The report is {out / 'report.html'}, beside results.csv.")
    output.show(result, *shown, LEGEND, "", *failures, where)
    if failures:
        raise typer.Exit(1)
