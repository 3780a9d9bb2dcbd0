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
from . import layouts
from .frames import MAX_SHOWN_STATES, PageData, text

_NO_ACTION = "(ended)"
MAX_FOLLOWED = 150
_MAX_TERMS = 16  # In the sum of one Q-factor. The least likely outcomes share one more.
_MAX_TERMS_OF_A_PAGE = 20_000


class TableBoard:
    """Shows every state of a model, or of a large one those that are nearest to the start."""

    def __init__(self, mdp: FiniteMDP, grid: Grid | None) -> None:
        self.mdp = mdp
        self.shown = _nearest_the_start(mdp)
        self.labels = [mdp.state_labels[x] for x in self.shown]
        self.place_of = {label: place for place, label in enumerate(self.labels)}
        self._grid = grid

    @property
    def note(self) -> str:
        note = f" γ = {self.mdp.gamma:g}."
        if len(self.shown) == self.mdp.n_states:
            return note
        count = f"{len(self.shown)} of the {self.mdp.n_states:,}"
        return f"{note} The {count} states that are nearest the start are shown."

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

    def name(self, label: Any) -> str:
        """A cell of a grid has its number written in it, so its name has both."""
        if self._grid is not None and isinstance(label, tuple) and label in self.place_of:
            return f"{self.shown[self.place_of[label]]} {text(label)}"
        return text(label)

    def to_json(self, page_data: PageData) -> dict[str, Any]:
        values = page_data.last_values(len(self.labels))
        layout = layouts.of_a_model(self.mdp, self.shown, self._grid, values)
        labels = list(map(self.name, self.labels))
        start = int(self.mdp.initial[self.shown].argmax())
        return layout | {"labels": labels, "start": start, "terms": self._terms(page_data)}

    def _terms(self, page_data: PageData) -> list[dict[int, Any]]:
        """List the likeliest outcomes of each state and action that is in some view.

        Each has its probability, its next state, its reward, and its discount or None if it ends.
        """
        mdp, form = self.mdp, sparse_form(self.mdp)
        table = form.table
        numbers = {text(label): u for u, label in enumerate(mdp.action_labels)}
        names = list(page_data.action_names)
        wanted = {
            (place, action)
            for view in page_data.views
            for place, entry in enumerate(view)
            for action, _ in entry[2]
        }
        most = min(max(_MAX_TERMS_OF_A_PAGE // max(len(wanted), 1), 2), _MAX_TERMS)
        place_of = {x: place for place, x in enumerate(self.shown)}

        def discount(outcome: int) -> float:
            return float(mdp.gamma ** (table.duration[outcome] if form.has_durations else 1))

        terms: list[dict[int, Any]] = [{} for _ in self.shown]
        for place, action in sorted(wanted):
            pair = self.shown[place] * mdp.n_actions + numbers[names[action]]
            first, stop = table.offsets[pair : pair + 2]
            likeliest = first + np.argsort(-table.probability[first:stop], kind="stable")[:most]
            terms[place][action] = [
                [
                    float(f"{table.probability[i]:.6g}"),
                    place_of.get(table.next_state[i]),
                    page_data.amount(table.reward[i]),
                    None if table.terminated[i] else discount(i),
                ]
                for i in likeliest
                if table.terminated[i] or table.next_state[i] in place_of
            ]
        return terms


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
        self._is_fitted = agent.settings.declared_q_factors.fits_policy
        self.note = (
            " Its rollouts are short, and end on a learned value." if self._is_fitted else ""
        )
        self.note += f" At most {MAX_FOLLOWED} of the states that the agent has met are shown."
        self._part_names = agent.labels.names.state or agent.coder.part_names()
        if self._part_names:
            self.note += f" A state is ({', '.join(self._part_names)})."
        if parts := agent.labels.names.action:
            self.note += f" An action is ({', '.join(parts)})."

    def follow(self, key: Hashable) -> None:
        label = self._agent.coder.label(key)
        if label not in self.place_of and len(self._keys) < MAX_FOLLOWED:
            self.place_of[label] = len(self._keys)
            self._keys.append(key)

    def view(self, page_data: PageData) -> int:
        agent = self._agent
        if agent.n_known <= MAX_FOLLOWED and not self._is_fitted:
            for key in agent.known_states()[0]:
                self.follow(key)
        return page_data.add_view([self._entry(page_data, key) for key in self._keys])

    def name(self, label: Any) -> str:
        return text(label)

    def to_json(self, page_data: PageData) -> dict[str, Any]:
        labels = list(self.place_of)
        layout = layouts.of_labels(labels, page_data.last_values(len(labels)), self._part_names)
        return layout | {"labels": list(map(text, labels))}

    def _entry(self, page_data: PageData, key: Hashable) -> list[Any] | None:
        agent = self._agent
        number = agent.control(key)
        if number is None:  # An agent with a fitted policy forgets states.
            return None
        control, estimate = agent.actions.label(number), agent.estimate(key)
        names = agent.actions.labels(estimate.actions)
        by_name = dict(zip(names, estimate.values.tolist(), strict=True))
        return page_data.entry(control, by_name.get(control, math.nan), by_name)
