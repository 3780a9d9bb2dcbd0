"""Exact Q-factors from the model: the setting of Propositions 2.1 and 2.2."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...dp.evaluation import Evaluation, evaluate_afresh, evaluate_switch
from ...dp.operators import q_factors, strict_gains
from ...support.types import Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator


@dataclass(frozen=True)
class Exact(BuiltInQFactors):
    """Q-factors computed from the table, with J_μ kept exact after every switch."""

    needs_table: ClassVar[bool] = True

    def _start(self, run: Run) -> Estimator:
        return _ExactEstimator(run)


class _ExactEstimator(Estimator):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._evaluation: Evaluation | None = None
        self._version = -1
        self._q = self._gains = np.zeros((0, 0))
        self._most: int | None = None

    def estimate(self, state: int, actions: Ints) -> Estimate:
        self._catch_up()
        values: Floats = self._q[state, actions]
        return Estimate(actions, values, self._gains[state, actions], np.zeros(len(actions)))

    def least_known(self, visited: int) -> int | None:
        return None

    def most_to_gain(self) -> int | None:
        self._catch_up()
        return self._most

    def _catch_up(self) -> None:
        states, model, old = self.run.states, self.run.model, self._evaluation
        if self._version == states.version:
            return
        if model is None:
            raise ValueError("Exact Q-factors need the env's table. Call set_env(env) first.")
        changed = [] if old is None else np.flatnonzero(old.policy != states.policy).tolist()
        if old is not None and len(changed) == 1:
            new = evaluate_switch(model, old, changed[0], states.policy.item(changed[0]))
        else:
            new = evaluate_afresh(model, states.policy.copy())
        self._q = q_factors(model, new.values)
        self._gains = strict_gains(model, new.policy, new.values, new.sizes)
        pair = int(self._gains.argmax())
        self._most = pair // model.n_actions if self._gains.flat[pair] > 0 else None
        self._evaluation, self._version = new, states.version
