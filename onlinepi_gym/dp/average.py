"""The average reward of a problem that never ends: gain + bias = T bias."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mdp.base import once_for_each_model, sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints
from .chains import Chain, routes_to
from .operators import TIE, checked_policy, q_factors, require_model
from .policy_iteration import improved


@dataclass(frozen=True, eq=False)
class AverageReward:
    """A policy and its long-run reward. For a model in costs, the cost is the negative.

    Attributes
    ----------
    gain : float
        The reward for each step, or for each unit of time if the model has durations.
    bias : ndarray of shape (n_states,)
        The relative values: how much more total reward each state yields than the recurrent state
        with the lowest number.
    policy : ndarray of shape (n_states,)
    """

    gain: float
    bias: Floats
    policy: Ints


def solve_average(mdp: FiniteMDP) -> AverageReward:
    """Find a policy with the best average reward, by policy iteration. The discount plays no part.

    Raises
    ------
    ValueError
        If episodes end, or the model is multichain, so that the gain may depend on the start.
    """
    require_model(mdp)
    tried: set[bytes] = set()
    policy = q_factors(mdp, np.zeros(mdp.n_states)).argmax(axis=1)
    while True:
        found = evaluate_average(mdp, _make_unichain(mdp, policy, tried))
        tried.add(found.policy.tobytes())
        _, gains = relative_q_factors(mdp, found)
        if not gains.any():
            return found
        policy = improved(found.policy, gains)


average_optimum = once_for_each_model(solve_average)


def evaluate_average(mdp: FiniteMDP, policy: Any) -> AverageReward:
    """Return the gain and bias of a policy that has one recurrent class."""
    policy = checked_policy(mdp, policy)
    chain, rewards, times = _cycles(mdp, policy)
    reference, *others = np.flatnonzero(chain.is_reference).tolist()
    if others:
        raise _multichain(mdp, reference, others[0])
    gain = float(rewards[reference] / times[reference])
    bias = np.where(chain.is_reference, 0.0, rewards - gain * times)
    return AverageReward(gain, bias, policy)


def relative_q_factors(mdp: FiniteMDP, found: AverageReward) -> tuple[Floats, Floats]:
    """Return Q = r − gain × duration + P bias for every pair, and its advantage over the policy.

    The advantage is Q(x, u) − Q(x, μ(x)) where u is strictly better than μ(x), and 0 elsewhere.
    """
    form = sparse_form(mdp)
    future = form.onward @ found.bias - found.gain * _mean_durations(mdp)
    q = np.where(mdp.action_mask, form.rewards + future.reshape(mdp.action_mask.shape), -np.inf)
    advantages = q - q[np.arange(mdp.n_states), found.policy, None]
    tolerance = 1e3 * TIE * (np.abs(found.bias).max() + np.abs(form.rewards).max())
    return q, np.where(advantages > tolerance, advantages, 0.0)


def _mean_durations(mdp: FiniteMDP) -> Floats:
    """Return the expected duration of each pair's step, which is 1 in an ordinary model."""
    form = sparse_form(mdp)
    n_pairs = mdp.action_mask.size
    if not form.has_durations:
        return np.ones(n_pairs)
    weighted = form.table.probability * form.table.duration
    return np.asarray(np.bincount(form.table.pairs(), weighted, n_pairs), float)


def _cycles(mdp: FiniteMDP, policy: Ints) -> tuple[Chain, Floats, Floats]:
    """Return the chain, and the expected reward and time until it next enters a reference state."""
    if sparse_form(mdp).table.terminated.any():
        raise ValueError(
            "The average reward is for problems that never end, and this one has outcomes that "
            "terminate. Use a discount, or gamma = 1 for the total reward of an episode."
        )
    chain = Chain(mdp, policy)
    factors = chain.stopped_at(chain.is_reference)
    return chain, factors.solve(chain.rewards), factors.solve(_mean_durations(mdp)[chain.pairs])


def _make_unichain(mdp: FiniteMDP, policy: Ints, tried: set[bytes]) -> Ints:
    """Change the policy so that it has one recurrent class.

    Of the classes that every state can reach, keep the one with the best gain, and route the other
    states to it. If that gives a policy in `tried`, the iteration would cycle, so raise an error.
    """
    chain, rewards, times = _cycles(mdp, policy)
    references = np.flatnonzero(chain.is_reference)
    if len(references) == 1:
        return policy
    gains = rewards[references] / times[references]
    best_first = references[np.argsort(-gains, kind="stable")].tolist()
    for reference in best_first:
        other_references = chain.is_reference & (chain.classes != reference)
        keeps_action = ~chain.leading_to(other_references)
        unichain = np.where(keeps_action, policy, routes_to(mdp, keeps_action))
        if (unichain >= 0).all():
            if unichain.tobytes() not in tried:
                return unichain
            break
    raise _multichain(mdp, best_first[0], best_first[1])


def _multichain(mdp: FiniteMDP, one: int, other: int) -> ValueError:
    return ValueError(
        f"The model is multichain: there is a policy under which the states "
        f"{mdp.state_labels[one]!r} and {mdp.state_labels[other]!r} both recur and never reach "
        "each other, so the average reward may depend on the start. Use a "
        "discount near 1, or model each part alone."
    )
