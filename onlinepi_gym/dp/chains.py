"""The structure of a policy's Markov chain: its recurrent classes, and which states reach which."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Bools, Floats, Ints


def factorise(system: Any) -> Any:
    """Return the sparse LU of an M-matrix. Without pivoting, even tiny values come out accurate."""
    return splu(system.tocsc(), diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Chain:
    """The undiscounted chain of one policy.

    Attributes
    ----------
    pairs
        The (state, action) pair that the policy uses at each state.
    onward, rewards
        P_μ without the outcomes that terminate, and r_μ.
    classes
        For a recurrent state, the reference state of its class, which is the one with the lowest
        number. For a transient state, −1.
    is_reference
        Whether each state is the reference state of a recurrent class.
    """

    def __init__(self, mdp: FiniteMDP, policy: Ints) -> None:
        form = sparse_form(mdp)
        self.pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
        self.onward = form.onward[self.pairs]
        self.rewards = form.rewards.ravel()[self.pairs]

        # A strongly connected component is recurrent unless the chain can leave it or terminate.
        _, component = connected_components(self.onward, connection="strong")
        x, y = self.onward.nonzero()
        can_leave = component[x[component[x] != component[y]]]
        can_terminate = component[may_terminate(mdp)[self.pairs]]
        is_transient = np.isin(component, np.concatenate([can_leave, can_terminate]))
        _, first_state = np.unique(component, return_index=True)
        self.classes: Ints = np.where(is_transient, -1, first_state[component])
        self.is_reference: Bools = self.classes == np.arange(mdp.n_states)

    def leading_to(self, targets: Bools) -> Bools:
        """Mark the states from which the chain may reach a target."""
        return np.isfinite(_distances(self.onward.T, targets))

    def reached_from(self, origins: Bools) -> Bools:
        """Mark the states that the chain may reach from an origin."""
        return np.isfinite(_distances(self.onward, origins))

    def stopped_at(self, stops: Bools) -> Any:
        """Factor I − P for the chain that stops on entering one of `stops`."""
        onward = self.onward @ sp.diags_array(np.where(stops, 0.0, 1.0))
        return factorise(sp.eye_array(len(stops)) - onward)

    def signs(self) -> Floats:
        """Return the sign of each recurrent class's mean reward, at its reference state.

        It is 0 if all rewards in the class are 0, and NaN if they are not but their mean is.
        """
        is_recurrent = self.classes >= 0
        if not self.rewards[is_recurrent].any():
            return np.zeros(len(is_recurrent))
        # Sum the rewards over one cycle, from the reference state back to it.
        factors = self.stopped_at(self.is_reference | ~is_recurrent)
        rewards = np.where(is_recurrent, self.rewards, 0.0)
        total = factors.solve(rewards)
        magnitude = factors.solve(np.abs(rewards))
        sign = np.where(np.abs(total) >= 1e-9 * magnitude, np.sign(total), np.nan)
        return np.where(self.is_reference, sign, 0.0)


def may_terminate(mdp: FiniteMDP) -> Bools:
    """Mark the pairs that have an outcome which terminates."""
    table = sparse_form(mdp).table
    outcomes = np.flatnonzero(table.terminated)
    pairs = table.offsets.searchsorted(outcomes, "right") - 1
    marked = np.zeros(mdp.action_mask.size, bool)
    marked[pairs] = True
    return marked


def routes_to(mdp: FiniteMDP, targets: Bools) -> Ints:
    """Return for each state an action that may lead nearer to a target, or −1 if there is none."""
    onward = sparse_form(mdp).onward
    pairs, reached = onward.nonzero()
    states = pairs // mdp.n_actions
    backward = sp.csr_array((np.ones(len(pairs)), (reached, states)), shape=(mdp.n_states,) * 2)
    distance = _distances(backward, targets)
    is_nearer = distance[reached] < distance[states]
    by_pair = np.bincount(pairs, np.where(is_nearer, onward.data, 0.0), mdp.action_mask.size)
    p_nearer = by_pair.reshape(mdp.action_mask.shape)
    return np.where(p_nearer.any(axis=1), p_nearer.argmax(axis=1), -1)


def reached_by(mdp: FiniteMDP, actions: Bools) -> Bools:
    """Mark the states that some actions, marked by state and action, may lead to from the start."""
    pairs, reached = sparse_form(mdp).onward.nonzero()
    is_taken = actions.ravel()[pairs]
    edges = (pairs[is_taken] // mdp.n_actions, reached[is_taken])
    forward = sp.csr_array((np.ones(len(edges[0])), edges), shape=(mdp.n_states,) * 2)
    return np.isfinite(_distances(forward, mdp.initial > 0))


def _distances(graph: Any, origins: Bools) -> Floats:
    """Return the fewest steps from any origin to each state, and inf where there is no path."""
    if not origins.any():
        return np.full(len(origins), np.inf)
    return np.asarray(
        dijkstra(graph, indices=np.flatnonzero(origins), min_only=True, unweighted=True)
    )
