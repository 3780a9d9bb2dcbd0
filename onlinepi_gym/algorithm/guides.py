"""Guides that several estimators share."""

from collections.abc import Callable

import numpy as np

from ..support.files import Arrays
from ..support.types import Array
from .context import Context
from .estimator import Guide


class TakeTurns(Guide):
    """For an estimator that cannot tell where it is uncertain: the known states take turns."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._turn = 0

    def uncertain_states(self, visited: int, count: int) -> list[int]:
        self._turn = (self._turn + 1) % self._context.n_states
        return [self._turn]

    def to_arrays(self) -> dict[str, Array]:
        return {"turn": np.array([self._turn])}

    def from_arrays(self, arrays: Arrays) -> None:
        self._turn = arrays.indices("turn", max(self._context.n_states, 1), 1).item()


class LargestGain(Guide):
    """For exact Q-factors, where nothing is uncertain. `find` gives the state with most to gain."""

    def __init__(self, find: Callable[[], int | None]) -> None:
        self._find = find

    def promising_states(self, count: int) -> list[int]:
        state = self._find()
        return [] if state is None else [state]
