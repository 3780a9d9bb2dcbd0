"""The board and the views of an agent whose env has no table."""

import math
from collections.abc import Hashable
from typing import Any

from ...algorithm.loop import Loop
from .frames import Story, board_of

MAX_FOLLOWED = 150


class KnownStatesBoard:
    """Follows the states that the run is at in the frames, and the others too if they are few."""

    def __init__(self, loop: Loop) -> None:
        self.place_of: dict[Any, int] = {}
        self._loop = loop
        self._keys: list[Hashable] = []
        self.note = f" At most {MAX_FOLLOWED} of the states that the agent has met are shown."
        if parts := loop.problem.states.coder.part_names():
            self.note += f" A state is ({', '.join(parts)})."

    def follow(self, key: Hashable) -> None:
        label = self._loop.problem.states.coder.label(key)
        if label not in self.place_of and len(self._keys) < MAX_FOLLOWED:
            self.place_of[label] = len(self._keys)
            self._keys.append(key)

    def view(self, story: Story) -> int:
        states = self._loop.problem.states
        is_small = states.count <= MAX_FOLLOWED
        if is_small and not self._loop.settings.declared_q_factors.fits_policy:
            for state in range(states.count):
                self.follow(states.key(state))
        return story.add_view([self._entry(story, key) for key in self._keys])

    def to_json(self) -> dict[str, Any]:
        """Lay the states out in the order of their labels, and not in that of their meeting."""
        labels = list(self.place_of)
        in_order = sorted(labels)
        board = board_of(in_order, None, ())
        ranks = [in_order.index(label) for label in labels]
        return board | {
            name: [board[name][rank] for rank in ranks] for name in ("labels", "places")
        }

    def _entry(self, story: Story, key: Hashable) -> list[Any] | None:
        loop, states = self._loop, self._loop.problem.states
        state = states.find(key)
        if state is None:  # An agent with a fitted policy forgets states.
            return None
        control = states.actions.label(loop.policy.controls.item(state))
        estimate = loop.estimator.read(state, loop.compared_actions(state))
        names = states.actions.labels(estimate.actions)
        by_name = dict(zip(names, estimate.values.tolist(), strict=True))
        return story.entry(control, by_name.get(control, math.nan), by_name)
