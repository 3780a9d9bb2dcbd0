"""Exact Q-factors for the average reward of a unichain model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...dp.average import evaluate_average, relative_q_factors
from ...support.types import Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, table_of


@dataclass(frozen=True)
class Average(BuiltInQFactors):
    """Q-factors r − gain + P bias from the table. No switch lowers the gain."""

    needs_table: ClassVar[bool] = True

    def _start(self, run: Run) -> Estimator:
        return _AverageEstimator(run)


class _AverageEstimator(Estimator):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._version = -1
        if run.model is not None:
            self._current()  # A model that ends or is multichain is refused at once.

    def estimate(self, state: int, actions: Ints) -> Estimate:
        q, gains = self._current()
        return Estimate(actions, q[state, actions], gains[state, actions], np.zeros(len(actions)))

    def least_known(self, visited: int) -> int | None:
        return None

    def most_to_gain(self) -> int | None:
        gains = self._current()[1]
        return int(gains.max(axis=1).argmax()) if gains.any() else None

    def _current(self) -> tuple[Floats, Floats]:
        if self._version != self.run.states.version:
            model = table_of(self.run)
            self._found = relative_q_factors(model, evaluate_average(model, self.run.policy))
            self._version = self.run.states.version
        return self._found
