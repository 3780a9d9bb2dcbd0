"""The structure of a policy's Markov chain: its closed classes, and the ways that lead to a set."""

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
    onward, rewards
        P_μ without the outcomes that terminate, and r_μ.
    classes
        For a state that recurs for ever, the first state of its closed class; otherwise −1.
    """

    def __init__(self, mdp: FiniteMDP, policy: Ints) -> None:
        self.pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
        self.onward, self.rewards = (
            sparse_form(mdp).onward[self.pairs],
            sparse_form(mdp).rewards.ravel()[self.pairs],
        )
        _, parts = connected_components(self.onward, connection="strong")
        x, y = self.onward.nonzero()
        leaky = np.concatenate([parts[x[parts[x] != parts[y]]], parts[may_end(mdp)[self.pairs]]])
        first = np.unique(parts, return_index=True)[1]
        self.classes: Ints = np.where(np.isin(parts, leaky), -1, first[parts])
        self.anchors: Bools = self.classes == np.arange(mdp.n_states)

    def leading_to(self, targets: Bools) -> Bools:
        """Mark the states from which the chain may reach a target."""
        return np.isfinite(_distances(self.onward.T, targets))

    def reached_from(self, origins: Bools) -> Bools:
        return np.isfinite(_distances(self.onward, origins))

    def stopped_at(self, stops: Bools) -> Any:
        """Factor I − P for the chain that stops on entering one of `stops`."""
        onward = self.onward @ sp.diags_array(~stops * 1.0)
        return factorise(sp.eye_array(len(stops)) - onward)

    def signs(self) -> Floats:
        """Return the sign of each closed class's mean reward, at its first state.

        It is 0 where the class pays nothing at all, and NaN where its rewards cancel.
        """
        is_closed = self.classes >= 0
        if not self.rewards[is_closed].any():
            return np.zeros(len(is_closed))
        factors, paid = self.stopped_at(self.anchors | ~is_closed), self.rewards * is_closed
        cycle, size = factors.solve(paid), factors.solve(np.abs(paid))
        sign = np.where(np.abs(cycle) >= 1e-9 * size, np.sign(cycle), np.nan)
        return np.where(self.anchors, sign, 0.0)


def may_end(mdp: FiniteMDP) -> Bools:
    """Mark the pairs that have an outcome which terminates."""
    table = sparse_form(mdp).table
    found = np.zeros(mdp.action_mask.size, bool)
    found[table.offsets.searchsorted(np.flatnonzero(table.terminated), "right") - 1] = True
    return found


def routes_to(mdp: FiniteMDP, targets: Bools) -> Ints:
    """Return for each state an action that may lead nearer to a target, or −1 if there is none."""
    pairs, reached = sparse_form(mdp).onward.nonzero()
    states = pairs // mdp.n_actions
    backward = sp.csr_array((np.ones(len(pairs)), (reached, states)), shape=(mdp.n_states,) * 2)
    distance = _distances(backward, targets)
    chance = np.bincount(
        pairs,
        sparse_form(mdp).onward.data * (distance[reached] < distance[states]),
        mdp.action_mask.size,
    )
    by_state = chance.reshape(mdp.action_mask.shape)
    return np.where(by_state.any(axis=1), by_state.argmax(axis=1), -1)


def _distances(graph: Any, origins: Bools) -> Floats:
    if not origins.any():
        return np.full(len(origins), np.inf)
    graph = sp.csr_array(graph)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return np.asarray(
        dijkstra(graph, indices=np.flatnonzero(origins), min_only=True, unweighted=True)
    )
