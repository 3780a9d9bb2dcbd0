"""What the page's script is given: a board of states, and frames that show it at some steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...mdp.display import as_shown
from ...support.markup import printable

MAX_SHOWN_STATES = 600
MAX_FRAMES = 120
MAX_NOTES = 6
_MAX_NUMBERS = 100_000  # On a whole page, which keeps it under about a megabyte.
_MIN_FRAMES = 12
_MAX_Q_FACTORS = 8  # For one state. The best are kept.
_MAX_LABEL = 200


@dataclass
class Frame:
    """One position of the slider, which shows one moment.

    States are given by their place in the board's list.

    Attributes
    ----------
    title, notes
        What step this is, and sentences on what happened at it.
    view
        The place in `PageData.views` of the policy, values and Q-factors.
    current, switched
        The state that the run is at, and those whose action changes on the way to the next frame.
    has_sums, later_values
        Whether the Q-factors follow from values, and those values if they are not the view's.
    estimates
        For the current state: the agent's own Q-factor of each action, by name, with its error.
    paths
        Simulated paths from the current state: each has its first action's name, the states that
        it visits, and the discounted sum of its rewards so far.
    """

    title: str
    view: int
    notes: list[str] = field(default_factory=list)
    current: int | None = None
    switched: list[int] = field(default_factory=list)
    has_sums: bool = False
    later_values: list[Any] | None = None
    estimates: dict[str, list[Any]] = field(default_factory=dict)
    paths: list[dict[str, Any]] = field(default_factory=list)


class PageData:
    """Collects the frames. All amounts are shown as costs if `in_costs`.

    Attributes
    ----------
    about
        Sentences that say what the numbers are.
    views
        For each shown state: the action, the value, and pairs of an action and its Q-factor. An
        action is its place in `action_names`.
    """

    def __init__(self, in_costs: bool, about: str, q_title: str) -> None:
        self.in_costs = in_costs
        self.about = about
        self.q_title = q_title
        self.frames: list[Frame] = []
        self.views: list[list[Any]] = []
        self.action_names: dict[str, int] = {}

    def amount(self, reward: float) -> float | str | None:
        """Return a number for JSON, which has no infinity and no NaN."""
        shown = float(as_shown(reward, self.in_costs))
        if math.isnan(shown):
            return None
        if math.isinf(shown):
            return "∞" if shown > 0 else "−∞"
        return float(f"{shown:.5g}")

    def entry(self, action: Any, value: float, q_factors: dict[Any, float]) -> list[Any]:
        """Return what a view holds for one state."""
        known = {name: q for name, q in q_factors.items() if not math.isnan(q)}
        rivals = sorted((u for u in known if u != action), key=lambda u: -known[u])
        kept = {action, *rivals[: _MAX_Q_FACTORS - 1]}
        pairs = [[self.action(u), self.amount(q)] for u, q in known.items() if u in kept]
        return [self.action(action), self.amount(value), pairs, len(known) - len(pairs)]

    def add_view(self, entries: list[Any]) -> int:
        """Return the view's place. One that repeats the last is not stored again."""
        if not self.views or entries != self.views[-1]:
            self.views.append(entries)
        return len(self.views) - 1

    def last_values(self, count: int) -> list[float]:
        """Return the last view's value at each of `count` states, or NaN where none is finite."""
        entries = [*self.views[-1], *[None] * (count - len(self.views[-1]))]
        return [one[1] if one and isinstance(one[1], float) else math.nan for one in entries]

    def to_json(self, board: dict[str, Any]) -> dict[str, Any]:
        return {
            "inCosts": self.in_costs,
            "about": self.about,
            "qTitle": self.q_title,
            "board": board,
            "actions": list(self.action_names),
            "views": self.views,
            "frames": [vars(frame) for frame in self.frames],
        }

    def action(self, name: Any) -> int:
        return self.action_names.setdefault(text(name), len(self.action_names))


def most_frames(n_states: int, n_actions: int) -> int:
    """Return how many frames fit on a page."""
    numbers_in_a_view = min(n_states, MAX_SHOWN_STATES) * (2 + min(n_actions, _MAX_Q_FACTORS))
    return min(max(_MAX_NUMBERS // numbers_in_a_view, _MIN_FRAMES), MAX_FRAMES)


def text(label: Any) -> str:
    return printable(label)[:_MAX_LABEL]


def some_of(items: Sequence[str]) -> str:
    more = f"; and {len(items) - MAX_NOTES:,} more" if len(items) > MAX_NOTES else ""
    return "; ".join(items[:MAX_NOTES]) + more
