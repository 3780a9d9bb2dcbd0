"""A `System` under `FiniteHorizon`, whose stacked observations hold the time as well."""

from typing import Any

import numpy as np

from ..envs.system import System
from ..spaces.observations import Coder, DiscreteCoder, PartsCoder
from ..support.types import Array, Bools, Floats, Ints


class TimedSystem:
    """It has the methods of `System` that simulation uses. `coder` is for the outer observation."""

    def __init__(self, system: System, steps: int, coder: Coder, first_state: int) -> None:
        self.has_masks = system.has_masks
        self.permitted = system.permitted
        self._system = system
        self._steps = steps
        self._coder = coder
        self._first_state = first_state  # Where the system's own observations are Discrete.

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return self._join(self._system.start(rng, count), np.zeros(count, np.int64))

    def step(
        self, stacked: Array, u: Array, rng: np.random.Generator, groups: Any = None
    ) -> tuple[Array, Floats, Bools]:
        x, time = self._split(stacked)
        x, rewards, terminated = self._system.step(x, u, rng, groups)
        return self._join(x, time + 1), rewards, terminated | (time + 1 >= self._steps)

    def allowed(
        self, stacked: Array, terminated: Bools | None = None, may_be_empty: bool = False
    ) -> Bools | None:
        if not self.has_masks:
            return None
        return self._system.allowed(self._split(stacked)[0], terminated, may_be_empty)

    def _split(self, stacked: Array) -> tuple[Array, Ints]:
        if isinstance(self._coder, PartsCoder):
            x, time = self._coder.unstack(stacked)
            return x, time
        time, x = np.divmod(stacked, self._n_states)
        return x + self._first_state, time

    def _join(self, x: Array, time: Ints) -> Array:
        if isinstance(self._coder, PartsCoder):
            return self._coder.restack([x, time])
        return np.asarray(time * self._n_states + x - self._first_state)

    @property
    def _n_states(self) -> int:
        assert isinstance(self._coder, DiscreteCoder)
        return self._coder.n // (self._steps + 1)
