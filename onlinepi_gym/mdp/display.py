"""Models and their numbers, for people to read."""

from typing import Any

from ..support import markup
from .base import ModelBase, sparse_form

MAX_ROWS = 20


def amount(reward: float, in_costs: bool, digits: int = 6) -> str:
    """Format a reward or a value, as a cost if the model was given in costs."""
    return f"{as_shown(reward, in_costs):.{digits}g}"


def as_shown(rewards: Any, in_costs: bool) -> Any:
    """Turn rewards or values into costs, if the model was given in costs."""
    return 0.0 - rewards if in_costs else rewards + 0.0  # Neither form gives −0.0.


def worded(title: str, in_costs: bool) -> str:
    """Replace "value" by "cost" in a title, if the model was given in costs."""
    return title.replace("Value", "Cost").replace("value", "cost") if in_costs else title


def left_out(count: int, noun: str) -> str:
    """Say how many rows a table of `count` does not show, or nothing."""
    return f"… and {count - MAX_ROWS:,} more {noun}." if count > MAX_ROWS else ""


def model_html(mdp: ModelBase) -> str:
    """Show a model's first outcomes."""
    table = sparse_form(mdp).table
    states, actions = mdp.state_labels, mdp.action_labels
    rows = []
    for outcome in range(min(MAX_ROWS, len(table.reward))):
        pair = int(table.offsets.searchsorted(outcome, "right")) - 1
        state, action = divmod(pair, len(actions))
        next_state = f"{states[table.next_state[outcome]]}"
        if table.terminated[outcome]:
            next_state += " (ends)"
        probability = f"{table.probability[outcome]:.4g}"
        reward = amount(table.reward[outcome], mdp.in_costs)
        rows.append((states[state], actions[action], next_state, probability, reward))
    titles = ["State", "Action", "Next state", "Probability", "Cost" if mdp.in_costs else "Reward"]
    more = left_out(len(table.reward), "outcomes")
    html = markup.table(titles, rows, words=3)
    return markup.paragraph(repr(mdp)) + html + markup.paragraph(more)
