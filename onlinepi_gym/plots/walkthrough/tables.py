"""The board and the views of a model with a table."""

from typing import Any

import numpy as np

from ...mdp.base import sparse_form
from ...mdp.grid import Grid
from ...mdp.model import FiniteMDP
from ...support.types import Floats, Ints
from .frames import MAX_SHOWN_STATES, Story, board_of

ENDED = "(ended)"


class TableBoard:
    """Shows every state of a model, or of a large one those that are nearest to the start."""

    def __init__(self, mdp: FiniteMDP, grid: Grid | None) -> None:
        self.mdp = mdp
        self.shown = _nearest_the_start(mdp)
        self.labels = [mdp.state_labels[x] for x in self.shown]
        self.place_of = {label: place for place, label in enumerate(self.labels)}
        self._grid = grid if len(self.shown) == mdp.n_states else None

    @property
    def note(self) -> str:
        if len(self.shown) == self.mdp.n_states:
            return ""
        return (
            f" Of {self.mdp.n_states:,} states, the {len(self.shown)} nearest the start are shown."
        )

    def view(self, story: Story, policy: Ints, values: Floats, q_factors: Floats) -> int:
        mdp, terminal = self.mdp, sparse_form(self.mdp).terminal
        entries = []
        for x in self.shown:
            if terminal[x]:
                entries.append(story.entry(ENDED, 0.0, {}))
                continue
            allowed = np.flatnonzero(mdp.action_mask[x]).tolist()
            by_name = {mdp.action_labels[u]: q_factors.item(x, u) for u in allowed}
            entries.append(story.entry(mdp.action_labels[policy[x]], values[x], by_name))
        return story.add_view(entries)

    def to_json(self) -> dict[str, Any]:
        return board_of(self.labels, self._grid, self.mdp.action_labels)


def _nearest_the_start(mdp: FiniteMDP) -> list[int]:
    if mdp.n_states <= MAX_SHOWN_STATES:
        return list(range(mdp.n_states))
    table = sparse_form(mdp).table
    queue = np.argsort(-mdp.initial, kind="stable")[: np.count_nonzero(mdp.initial)]
    found = dict.fromkeys(queue[:MAX_SHOWN_STATES].tolist())
    waiting = list(found)
    for x in waiting:
        first, stop = table.offsets[[x * mdp.n_actions, (x + 1) * mdp.n_actions]]
        for y in table.next_state[first:stop].tolist():
            if y not in found and len(found) < MAX_SHOWN_STATES:
                found[y] = None
                waiting.append(y)
    return sorted(found)
