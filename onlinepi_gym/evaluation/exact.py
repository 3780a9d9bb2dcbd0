"""A policy of a model, scored exactly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..algorithm.base_policy import on_a_table
from ..dp.evaluation import evaluate
from ..dp.operators import policy_system, q_factors
from ..mdp.base import sparse_form, with_gamma
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..support.types import Bools, Env, Floats, Ints


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    """An allowed action for each state of `mdp`. `grid` places the states, if they lie on one."""

    mdp: FiniteMDP
    policy: Ints
    grid: Grid | None = None

    def with_policy(self, policy: Ints) -> EvaluatedPolicy:
        return replace(self, policy=policy)

    @cached_property
    def values(self) -> Floats:
        return evaluate(self.mdp, self.policy)

    @property
    def start_value(self) -> float:
        return sparse_form(self.mdp).start_value(self.values)

    def q_factors(self) -> Floats:
        with np.errstate(invalid="ignore"):  # With γ = 1, inf and −inf may meet.
            return q_factors(ordinary(self.mdp), self.values)

    def ties(self) -> Bools:
        """Mark the actions whose Q-factor is that of the policy's own."""
        q = self.q_factors()
        policy_q = q[np.arange(len(q)), self.policy]
        return np.isclose(q, policy_q[:, None], rtol=1e-9, atol=0)

    def changed_by(self, chosen: Bools) -> Bools:
        """Mark the states at which it matters which of the `chosen` actions is taken."""
        has_several = np.count_nonzero(chosen, axis=1) > 1
        return np.asarray((chosen & ~self.ties()).any(axis=1) if has_several.any() else has_several)

    def episode_return(self, time_limit: int) -> float:
        """Return the mean of the undiscounted return within a time limit."""
        transitions, rewards = policy_system(with_gamma(self.mdp, 1), self.policy)
        returns = np.zeros(self.mdp.n_states)
        for _ in range(time_limit):
            returns = rewards + transitions @ returns
        return float(self.mdp.initial @ returns)


def fixed_on_a_table(given: Any, mdp: FiniteMDP, env: Env | None, name: str) -> EvaluatedPolicy:
    """Ask a policy in any form for its actions, and refuse one that is random."""
    chosen = on_a_table(given, mdp, env, name)
    evaluated = EvaluatedPolicy(mdp, chosen.argmax(axis=1))
    if (is_random := evaluated.changed_by(chosen)).any():
        raise ValueError(
            f"{name} is random: at state {mdp.state_labels[int(is_random.argmax())]!r} it chose "
            "different actions. For its exact value, pass its probabilities to evaluate, as a "
            "matrix by (state, action). compare_policies scores it by episodes."
        )
    return evaluated
