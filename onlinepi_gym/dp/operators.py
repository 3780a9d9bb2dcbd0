"""The operators of the paper's section 1, in rewards: where it minimises, they maximise.

    Q(x, u)    = Σ_y p_xy(u) (r(x, u, y) + γ J(y))      q_factors
    (T_μ J)(x) = Q(x, μ(x))                             policy_system gives T_μ J = r + γ P J
    (T J)(x)   = max_u Q(x, u)                          q_factors(...).max(axis=1)

An outcome that terminates has no J(y).
"""

from typing import Any, NamedTuple

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.checks import index_array, number_array
from ..support.types import Floats, Ints, Matrix

# Q-factors tie if they differ by less than this fraction of the terms that were summed to get them.
TIE = 1e-12


class BoundedIterate(NamedTuple):
    """A solver's current values and policy, with a bound on the error of the values."""

    values: Floats
    policy: Ints
    error_bound: float


def q_factors(mdp: FiniteMDP, values: Floats) -> Floats:
    """Return Q(x, u) for every pair, and −inf where the action is forbidden."""
    form = sparse_form(mdp)
    next_value = (form.onward @ values).reshape(mdp.action_mask.shape)
    return np.where(mdp.action_mask, form.rewards + mdp.gamma * next_value, -np.inf)


def policy_system(mdp: FiniteMDP, policy: Ints) -> tuple[Matrix, Floats]:
    """Return γ P_μ and r_μ."""
    form = sparse_form(mdp)
    pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
    return mdp.gamma * form.onward[pairs], form.rewards.ravel()[pairs]


def strict_gains(mdp: FiniteMDP, policy: Ints, values: Floats, sizes: Floats) -> Floats:
    """Return Q_μ(x, u) − J_μ(x) where u is strictly better than μ(x), and 0 elsewhere.

    `sizes` bounds the magnitude of the terms that were summed to get each value, and so scales its
    round-off. Each state thus has its own tolerance for ties: a small gain far from the rewards
    still counts, and round-off near them does not.
    """
    form = sparse_form(mdp)
    q = q_factors(mdp, values)
    tolerance = TIE * (np.abs(form.rewards) + (form.onward @ sizes).reshape(q.shape))
    current = (np.arange(mdp.n_states), policy)
    gains = q - q[current][:, None]
    return np.where(gains > tolerance + tolerance[current][:, None], gains, 0.0)


def round_off(mdp: FiniteMDP, values: Floats) -> float:
    """Bound the floating-point error of one application of T to `values`."""
    terms = int(np.diff(sparse_form(mdp).table.offsets).max()) + 4
    return float(terms * np.finfo(float).eps * np.abs(values).max())


def checked_policy(mdp: FiniteMDP, policy: Any) -> Ints:
    """Return `policy` as an array of one allowed action for each state."""
    require_model(mdp)
    given = number_array("The policy", policy)
    if given.shape != (mdp.n_states,):
        raise ValueError(
            f"The policy must hold one action for each of the {mdp.n_states} states; its shape "
            f"is {given.shape}."
        )
    actions = index_array("The policy", given, mdp.n_actions)
    allowed = mdp.action_mask[np.arange(mdp.n_states), actions]
    if not allowed.all():
        state = int(np.argmin(allowed))
        raise ValueError(
            f"The policy is forbidden at state {state}, action {actions[state]}. The actions "
            f"allowed there are {np.flatnonzero(mdp.action_mask[state]).tolist()}."
        )
    return actions


def require_model(mdp: object) -> None:
    """Raise unless `mdp` is a model. The usual mistake is to pass an env."""
    if not isinstance(mdp, FiniteMDP):
        raise TypeError(
            f"Expected a FiniteMDP, not {type(mdp).__name__}. For an env, use "
            "FiniteMDP.from_env(env, gamma=...)."
        )
