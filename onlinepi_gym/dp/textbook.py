"""The iterates of the classical methods, exactly as a textbook defines them.

`solve` reaches the same limit sooner, by shifting its values and ordering its states, so its own
iterates are not those of a calculation by hand.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..support.checks import number_array, unknown
from ..support.types import Floats, Ints
from .evaluation import evaluate_afresh
from .first_policy import finite_policy
from .operators import TIE, checked_policy, policy_system, q_factors
from .policy_iteration import policy_iteration

POLICY_SWEEPS = 5


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iterate of a classical method.

    Attributes
    ----------
    values : ndarray of shape (n_states,)
        The values, as rewards.
    policy : ndarray of shape (n_states,)
        In policy iteration, the policy whose values these are. In policy evaluation, the actions
        with the best `q_factors`. In the other methods, the actions that attained the maximum in
        this iteration.
    q_factors : ndarray of shape (n_states, n_actions)
        The Q-factors that follow from `values`, which the next iteration compares. A forbidden
        action has −inf.
    """

    values: Floats
    policy: Ints
    q_factors: Floats = field(repr=False)

    @property
    def costs(self) -> Floats:
        """The paper's J: the negative of `values`."""
        return 0.0 - self.values


def iterates(mdp: FiniteMDP, method: str, start: Any) -> Iterator[Iterate]:
    """Return the iterates of a model with a finite answer. The public `iterates` explains them."""
    if method == "policy_evaluation":
        raise ValueError(
            "Policy evaluation needs a policy: iterates(mdp, 'policy_evaluation', policy=...). "
            "step_through takes those iterates as frames=."
        )
    if method != "policy_iteration" and method not in _UPDATES:
        methods = ["policy_iteration", "policy_evaluation", *_UPDATES]
        raise ValueError(unknown("method", method, methods))
    model = ordinary(mdp)
    if method == "policy_iteration":
        return (
            Iterate(values.copy(), policy.copy(), q_factors(model, values))
            for policy, values, *_ in policy_iteration(model, _first_policy(model, start))
        )
    return _until_settled(model, _UPDATES[method], _first_values(model, start))


def evaluation_iterates(
    mdp: FiniteMDP, followed: FiniteMDP, policy: Any, start: Any
) -> Iterator[Iterate]:
    """J ← T_μ J, where μ is `policy` in `followed`: `mdp`, or its mixture under a random policy."""
    policy = checked_policy(followed, policy)
    followed = ordinary(followed)
    if mdp.gamma == 1:
        _refuse_endless(followed, policy, "policy evaluation needs")
    transitions, rewards = policy_system(followed, policy)

    def update(model: FiniteMDP, values: Floats) -> tuple[Floats, None]:
        return rewards + transitions @ values, None

    return _until_settled(ordinary(mdp), update, _first_values(mdp, start))


Update = Callable[[FiniteMDP, Floats], tuple[Floats, Ints | None]]  # None: it chose no actions.


def _until_settled(mdp: FiniteMDP, update: Update, values: Floats) -> Iterator[Iterate]:
    while True:
        previous = values
        values, policy = update(mdp, values)
        q = q_factors(mdp, values)
        yield Iterate(values.copy(), q.argmax(axis=1) if policy is None else policy, q)
        if np.abs(values - previous).max() <= TIE * np.abs(values).max():
            return


def _value_iteration(mdp: FiniteMDP, values: Floats) -> tuple[Floats, Ints]:
    """J ← T J."""
    q = q_factors(mdp, values)
    return q.max(axis=1), q.argmax(axis=1)


def _modified_policy_iteration(mdp: FiniteMDP, values: Floats) -> tuple[Floats, Ints]:
    """Take the greedy μ, and apply T_μ a few times."""
    policy = q_factors(mdp, values).argmax(axis=1)
    transitions, rewards = policy_system(mdp, policy)
    for _ in range(POLICY_SWEEPS):
        values = rewards + transitions @ values
    return values, policy


def _gauss_seidel(mdp: FiniteMDP, values: Floats) -> tuple[Floats, Ints]:
    """J(x) ← (T J)(x) for x = 0, 1, …, each with the new values of the states before it."""
    form, values = sparse_form(mdp), values.copy()
    policy = np.zeros(mdp.n_states, np.int64)
    for x in range(mdp.n_states):
        future = form.onward[x * mdp.n_actions : (x + 1) * mdp.n_actions] @ values
        q = np.where(mdp.action_mask[x], form.rewards[x] + mdp.gamma * future, -np.inf)
        values[x] = q.max()
        policy[x] = q.argmax()
    return values, policy


_UPDATES: dict[str, Update] = {
    "value_iteration": _value_iteration,
    "modified_policy_iteration": _modified_policy_iteration,
    "gauss_seidel": _gauss_seidel,
}


def _first_policy(mdp: FiniteMDP, start: Any) -> Ints:
    policy = mdp.action_mask.argmax(axis=1) if start is None else checked_policy(mdp, start)
    if mdp.gamma < 1:
        return policy
    if start is not None:
        _refuse_endless(mdp, policy, "policy iteration must start from")
    elif np.isinf(evaluate_afresh(mdp, policy).values).any():
        rewards = q_factors(mdp, np.zeros(mdp.n_states)).ravel()
        return finite_policy(sparse_form(mdp).table, rewards, mdp.n_states)
    return policy


def _refuse_endless(mdp: FiniteMDP, policy: Ints, need: str) -> None:
    is_endless = np.isinf(evaluate_afresh(mdp, policy).values)
    if is_endless.any():
        raise ValueError(
            f"With gamma = 1, {need} a policy whose values are finite. From state "
            f"{mdp.state_labels[int(is_endless.argmax())]!r}, this one may never end."
        )


def _first_values(mdp: FiniteMDP, start: Any) -> Floats:
    if start is None:
        return np.zeros(mdp.n_states)
    values = number_array("start", start)
    if values.shape != (mdp.n_states,) or not np.isfinite(values).all():
        raise ValueError(
            f"start must hold a finite value for each of the {mdp.n_states} states; it is "
            f"{start!r:.200}."
        )
    return values.astype(float)
