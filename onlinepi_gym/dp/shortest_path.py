"""Shortest-path problems, γ = 1: policy iteration from a policy whose values are finite."""

from collections.abc import Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Bools, Ints
from .chains import Chain, may_end, routes_to
from .evaluation import evaluate_afresh
from .operators import Iterate, q_factors, round_off, strict_gains


def shortest_path_iteration(mdp: FiniteMDP) -> Iterator[Iterate]:
    """Improve until no state has a strictly better action.

    There is no contraction to bound the error with. So the bound is infinite until the policy is
    stable, and is then the residual times the longest expected time to the end.
    """
    policy = _finite_policy(mdp)
    while True:
        _, values, sizes, factors, _ = evaluate_afresh(mdp, policy)
        if np.isinf(values).any():
            raise _no_answer(mdp, np.isinf(values), "a policy gains for ever")
        gains = strict_gains(mdp, policy, values, sizes)
        if not gains.any():
            residual = float(np.abs(q_factors(mdp, values).max(axis=1) - values).max())
            steps = float(factors.solve((Chain(mdp, policy).classes < 0) * 1.0).max())
            yield Iterate(values, policy, (residual + round_off(mdp, values)) * steps)
            return
        yield Iterate(values, policy, np.inf)
        policy = np.where(gains.any(axis=1), gains.argmax(axis=1), policy)


def _finite_policy(mdp: FiniteMDP) -> Ints:
    """Stay unpaid for ever where that is possible, and elsewhere head there or for an end."""
    shape = mdp.action_mask.shape
    free = mdp.action_mask & (sparse_form(mdp).rewards == 0)
    while (risky := free & (sparse_form(mdp).onward @ ~free.any(axis=1) > 0).reshape(shape)).any():
        free &= ~risky
    exits = np.where(free.any(axis=1, keepdims=True), free, may_end(mdp).reshape(shape))
    is_exit = np.asarray(exits.any(axis=1))
    policy = np.where(is_exit, exits.argmax(axis=1), routes_to(mdp, is_exit))
    if (policy < 0).any():
        raise _no_answer(mdp, policy < 0, "no policy terminates or stops being paid")
    return policy


def _no_answer(mdp: FiniteMDP, states: Bools, cause: str) -> ValueError:
    return ValueError(
        f"With gamma = 1 the problem has no finite answer: from state "
        f"{mdp.state_labels[int(states.argmax())]!r}, {cause}. Use a gamma below 1, "
        "or the average reward."
    )
