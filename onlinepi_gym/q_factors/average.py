"""Exact Q-factors for the average reward of a unichain model."""

from dataclasses import dataclass

import numpy as np

from ..algorithm.context import Context
from ..algorithm.estimator import Estimate, Estimator
from ..algorithm.guides import LargestGain
from ..dp.average import evaluate_average, relative_q_factors
from ..support.types import Floats, Ints
from .exact import required_model


@dataclass(frozen=True)
class Average:
    """Q-factors r − ρ + P bias from the table. No switch lowers the average reward ρ."""

    needs_table = True
    maximises_average = True

    def make_estimator(self, context: Context) -> Estimator:
        return _AverageEstimator(context)


class _AverageEstimator(Estimator):
    def __init__(self, context: Context) -> None:
        self.guide = LargestGain(self._most_to_gain)
        self._context = context
        self._version = -1
        if context.model is not None:
            self._q_factors_and_gains()  # A model that ends or is multichain is refused at once.

    def read(self, state: int, actions: Ints) -> Estimate:
        q, gains = self._q_factors_and_gains()
        return Estimate(actions, q[state, actions], gains[state, actions], np.zeros(len(actions)))

    def _most_to_gain(self) -> int | None:
        gains = self._q_factors_and_gains()[1]
        return int(gains.max(axis=1).argmax()) if gains.any() else None

    def _q_factors_and_gains(self) -> tuple[Floats, Floats]:
        context = self._context
        if self._version != context.current_policy.version:
            model = required_model(context)
            self._found = relative_q_factors(model, evaluate_average(model, context.policy))
            self._version = context.current_policy.version
        return self._found
