"""Exact Q-factors from the model: the setting of Propositions 2.1 and 2.2."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...dp.evaluation import Evaluation, evaluate, evaluate_afresh, evaluate_switch
from ...dp.operators import TIE, q_factors
from ...dp.sweep_kernels import Rows, row_sum
from ...dp.sweeps import Sweeper
from ...mdp.base import with_gamma
from ...mdp.model import FiniteMDP
from ...mdp.transforms import ordinary
from ...simulators.base import NEARLY_ONE
from ...support.files import Arrays
from ...support.jit import kernel
from ...support.types import Array, Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, table_of

_MAX_TOGETHER = 8  # More switches than this are evaluated afresh.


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
        self._rows: Rows | None = None
        self._version = -1
        self._most: int | None = -1  # −1 until it has been looked for.

    def estimate(self, state: int, actions: Ints) -> Estimate:
        out = np.empty((3, len(actions)))
        _read(*self._current(), state, actions, out)
        return Estimate(actions, out[0], out[1], out[2])

    def inspect(self, state: int, actions: Ints) -> Estimate:
        model, found = table_of(self.run), self.estimate(state, actions)
        if model.gamma == 1:
            found.values[:] = q_factors(model, evaluate(model, self.run.policy))[state, actions]
        return found

    def least_known(self, visited: int) -> int | None:
        return None

    def most_to_gain(self) -> int | None:
        current = self._current()
        if self._most == -1:
            state = _most_to_gain(*current)
            self._most = None if state < 0 else state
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

    def _current(self) -> tuple[Rows, float, Ints, Floats, Floats]:
        """Bring J_μ up to date with the policy, and return what the kernels read."""
        states = self.run.states
        if self._version != states.version:
            model = ordinary(table_of(self.run))
            model = with_gamma(model, min(model.gamma, NEARLY_ONE))
            found = self._evaluation = _caught_up(
                model, self._evaluation or self._replayed(model), states.policy
            )
            self._rows = self._rows or Sweeper(model).rows
            self._arguments = self._rows, model.gamma, found.policy, found.values, found.sizes
            self._version, self._most = states.version, -1
        return self._arguments

    def _replayed(self, model: FiniteMDP) -> Evaluation | None:
        if (recipe := self._recipe) is None:
            return None
        found = evaluate_afresh(model, recipe.origin, bool(recipe.iterated[0]))
        for state, action in zip(recipe.state.tolist(), recipe.action.tolist(), strict=True):
            found = evaluate_switch(model, found, state, action)
        return found


def _caught_up(model: FiniteMDP, found: Evaluation | None, policy: Ints) -> Evaluation:
    changed = [] if found is None else np.flatnonzero(found.policy != policy).tolist()
    if found is None or len(changed) > (1 if found.factors is None else _MAX_TOGETHER):
        return evaluate_afresh(model, policy.copy())
    for state in changed:
        found = evaluate_switch(model, found, state, policy.item(state))
    return found


@kernel
def _q_factor(rows: Rows, gamma: float, values: Floats, pair: int) -> float:
    return float(rows.reward[pair] + gamma * row_sum(rows, np.uint64(pair), values))


@kernel
def _strict(rows: Rows, sizes: Floats, own: int, pair: int, gain: float) -> float:
    """Return `gain` if it is above the round-off of both Q-factors, as `strict_gains` does."""
    terms = abs(rows.reward[own]) + row_sum(rows, np.uint64(own), sizes)
    terms += abs(rows.reward[pair]) + row_sum(rows, np.uint64(pair), sizes)
    return gain if gain > TIE * terms else 0.0


@kernel
def _read(
    rows: Rows,
    gamma: float,
    policy: Ints,
    values: Floats,
    sizes: Floats,
    state: int,
    actions: Ints,
    out: Floats,
) -> None:
    first = state * (len(rows.reward) // len(policy))
    own = _q_factor(rows, gamma, values, first + policy[state])
    for i, action in enumerate(actions):
        out[0, i], out[2, i] = _q_factor(rows, gamma, values, first + action), 0.0
        out[1, i] = _strict(rows, sizes, first + policy[state], first + action, out[0, i] - own)


@kernel
def _most_to_gain(rows: Rows, gamma: float, policy: Ints, values: Floats, sizes: Floats) -> int:
    n_actions, chosen, most = len(rows.reward) // len(policy), -1, 0.0
    for state in range(len(policy)):
        first = state * n_actions
        own = _q_factor(rows, gamma, values, first + policy[state])
        for pair in range(first, first + n_actions):
            gain = _q_factor(rows, gamma, values, pair) - own
            if gain > most and _strict(rows, sizes, first + policy[state], pair, gain):
                chosen, most = state, gain
    return chosen
