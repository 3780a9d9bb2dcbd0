"""Models and their numbers, for people to read."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..support import markup
from .table import Table

MAX_ROWS = 20


def amount(reward: float, in_costs: bool, digits: int = 6) -> str:
    """Format a reward or a value, as a cost if the model was given in costs."""
    return f"{0.0 - reward if in_costs else reward + 0.0:.{digits}g}"


def worded(title: str, in_costs: bool) -> str:
    """Say cost for value if the model was given in costs."""
    return title.replace("Value", "Cost").replace("value", "cost") if in_costs else title


def left_out(count: int, noun: str) -> str:
    """Say how many rows a table of `count` does not show, or nothing."""
    return f"… and {count - MAX_ROWS:,} more {noun}." if count > MAX_ROWS else ""


def model_html(
    title: str,
    table: Table,
    states: Sequence[Hashable],
    actions: Sequence[Hashable],
    in_costs: bool,
) -> str:
    """Show a model's first outcomes."""
    pairs = table.offsets.searchsorted(np.arange(min(MAX_ROWS, len(table.reward))), "right") - 1
    rows = (
        (
            states[pair // len(actions)],
            actions[pair % len(actions)],
            f"{states[table.next_state[i]]}{' (ends)' * bool(table.terminated[i])}",
            f"{table.probability[i]:.4g}",
            amount(table.reward[i], in_costs),
        )
        for i, pair in enumerate(pairs.tolist())
    )
    titles = ["State", "Action", "Next state", "Probability", "Cost" if in_costs else "Reward"]
    more = left_out(len(table.reward), "outcomes")
    return markup.paragraph(title) + markup.table(titles, rows, 3) + markup.paragraph(more)
