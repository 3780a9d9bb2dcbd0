"""The average reward of a problem that never ends: gain + bias = T bias."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints
from .chains import Chain, routes_to
from .operators import TIE, checked_policy, require_model


@dataclass(frozen=True, eq=False)
class AverageReward:
    """A policy and its long-run reward. For a model in costs, the cost is the negative.

    Attributes
    ----------
    gain : float
        The reward for each step, or for each unit of time if the model has durations.
    bias : ndarray of shape (n_states,)
        How much more each state brings in all than the first recurrent one.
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
    policy = np.where(mdp.action_mask, sparse_form(mdp).rewards, -np.inf).argmax(axis=1)
    tried: set[bytes] = set()
    while True:
        found = evaluate_average(mdp, _one_class(mdp, policy, tried))
        tried.add(found.policy.tobytes())
        gains = relative_q_factors(mdp, found)[1]
        if not gains.any():
            return found
        policy = np.where(gains.any(axis=1), gains.argmax(axis=1), found.policy)


def evaluate_average(mdp: FiniteMDP, policy: Any) -> AverageReward:
    """Return the gain and bias of a policy that has one recurrent class."""
    chain, rewards, times = _cycles(mdp, policy := checked_policy(mdp, policy))
    first, *others = np.flatnonzero(chain.anchors).tolist()
    if others:
        raise _multichain(mdp, first, others[0])
    gain = float(rewards[first] / times[first])
    return AverageReward(gain, np.where(chain.anchors, 0.0, rewards - gain * times), policy)


def relative_q_factors(mdp: FiniteMDP, found: AverageReward) -> tuple[Floats, Floats]:
    """Return r − gain × time + P bias for every pair, and by how much each is strictly better."""
    spent = found.gain * _times(mdp)
    q = sparse_form(mdp).rewards + (sparse_form(mdp).onward @ found.bias - spent).reshape(
        mdp.action_mask.shape
    )
    q = np.where(mdp.action_mask, q, -np.inf)
    gains = q - q[np.arange(mdp.n_states), found.policy, None]
    noise = 1e3 * TIE * (np.abs(found.bias).max() + np.abs(sparse_form(mdp).rewards).max())
    return q, np.where(gains > noise, gains, 0.0)


def _times(mdp: FiniteMDP) -> Floats:
    table, size = sparse_form(mdp).table, mdp.action_mask.size
    if not sparse_form(mdp).has_durations:
        return np.ones(size)
    return np.asarray(np.bincount(table.pairs(), table.probability * table.duration, size), float)


def _cycles(mdp: FiniteMDP, policy: Ints) -> tuple[Chain, Floats, Floats]:
    """Return the chain, and the reward and the time until it next enters a class's first state."""
    if sparse_form(mdp).table.terminated.any():
        raise ValueError(
            "The average reward is for problems that never end, and this one has outcomes that "
            "terminate. Use gamma = 1 for the total reward."
        )
    chain = Chain(mdp, policy)
    factors = chain.stopped_at(chain.anchors)
    return chain, factors.solve(chain.rewards), factors.solve(_times(mdp)[chain.pairs])


def _one_class(mdp: FiniteMDP, policy: Ints, tried: set[bytes]) -> Ints:
    """Keep the policy's best recurrent class that all can reach, and lead every state to it."""
    chain, rewards, times = _cycles(mdp, policy)
    anchors = np.flatnonzero(chain.anchors)
    if len(anchors) == 1:
        return policy
    ranked = anchors[np.argsort(-rewards[anchors] / times[anchors], kind="stable")].tolist()
    for anchor in ranked:
        kept = ~chain.leading_to(chain.anchors & (chain.classes != anchor))
        joined = np.where(kept, policy, routes_to(mdp, kept))
        if (joined >= 0).all():
            if joined.tobytes() not in tried:
                return joined
            break
    raise _multichain(mdp, *ranked[:2])


def _multichain(mdp: FiniteMDP, one: int, other: int) -> ValueError:
    return ValueError(
        f"The model is multichain: there is a policy under which the states "
        f"{mdp.state_labels[one]!r} and {mdp.state_labels[other]!r} both recur and never reach "
        "each other, so the average reward may depend on the start. Use a "
        "discount near 1, or model each part alone."
    )
