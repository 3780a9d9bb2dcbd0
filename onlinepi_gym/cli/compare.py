"""`onlinepi compare`."""

import sys
from pathlib import Path
from typing import Any

import typer

from ..compare.experiment import DEFAULT_AGENTS, compare_agents
from . import display
from .session import Output, Verbatim, keywords


def compare_envs(
    output: Output,
    envs: list[str],
    agents: list[str] | None,
    env_args: list[str] | None,
    out: Path,
    shows_traceback: bool,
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
    result = {name: getattr(comparison, name) for name in ("settings", "summary", "failures")}
    where = display.plain(f"The report is {out / 'report.html'}, beside results.csv.")
    output.show(result, Verbatim(comparison), "", where)
    for run in comparison.failures if shows_traceback else ():
        print(run.get("traceback", ""), file=sys.stderr)
    if comparison.failures:
        raise typer.Exit(1)
