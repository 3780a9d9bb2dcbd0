"""Exact Q-factors from the model: the setting of Propositions 2.1 and 2.2."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...dp.evaluation import Evaluation, evaluate_afresh, evaluate_switch
from ...dp.operators import q_factors, strict_gains
from ...support.files import Arrays
from ...support.types import Array, Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator


@dataclass(frozen=True)
class Exact(BuiltInQFactors):
    """Q-factors computed from the table, with J_μ kept exact after every switch."""

    needs_table: ClassVar[bool] = True

    def _start(self, run: Run) -> Estimator:
        return _ExactEstimator(run)


class _Recipe(NamedTuple):
    """A policy that was evaluated afresh, whether by iteration, and the switches since."""

    origin: Ints
    iterated: Array
    state: Ints
    action: Ints


class _ExactEstimator(Estimator):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._evaluation: Evaluation | None = None
        self._recipe: _Recipe | None = None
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

    def to_arrays(self) -> dict[str, Array]:
        """Save how the values were reached, so that even their round-off comes back."""
        if self._evaluation is None:
            return {} if self._recipe is None else self._recipe._asdict()
        policy, _, _, factors, updates = self._evaluation
        origin = policy.copy()
        state, old, new = np.array([u.switch for u in updates], np.int64).reshape(-1, 3).T
        origin[state[::-1]] = old[::-1]
        return _Recipe(origin, np.array([factors is None]), state, new)._asdict()

    def from_arrays(self, arrays: Arrays) -> None:
        if "origin" in arrays:
            states = self.run.states
            state = arrays.indices("state", states.count)
            recipe = self._recipe = _Recipe(
                arrays.indices("origin", states.actions.n, states.count),
                arrays.take("iterated", np.bool_, 1),
                state,
                arrays.indices("action", states.actions.n, len(state)),
            )
            if states.masks is not None and not (
                states.masks[np.arange(states.count), recipe.origin].all()
                and states.masks[state, recipe.action].all()
            ):
                raise ValueError("an earlier policy takes a forbidden action")

    def _catch_up(self) -> None:
        states, model, old = self.run.states, self.run.model, self._evaluation
        if self._version == states.version:
            return
        if model is None:
            raise ValueError("Exact Q-factors need the env's table. Call set_env(env) first.")
        if old is None and (recipe := self._recipe) is not None:
            old = evaluate_afresh(model, recipe.origin, bool(recipe.iterated[0]))
            for state, action in zip(recipe.state.tolist(), recipe.action.tolist(), strict=True):
                old = evaluate_switch(model, old, state, action)
        changed = [] if old is None else np.flatnonzero(old.policy != states.policy).tolist()
        if old is not None and not changed:
            new = old
        elif old is not None and len(changed) == 1:
            new = evaluate_switch(model, old, changed[0], states.policy.item(changed[0]))
        else:
            new = evaluate_afresh(model, states.policy.copy())
        self._q = q_factors(model, new.values)
        self._gains = strict_gains(model, new.policy, new.values, new.sizes)
        pair = int(self._gains.argmax())
        self._most = pair // model.n_actions if self._gains.flat[pair] > 0 else None
        self._evaluation, self._version = new, states.version
