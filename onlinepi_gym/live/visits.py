"""`Visits`: where the live env has been, and where each of its members is now."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..spaces.observations import Coder
from ..support.files import Arrays
from ..support.types import Array


class _Position(NamedTuple):
    """The last observation of a member, and its key then: the env may change it in place.

    `elapsed` counts the steps of the episode so far, and is None if the agent was not shown all.
    `has_acted` is true from `act` until `observe`.
    """

    observation: Any
    key: Hashable
    elapsed: int | None
    has_acted: bool


class Visits:
    """The record of real visits, by state number.

    Attributes
    ----------
    first, last
        The step at which each state was first and last visited.
    starts
        How many episodes were seen to start at each state.
    """

    def __init__(self, coder: Coder) -> None:
        self.first: dict[int, int] = {}
        self.last: dict[int, int] = {}
        self.starts: Counter[int] = Counter()
        self._coder = coder
        self._positions: dict[int, _Position | None] = {}  # None between episodes.
        self._may_be_mid_episode = False

    def arrive(
        self, index: int, observation: Any, key: Hashable, state: int, step: int
    ) -> int | None:
        """Note that a member acts at a state, and return the steps of its episode so far."""
        before = self._positions.get(index)
        elapsed: int | None = 0
        if before is None:
            if self._may_be_mid_episode and index not in self._positions:
                elapsed = None
        elif before.has_acted:
            elapsed = None
        elif before.key == key:  # Otherwise the user has reset the env.
            elapsed = before.elapsed
        if elapsed == 0:
            self.starts[state] += 1
        self._positions[index] = _Position(observation, key, elapsed, has_acted=True)
        self.first.setdefault(state, step)
        self.last[state] = step
        return elapsed

    def origin(self, index: int, observation: Any) -> tuple[Hashable | None, int | None]:
        """Return the key that `observation` had before the step, and the steps before that one.

        The key is None if the agent has not seen this observation before.
        """
        before = self._positions.get(index)
        if before is None or observation is None:
            return None, None
        if before.observation is not observation:
            key = self._coder.key(observation)
            if key != before.key and key != self._coder.key(before.observation):
                return None, None
        return before.key, before.elapsed

    def move(self, index: int, observation: Any, key: Hashable, elapsed: int | None) -> None:
        self._positions[index] = _Position(observation, key, elapsed, has_acted=False)

    def forget_states(self) -> None:
        self.first = {}
        self.last = {}
        self.starts = Counter()

    def end_episode(self, index: int) -> None:
        self._positions[index] = None

    def end_all_episodes(self) -> None:
        self._positions = {}
        self._may_be_mid_episode = False

    def to_arrays(self, n_states: int) -> dict[str, Array]:
        """In a file, steps count from 1, and 0 means never."""
        first, last, starts = np.zeros((3, n_states), np.int64)
        first[list(self.first)] = [step + 1 for step in self.first.values()]
        last[list(self.last)] = [step + 1 for step in self.last.values()]
        starts[list(self.starts)] = list(self.starts.values())
        return {"met_at": first, "visited_at": last, "starts": starts}

    def from_arrays(self, arrays: Arrays, n_states: int) -> None:
        def nonzero(name: str) -> dict[int, int]:
            array = arrays.indices(name, 2**62)
            if len(array) > n_states:
                raise ValueError("more states were visited than are known")
            return {state: array.item(state) for state in np.flatnonzero(array).tolist()}

        self.first = {state: step - 1 for state, step in nonzero("met_at").items()}
        self.last = {state: step - 1 for state, step in nonzero("visited_at").items()}
        self.starts = Counter(nonzero("starts"))
        self._may_be_mid_episode = True
