"""`MeteredLearner`: the base of every agent but the package's own."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

from ...support.types import Env
from .base import REAL_STEPS, SIMULATOR, Learner, Terms
from .meter import BudgetSpent, Meter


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
