"""Optimistic Q-factors: the model, and values that get only a few backups at each visit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...mdp.base import sparse_form
from ...mdp.sampling import draw
from ...mdp.table import Table
from ...mdp.transforms import largest_discount
from ...simulators.table_kernels import discount_of
from ...support.checks import whole_number
from ...support.files import Arrays
from ...support.jit import kernel
from ...support.randomness import uniform
from ...support.types import Array, Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, exact_estimate, table_of


@dataclass(frozen=True)
class Optimistic(BuiltInQFactors):
    """Q-factors from the table and from values J that approach J_μ a few backups at a time.

    J starts below every policy's value and only rises, so it stays a lower bound on the current
    policy's value, and with exploration it reaches the optimum. A step costs the same however
    many states there are.

    Parameters
    ----------
    backups
        The length of the policy's path that is backed up, last state first, at each visit.
    """

    backups: int = 16

    needs_table: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self)["backups"] = whole_number("backups", self.backups, 1)

    def _start(self, run: Run) -> Estimator:
        return _OptimisticEstimator(run, self.backups)


class _OptimisticEstimator(Estimator):
    def __init__(self, run: Run, backups: int) -> None:
        super().__init__(run)
        self._path, model = np.empty(backups, np.int64), run.model
        floor = (
            0.0
            if model is None
            else min(sparse_form(model).rewards.min(), 0) / (1 - largest_discount(model))
        )
        self._values = np.full(run.n_states, floor)

    def estimate(self, state: int, actions: Ints) -> Estimate:
        self._back_up(state, self._path, self.run.new_seed())
        return self.recall(state, actions)

    def recall(self, state: int, actions: Ints) -> Estimate:
        model, q = table_of(self.run), np.empty(len(actions) + 1)
        pairs = state * model.n_actions + np.append(actions, self.run.states.policy[state])
        _q_factors(sparse_form(model).table, model.gamma, self._values, pairs, q)
        return exact_estimate(actions, q[:-1], q[-1])

    def switched(self, state: int) -> None:
        self._back_up(state, self._path[:1], 0)

    def to_arrays(self) -> dict[str, Array]:
        return super().to_arrays() | {"values": self._values}

    def from_arrays(self, arrays: Arrays) -> None:
        super().from_arrays(arrays)
        self._values = arrays.take("values", np.float64, self.run.n_states)

    def _back_up(self, state: int, path: Ints, seed: int) -> None:
        model, policy = table_of(self.run), self.run.states.policy
        _back_up_path(
            sparse_form(model).table,
            model.n_actions,
            model.gamma,
            policy,
            self._values,
            state,
            path,
            seed,
        )


@kernel
def _terms(
    table: Table, gamma: float, values: Floats, pair: int, state: int
) -> tuple[float, float]:
    """Split a Q-factor into the part that does not return to `state`, and the weight that does."""
    total = stay = 0.0
    for k in range(table.offsets[pair], table.offsets[pair + 1]):
        weight = 0.0 if table.terminated[k] else table.probability[k] * discount_of(table, gamma, k)
        total += table.probability[k] * table.reward[k]
        if table.next_state[k] == state:
            stay += weight
        else:
            total += weight * values[table.next_state[k]]
    return total, stay


@kernel
def _q_factors(table: Table, gamma: float, values: Floats, pairs: Ints, out: Floats) -> None:
    for i, pair in enumerate(pairs):
        out[i] = _terms(table, gamma, values, pair, -1)[0]


@kernel
def _back_up_path(
    table: Table,
    n_actions: int,
    gamma: float,
    policy: Ints,
    values: Floats,
    state: int,
    path: Ints,
    seed: int,
) -> None:
    length = 0
    while length < len(path):
        path[length], length = state, length + 1
        outcome = draw(table, state * n_actions + policy[state], uniform(seed, length))
        if table.terminated[outcome]:
            break
        state = table.next_state[outcome]
    for i in range(length - 1, -1, -1):
        total, stay = _terms(table, gamma, values, path[i] * n_actions + policy[path[i]], path[i])
        values[path[i]] = total / (1 - stay)
