"""A policy and a summary, for the terminal."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from ..mdp.base import sparse_form
from ..mdp.display import MAX_ROWS, amount, worded
from ..mdp.grid import ARROWS, Grid
from ..mdp.model import FiniteMDP
from ..support.markup import printable
from ..support.types import Floats, Ints

_MAX_SIDE = 40


def model_policy(
    grid: Grid | None, mdp: FiniteMDP, policy: Ints, values: dict[str, Floats]
) -> RenderableType:
    """Show a policy as arrows on the env's grid, or else as a table with columns of values."""
    if grid is not None and max(grid.states.shape) <= _MAX_SIDE:
        return _arrows(grid, policy)
    titles = [worded(title, mdp.in_costs) for title in values]
    return policy_table(titles, first_rows(mdp, policy, values.values()), mdp.n_states)


def first_rows(mdp: FiniteMDP, policy: Ints, columns: Collection[Floats]) -> Iterator[list[Any]]:
    """Yield each of the first states, with its action and its value in each column."""
    terminal = sparse_form(mdp).terminal
    for state in range(min(mdp.n_states, MAX_ROWS)):
        action = "(ended)" if terminal[state] else mdp.action_labels[policy[state]]
        amounts = [amount(column[state], mdp.in_costs) for column in columns]
        yield [mdp.state_labels[state], action, *amounts]


def policy_table(
    titles: Sequence[str],
    rows: Iterable[Sequence[Any]],
    count: int,
    first_titles: Sequence[str] = ("State", "Action"),
) -> RenderableType:
    """Show the first of `count` rows of (state, action, ...)."""
    table = Table(
        *(Column(plain(one)) for one in first_titles), box=box.SIMPLE_HEAD, show_edge=False
    )
    for title in titles:
        table.add_column(title, justify="right")
    for row in islice(rows, MAX_ROWS):
        table.add_row(*(plain(cell) for cell in row))
    if count <= MAX_ROWS:
        return table
    return Group(table, Text(f" … and {count - MAX_ROWS:,} more states; --json lists them all."))


def heading(name: str, gamma: float | None) -> Text:
    """Name the problem and its objective. The long-run average has no `gamma`."""
    objective = "the long-run average" if gamma is None else f"γ = {gamma:g}"
    return Text.assemble((str(plain(name)), "bold"), f", {objective}")


def listing(mdp: FiniteMDP, policy: Ints) -> dict[str, Any]:
    """List a policy for JSON, with the labels that its numbers stand for."""
    labels = {"states": list(mdp.state_labels), "actions": list(mdp.action_labels)}
    return {"policy": policy.tolist(), "in_costs": mdp.in_costs} | labels


def summary(rows: dict[str, Any]) -> Table:
    """Show names and values in two columns."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for name, value in rows.items():
        table.add_row(name, plain(value))
    return table


def plain(value: Any) -> Text:
    """Keep a user's label as text: no markup, and no control characters for the terminal."""
    return Text(printable(value))


def _arrows(grid: Grid, policy: Ints) -> Text:
    text = Text()
    for states, marks, idle in zip(grid.states, grid.marks, grid.idle, strict=True):
        for state, mark, is_idle in zip(states, marks, idle, strict=True):
            if is_idle:
                text.append(f" {mark}", "bold green" if mark == "G" else "dim")
            else:
                arrow = ARROWS[grid.moves[policy[state]]]
                text.append(f" {arrow}", "bold cyan" if mark == "S" else "")
        text.append("\n")
    text.rstrip()
    return text
