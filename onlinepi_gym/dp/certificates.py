"""`certify`: local optimality (Definition 2.1), invariance (Proposition 2.2), global optimality."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mdp.model import FiniteMDP
from ..support.checks import index_array, number_array
from ..support.types import Ints
from .evaluation import evaluate_afresh
from .operators import checked_policy, policy_system, q_factors, round_off, strict_gains


@dataclass(frozen=True, eq=False)
class Certificate:
    """Where a policy is optimal.

    Attributes
    ----------
    states
        The set X that the next two attributes speak of.
    locally_optimal : bool
        Definition 2.1: no state in X has a strictly better action.
    invariant : bool
        The policy never leads out of X, except by ending the episode.
    globally_optimal : bool
        No state at all has a strictly better action.
    improvable_states
        The states, in X or not, that have one.
    gap_bound : float
        No state's value is further than this below its optimal value.
    """

    states: Any
    locally_optimal: bool
    invariant: bool
    globally_optimal: bool
    improvable_states: Any
    gap_bound: float


def certify(mdp: FiniteMDP, policy: Any, states: Any = None) -> Certificate:
    """Check a policy against the model.

    Parameters
    ----------
    mdp
        The model.
    policy
        One allowed action for each state.
    states
        The set X, as state numbers or a boolean mask. The default is every state.
    """
    policy = checked_policy(mdp, policy)
    inside = _state_set(states, mdp.n_states)
    _, values, sizes, _, _ = evaluate_afresh(mdp, policy)
    improvable = strict_gains(mdp, policy, values, sizes).max(axis=1) > 0
    residual = float((q_factors(mdp, values).max(axis=1) - values).max())
    return Certificate(
        states=inside,
        locally_optimal=not improvable[inside].any(),
        invariant=bool(np.isin(policy_system(mdp, policy)[0][inside].indices, inside).all()),
        globally_optimal=not improvable.any(),
        improvable_states=np.flatnonzero(improvable),
        gap_bound=(max(residual, 0.0) + round_off(mdp, values)) / (1 - mdp.gamma),
    )


def _state_set(states: Any, n_states: int) -> Ints:
    if states is None:
        return np.arange(n_states)
    given = number_array("states", list(states) if isinstance(states, set | frozenset) else states)
    if given.dtype != bool:
        return np.unique(index_array("states", given, n_states))
    if given.shape != (n_states,):
        raise ValueError(f"The mask states has shape {given.shape}; there are {n_states} states.")
    return np.flatnonzero(given)
