"""Optimistic policy iteration: Q-factors from values that get only a few backups at each visit.

"Optimistic" is Bertsekas's word for improving a policy before its evaluation is complete. It has
nothing to do with exploring by upper confidence bounds.
"""

from dataclasses import dataclass

import numpy as np

from ..algorithm.context import Context
from ..algorithm.estimator import Estimate, Estimator, at_face_value
from ..algorithm.guides import TakeTurns
from ..mdp.base import sparse_form
from ..mdp.sampling import draw
from ..mdp.table import Table
from ..mdp.transforms import largest_discount
from ..simulators.table_kernel import discount_of
from ..support.fields import Checked, Positive
from ..support.files import Arrays
from ..support.jit import kernel
from ..support.randomness import uniform
from ..support.types import Array, Floats, Ints
from .exact import required_model


@dataclass(frozen=True)
class Optimistic(Checked):
    """Q-factors from the table and from values J that approach J_μ a few backups at a time.

    J starts below every policy's value and only rises, so it stays a lower bound on the current
    policy's value, and with exploration it reaches the optimum. A step costs the same however
    many states there are.

    Parameters
    ----------
    backups
        The length of the policy's path that is backed up, last state first, at each visit.
    """

    backups: Positive = 16

    needs_table = True
    needs_simulator = False
    needs_discount = True

    def make_estimator(self, context: Context) -> Estimator:
        return _OptimisticEstimator(context, self.backups)


class _OptimisticEstimator(Estimator):
    guide: TakeTurns

    def __init__(self, context: Context, backups: int) -> None:
        self.guide = TakeTurns(context)
        self._context = context
        self._path = np.empty(backups, np.int64)
        self._values = np.zeros(context.n_states)
        if (model := context.model) is not None:
            worst_reward = min(sparse_form(model).rewards.min(), 0)
            self._values[:] = worst_reward / (1 - largest_discount(model))

    def read(self, state: int, actions: Ints) -> Estimate:
        model, current = required_model(self._context), self._context.current_policy.controls[state]
        pairs = state * model.n_actions + np.append(actions, current)
        q = np.empty(len(pairs))
        _q_factors(sparse_form(model).table, model.gamma, self._values, pairs, q)
        return at_face_value(actions, q[:-1], q[-1])

    def refine(self, state: int, actions: Ints) -> Estimate:
        self._back_up(state, self._path, self._context.new_seed())
        return self.read(state, actions)

    def switched(self, states: Ints) -> None:
        for state in states.tolist():
            self._back_up(state, self._path[:1], 0)

    def to_arrays(self) -> dict[str, Array]:
        return self.guide.to_arrays() | {"values": self._values}

    def from_arrays(self, arrays: Arrays) -> None:
        self.guide.from_arrays(arrays)
        self._values = arrays.take("values", np.float64, self._context.n_states)

    def _back_up(self, state: int, path: Ints, seed: int) -> None:
        model, policy = required_model(self._context), self._context.current_policy.controls
        _back_up_path(
            sparse_form(model).table, model.gamma, policy, self._values, state, path, seed
        )


@kernel
def _terms(
    table: Table, gamma: float, values: Floats, pair: int, state: int
) -> tuple[float, float]:
    """Split a Q-factor into the part that does not return to `state`, and the weight that does."""
    total = 0.0
    stay = 0.0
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
    table: Table, gamma: float, policy: Ints, values: Floats, state: int, path: Ints, seed: int
) -> None:
    """Follow the policy from `state` to fill `path`, and solve J(x) = (T_μ J)(x) back along it."""
    n_actions = (len(table.offsets) - 1) // len(values)
    length = 0
    while length < len(path):
        path[length] = state
        length += 1
        outcome = draw(table, state * n_actions + policy[state], uniform(seed, length))
        if table.terminated[outcome]:
            break
        state = table.next_state[outcome]
    for i in range(length - 1, -1, -1):
        total, stay = _terms(table, gamma, values, path[i] * n_actions + policy[path[i]], path[i])
        values[path[i]] = total / (1 - stay)
