"""Shortest-path problems, γ = 1: policy iteration from a policy whose values are finite."""

from collections.abc import Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Bools, Ints
from .chains import Chain, may_terminate, routes_to
from .evaluation import evaluate_afresh
from .operators import Iterate, q_factors, round_off, strict_gains


def shortest_path_iteration(mdp: FiniteMDP) -> Iterator[Iterate]:
    """Improve until no state has a strictly better action.

    There is no contraction to bound the error with. So the bound is infinite until the policy is
    stable, and is then the Bellman residual times the longest expected time to termination.
    """
    policy = _finite_policy(mdp)
    while True:
        _, values, sizes, factors, _ = evaluate_afresh(mdp, policy)
        if np.isinf(values).any():
            raise _no_answer(mdp, np.isinf(values), "a policy gains for ever")
        gains = strict_gains(mdp, policy, values, sizes)
        if not gains.any():
            residual = float(np.abs(q_factors(mdp, values).max(axis=1) - values).max())
            is_transient = Chain(mdp, policy).classes < 0
            steps = float(factors.solve(is_transient.astype(float)).max())
            yield Iterate(values, policy, (residual + round_off(mdp, values)) * steps)
            return
        yield Iterate(values, policy, np.inf)
        policy = np.where(gains.any(axis=1), gains.argmax(axis=1), policy)


def _finite_policy(mdp: FiniteMDP) -> Ints:
    """Return a policy whose values are all finite.

    Where a state can receive a reward of 0 at every step from now on, the policy does that. Where
    an action may terminate, it takes one. Every other state moves towards one of those.
    """
    form = sparse_form(mdp)
    shape = mdp.action_mask.shape
    # Start with all pairs of reward 0, and drop those that may lead to a state with none left.
    zero_for_ever = mdp.action_mask & (form.rewards == 0)
    while True:
        has_none = ~np.asarray(zero_for_ever.any(axis=1))
        may_leave = (form.onward @ has_none.astype(float) > 0).reshape(shape)
        if not (zero_for_ever & may_leave).any():
            break
        zero_for_ever &= ~may_leave
    exits = np.where(has_none[:, None], may_terminate(mdp).reshape(shape), zero_for_ever)
    is_exit = np.asarray(exits.any(axis=1))
    policy = np.where(is_exit, exits.argmax(axis=1), routes_to(mdp, is_exit))
    if (policy < 0).any():
        cause = "no policy terminates or reaches states where all further rewards are 0"
        raise _no_answer(mdp, policy < 0, cause)
    return policy


def _no_answer(mdp: FiniteMDP, states: Bools, cause: str) -> ValueError:
    return ValueError(
        f"With gamma = 1 the problem has no finite answer: from state "
        f"{mdp.state_labels[int(states.argmax())]!r}, {cause}. Use a gamma below 1, "
        "or the average reward."
    )
