"""Counting transitions at the env, whatever the agent says of itself."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import gymnasium as gym

from ...support.types import Env
from .base import REAL_STEPS, SIMULATOR, Learner, Terms


class BudgetSpent(BaseException):
    """Stops an agent's `learn`. As it is no `Exception`, the agent's own handlers let it pass."""


class Meter:
    """The counts of one run, which all of its envs and their copies share.

    Attributes
    ----------
    go_on
        It is asked before each transition.
    """

    def __init__(self, go_on: Callable[[], bool]) -> None:
        self.real_steps = 0
        self.simulator_calls = 0
        self.go_on = go_on
        self._is_counting = False

    def count(self, is_real: bool, step: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Make one transition by calling `step`. Any steps within that call are part of it."""
        if self._is_counting:
            return step(*args, **kwargs)
        self._is_counting = True
        try:
            if not self.go_on():
                raise BudgetSpent
            if is_real:
                self.real_steps += 1
            else:
                self.simulator_calls += 1
            return step(*args, **kwargs)
        finally:
            self._is_counting = False

    def __reduce__(self) -> Any:
        """A copy of the env, deep or through a pickle, gets this very meter."""
        _meters[id(self)] = self
        return _meter_of_this_process, (id(self),)


_meters: WeakValueDictionary[int, Meter] = WeakValueDictionary()


def _meter_of_this_process(number: int) -> Meter:
    if number not in _meters:
        raise ValueError(
            "In a comparison the env cannot go to another process, where no step would be counted."
        )
    return _meters[number]


class Metered(gym.Wrapper[Any, Any, Any, Any]):
    """Counts its steps as real. Those of a copy, or of the unwrapped env, count as simulated."""

    def __init__(self, env: Env, meter: Meter) -> None:
        super().__init__(env)
        self._meter = meter
        self._original = id(self)
        core: Any = env.unwrapped
        core.step = partial(meter.count, False, core.step)

    def step(self, action: Any) -> Any:
        is_real = id(self) == self._original
        return self._meter.count(is_real, self.env.step, action)


class MeteredLearner(Learner):
    """An agent whose transitions a `Meter` counts. `_learn` runs until the meter stops it."""

    def __init__(self, env: Env, terms: Terms) -> None:
        super().__init__(env, terms)
        self.meter = Meter(self._may_go_on_building)

    @property
    def given(self) -> str:
        return SIMULATOR if self.meter.simulator_calls else REAL_STEPS

    def spent(self) -> tuple[int, int]:
        return self.meter.real_steps, self.meter.simulator_calls

    def train(self, go_on: Callable[[], bool]) -> None:
        self.meter.go_on = go_on
        with suppress(BudgetSpent):
            self._learn()
        self.meter.go_on = lambda: True  # Its `predict` may simulate, and is still to be scored.

    @abstractmethod
    def _learn(self) -> None: ...

    def _may_go_on_building(self) -> bool:
        if sum(self.spent()) >= self.terms.total_timesteps:
            raise ValueError("The factory spent the whole budget. Leave the training to learn.")
        return True
