"""Which states the page shows, and their numbers: from a table, or from an agent without one."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from ...evaluation.view import AgentView
from ...mdp.base import sparse_form
from ...mdp.grid import Grid
from ...mdp.model import FiniteMDP
from ...support.types import Floats, Ints
from .frames import MAX_SHOWN_STATES, PageData, board_of

_NO_ACTION = "(ended)"
MAX_FOLLOWED = 150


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

    def view(self, page_data: PageData, policy: Ints, values: Floats, q_factors: Floats) -> int:
        mdp, terminal = self.mdp, sparse_form(self.mdp).terminal
        entries = []
        for x in self.shown:
            if terminal[x]:
                entries.append(page_data.entry(_NO_ACTION, 0.0, {}))
                continue
            allowed = np.flatnonzero(mdp.action_mask[x]).tolist()
            by_name = {mdp.action_labels[u]: q_factors.item(x, u) for u in allowed}
            entries.append(page_data.entry(mdp.action_labels[policy[x]], values[x], by_name))
        return page_data.add_view(entries)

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


class KnownStatesBoard:
    """Follows the states that the run is at in the frames, and the others too if they are few."""

    def __init__(self, agent: AgentView) -> None:
        self.place_of: dict[Any, int] = {}
        self._agent = agent
        self._keys: list[Hashable] = []
        self.note = f" At most {MAX_FOLLOWED} of the states that the agent has met are shown."
        if parts := agent.labels.names.state or agent.coder.part_names():
            self.note += f" A state is ({', '.join(parts)})."
        if parts := agent.labels.names.action:
            self.note += f" An action is ({', '.join(parts)})."

    def follow(self, key: Hashable) -> None:
        label = self._agent.coder.label(key)
        if label not in self.place_of and len(self._keys) < MAX_FOLLOWED:
            self.place_of[label] = len(self._keys)
            self._keys.append(key)

    def view(self, page_data: PageData) -> int:
        agent = self._agent
        if agent.n_known <= MAX_FOLLOWED and not agent.settings.declared_q_factors.fits_policy:
            for key in agent.known_states()[0]:
                self.follow(key)
        return page_data.add_view([self._entry(page_data, key) for key in self._keys])

    def to_json(self) -> dict[str, Any]:
        """Lay the states out in the order of their labels, and not in that of their meeting."""
        labels = list(self.place_of)
        in_order = sorted(labels)
        board = board_of(in_order, None, ())
        ranks = [in_order.index(label) for label in labels]
        return board | {
            name: [board[name][rank] for rank in ranks] for name in ("labels", "places")
        }

    def _entry(self, page_data: PageData, key: Hashable) -> list[Any] | None:
        agent = self._agent
        number = agent.control(key)
        if number is None:  # An agent with a fitted policy forgets states.
            return None
        control, estimate = agent.actions.label(number), agent.estimate(key)
        names = agent.actions.labels(estimate.actions)
        by_name = dict(zip(names, estimate.values.tolist(), strict=True))
        return page_data.entry(control, by_name.get(control, math.nan), by_name)
