"""Backward induction: J_t = T J_(t+1), from the terminal values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..mdp.policy_table import PolicyTable, table_of
from ..mdp.terminals import read_values
from ..mdp.transforms import ordinary
from ..support.checks import whole_number
from ..support.limits import enforce
from ..support.types import Floats, Ints
from .operators import q_factors


@dataclass(frozen=True, eq=False, repr=False)
class FiniteHorizonSolution:
    """What `solve_finite_horizon` found.

    Attributes
    ----------
    values : ndarray of shape (horizon + 1, n_states)
        ``values[t]`` is the optimal value after t steps, as rewards.
    policy : ndarray of shape (horizon, n_states)
        ``policy[t]`` is an optimal action for each state after t steps.
    """

    values: Floats
    policy: Ints
    _mdp: FiniteMDP

    def policy_table(self) -> PolicyTable:
        """Return the time, state, action and value, with labels."""
        return table_of(self._mdp, self.policy, self.values[:-1])

    def __repr__(self) -> str:
        name = worded("optimal value", self._mdp.in_costs)
        value = amount(sparse_form(self._mdp).start_value(self.values[0]), self._mdp.in_costs)
        return f"<Solution for {len(self.policy):,} steps: {name} {value} from the start>"


def backward_induction(mdp: FiniteMDP, horizon: int, terminal_values: Any) -> FiniteHorizonSolution:
    horizon = whole_number("horizon", horizon)
    subject = f"The bytes of a solution for a horizon of {horizon:,}"
    enforce("unpacked_bytes", 16 * (horizon + 1) * mdp.n_states, subject)
    values = np.zeros((horizon + 1, mdp.n_states))
    values[horizon] = _as_rewards(mdp, terminal_values)
    policy = np.zeros((horizon, mdp.n_states), np.int64)
    model, first_allowed = ordinary(mdp), mdp.action_mask.argmax(axis=1)
    for time in reversed(range(horizon)):
        q = _q_factors(model, values[time + 1])
        values[time] = q.max(axis=1)
        policy[time] = np.where(values[time] == -np.inf, first_allowed, q.argmax(axis=1))
    return FiniteHorizonSolution(values, policy, mdp)


def _as_rewards(mdp: FiniteMDP, terminal_values: Any) -> Floats:
    given, _ = read_values(terminal_values, mdp.state_labels)
    rewards = 0.0 - given if mdp.in_costs else given
    if not (is_valid := rewards < np.inf).all():
        raise ValueError(
            f"terminal_values holds {given[~is_valid][0]}. Each must be finite, or "
            f"{'inf' if mdp.in_costs else '-inf'} for a state in which the last step must not end."
        )
    return rewards


def _q_factors(mdp: FiniteMDP, values: Floats) -> Floats:
    """A value of −inf counts only where it has some weight, as 0 × −inf would be NaN."""
    is_barred = values == -np.inf
    q = q_factors(mdp, np.where(is_barred, 0.0, values))
    if is_barred.any() and mdp.gamma > 0:
        q[(sparse_form(mdp).onward @ is_barred.astype(float)).reshape(q.shape) > 0] = -np.inf
    return q
