"""Policy evaluation: the solution of J_μ = T_μ J_μ, afresh or after a switch at one state."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..support.types import Floats, Ints
from .chains import Chain, factorise
from .operators import checked_policy, policy_system

_ALWAYS_FACTOR = 500  # Up to this many states, fill-in costs little.
_KRYLOV_STEPS = 60  # A chain that mixes well converges within this many.
_MAX_UPDATES = 64  # After this many switches, new factors are cheaper than more corrections.


class _Update(NamedTuple):
    """One Sherman-Morrison correction: x += column * (weights · x[states])."""

    column: Floats
    states: Ints
    weights: Floats
    switch: tuple[int, int, int]  # The state, its old action and its new one.


class Evaluation(NamedTuple):
    """A policy with its exact values.

    `sizes` bounds, state by state, the magnitude of the terms that were summed to get the value.
    `factors` is the sparse LU of I − γ P for the policy before `updates`, or None if the solve was
    iterative.
    """

    policy: Ints
    values: Floats
    sizes: Floats
    factors: Any
    updates: tuple[_Update, ...] = ()


def evaluate(mdp: FiniteMDP, policy: Any) -> Floats:
    """Return the exact value from each state, given an allowed action for each."""
    policy = checked_policy(mdp, policy)
    return evaluate_afresh(ordinary(mdp), policy).values


def evaluate_afresh(mdp: FiniteMDP, policy: Ints, iterate: bool = True) -> Evaluation:
    """Solve (I − γ P_μ) J = r_μ.

    On a chain that mixes well, sparse LU factors become dense but an iterative solver is quick. So
    a large system is first solved iteratively, unless `iterate` is false, and is factored only if
    that converges slowly.
    """
    if mdp.gamma == 1:
        return _total_reward(mdp, policy)
    onward, rewards = policy_system(mdp, policy)
    system = sp.eye_array(mdp.n_states, format="csr") - onward
    if iterate and mdp.n_states > _ALWAYS_FACTOR and mdp.gamma < 1 - 1e-6:
        values = _iterate(system, rewards)
        if values is not None:
            return Evaluation(policy, values, np.full_like(values, np.abs(values).max()), None)
    factors = factorise(system)
    sizes = factors.solve(np.abs(rewards))
    return Evaluation(policy, factors.solve(rewards) + 0.0, sizes, factors)  # −0.0 + 0.0 is 0.0.


def _total_reward(mdp: FiniteMDP, policy: Ints) -> Evaluation:
    """Evaluate with γ = 1.

    A recurrent class is worth 0 if all its rewards are 0, and otherwise inf or −inf, by the sign
    of its mean reward.
    """
    chain = Chain(mdp, policy)
    signs = chain.signs()
    gains_for_ever = chain.leading_to(signs > 0)
    loses_for_ever = chain.leading_to(signs < 0)
    undefined = chain.leading_to(np.isnan(signs)) | (gains_for_ever & loses_for_ever)
    if undefined.any():
        raise ValueError(
            f"With gamma = 1 the policy has no value at state "
            f"{mdp.state_labels[int(undefined.argmax())]!r}: it may never terminate, and its gains "
            "and losses then add up to no limit."
        )
    is_finite_transient = (chain.classes < 0) & ~gains_for_ever & ~loses_for_ever
    factors = chain.stopped_at(~is_finite_transient)
    rewards = np.where(is_finite_transient, chain.rewards, 0.0)
    values = factors.solve(rewards) + 0.0  # −0.0 + 0.0 is 0.0.
    values[gains_for_ever] = np.inf
    values[loses_for_ever] = -np.inf
    return Evaluation(policy, values, factors.solve(np.abs(rewards)), factors)


def evaluate_switch(mdp: FiniteMDP, old: Evaluation, state: int, action: int) -> Evaluation:
    """Return the evaluation after μ(state) becomes `action`, which changes one row."""
    policy = old.policy.copy()
    policy[state] = action
    if old.factors is None or len(old.updates) == _MAX_UPDATES:
        return evaluate_afresh(mdp, policy, iterate=old.factors is None)

    # Find the state's column of (I − γ P)⁻¹ for the old policy.
    column = np.zeros(mdp.n_states)
    column[state] = 1
    column = old.factors.solve(column)
    for update in old.updates:
        column += update.column * (update.weights @ column[update.states])

    # The Sherman-Morrison formula turns it into the column for the new policy.
    old_action = int(old.policy[state])
    new_states, new_weights = _row(mdp, state, action)
    old_states, old_weights = _row(mdp, state, old_action)
    states = np.concatenate([new_states, old_states])
    weights = np.concatenate([new_weights, -old_weights])
    column /= 1 - weights @ column[states]

    q = sparse_form(mdp).rewards[state, action] + new_weights @ old.values[new_states]
    values = old.values + column * (q - old.values[state])
    sizes = np.maximum(old.sizes, np.abs(values))
    if abs(values[state]) < 1e-3 * abs(old.values[state]):  # Cancellation has lost precision.
        return evaluate_afresh(mdp, policy, iterate=False)
    update = _Update(column, states, weights, switch=(state, old_action, action))
    return Evaluation(policy, values, sizes, old.factors, (*old.updates, update))


def _row(mdp: FiniteMDP, state: int, action: int) -> tuple[Ints, Floats]:
    """Return the states y and the weights γ p_xy(u) of one pair."""
    onward = sparse_form(mdp).onward
    pair = state * mdp.n_actions + action
    entries = slice(onward.indptr[pair], onward.indptr[pair + 1])
    return onward.indices[entries], mdp.gamma * onward.data[entries]


def _iterate(system: Any, rewards: Floats) -> Floats | None:
    """Solve by BiCGSTAB with refinement, or return None if it does not soon reach round-off."""
    values = np.zeros_like(rewards)
    for _ in range(4):
        residual = rewards - system @ values
        size = np.abs(residual).max()
        if size <= 1e-14 * np.abs(values).max():
            return values
        with np.errstate(all="ignore"):
            step, status = bicgstab(system, residual / size, rtol=1e-8, maxiter=_KRYLOV_STEPS)
        if status > 0 or not np.isfinite(step).all():
            return None
        values = values + size * step
    return None
