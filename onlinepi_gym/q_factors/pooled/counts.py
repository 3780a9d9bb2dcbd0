"""The count model: the samples so far, as a model of the env.

Each distinct outcome of a (state, action) pair is an *edge*. An edge is on two linked lists: that
of its pair, and that of the state which it enters, which gives a state's predecessors. Edge 0 is
unused, so a link of 0 ends a list, and arrays of zeros are an empty model.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from ...mdp.model import FiniteMDP
from ...mdp.table import Draft
from ...simulators.rollouts import ENDED
from ...support.growing import grown
from ...support.jit import kernel
from ...support.types import Array, Bools
from .constants import SURPRISE

PAIR = np.dtype(
    [
        ("count", "f8"),  # Counts are fractions if the memory is limited.
        ("tries", "f8"),  # The samples since the pair's were last dropped, all at full weight.
        ("first_out", "i4"),
        ("is_outdated", "i4"),  # The env has changed, and the next sample replaces the old ones.
    ]
)
EDGE = np.dtype(
    [
        ("count", "f8"),
        ("reward", "f8"),  # The mean.
        ("discount", "f8"),  # The mean, which is γ unless the env is semi-Markov.
        ("streak", "f8"),  # With a limited memory: how surprising this outcome's latest run is.
        ("squares", "f8"),  # The sum of the rewards' squared deviations.
        ("state", "i4"),
        ("action", "i4"),
        ("next", "i4"),
        ("next_out", "i4"),
        ("next_in", "i4"),
    ],
    align=True,
)
N_EDGES, IS_STOCHASTIC = range(2)  # The entries of `totals`.
# The entries of `extremes`: the least cost of a step that did not end the episode, and the largest
# magnitude of any reward.
LEAST_COST, LARGEST_REWARD = range(2)
NO_COST_YET = sys.float_info.max


class CountModel(NamedTuple):
    """The arrays, which have spare room. `first_in[y]` starts the list of the edges into y."""

    pairs: Array
    edges: Array
    first_in: Array
    totals: Array
    extremes: Array

    @classmethod
    def empty(cls, n_states: int, n_actions: int) -> CountModel:
        pairs = np.zeros((n_states, n_actions), PAIR)
        edges, first_in = np.zeros(256, EDGE), np.zeros(n_states, np.int32)
        return cls(pairs, edges, first_in, np.zeros(2, np.int64), np.array([NO_COST_YET, 0.0]))

    def with_room(self, n_states: int, n_edges: int) -> CountModel:
        pairs, first_in = grown(self.pairs, n_states), grown(self.first_in, n_states)
        return self._replace(pairs=pairs, edges=grown(self.edges, n_edges), first_in=first_in)

    def used_edges(self) -> Array:
        return self.edges[1 : self.totals[N_EDGES] + 1]


@kernel
def draw_next(model: CountModel, state: int, action: int, uniform: float) -> int:
    """Return the next state that a random number picks, for a pair that has samples."""
    pair = model.pairs[state, action]
    edge = model.edges[pair.first_out]
    remaining = uniform * pair.count
    while edge.next_out and remaining >= edge.count:
        remaining -= edge.count
        edge = model.edges[edge.next_out]
    return int(edge.next)


def to_mdp(edges: Array, allowed: Bools) -> FiniteMDP:
    """Return the model whose probabilities are the frequencies of these edges.

    An allowed pair with no samples ends the episode unpaid. An outcome with less than the largest
    discount ends it with a probability that makes up the difference.
    """
    gamma = float(edges["discount"].max(initial=0.0))
    pair = edges["state"] * allowed.shape[1] + edges["action"]
    totals = np.bincount(pair, edges["count"], allowed.size)
    frequency = edges["count"] / totals[pair]
    goes_on = np.where(edges["next"] == ENDED, 0.0, edges["discount"] / (gamma or 1.0))
    unsampled = np.flatnonzero(totals == 0)
    draft = Draft(
        allowed,
        pair=np.r_[pair, pair, unsampled],
        probability=np.r_[frequency * goes_on, frequency * (1 - goes_on), np.ones(len(unsampled))],
        next_state=np.r_[edges["next"].clip(0), np.zeros(len(pair) + len(unsampled), int)],
        amount=np.r_[edges["reward"], edges["reward"], np.zeros(len(unsampled))],
        terminated=np.arange(2 * len(pair) + len(unsampled)) >= len(pair),
        gamma=gamma,
    )
    return FiniteMDP(draft)


@kernel
def record(
    model: CountModel,
    memory: float,
    state: int,
    action: int,
    reward: float,
    discount: float,
    reached: int,
) -> None:
    """Add one transition. There must be room. A pair's counts sum to at most `memory`."""
    pair = model.pairs[state, action]
    index = pair.first_out
    while index and model.edges[index].next != reached:
        index = model.edges[index].next_out
    if index == 0:
        index = model.totals[N_EDGES] + 1
        edge = model.edges[index]
        edge.state, edge.action, edge.next = state, action, reached
        link_next_edge(model)
    if memory < np.inf or pair.is_outdated:
        _forget(model, state, action, index, memory)
    edge = model.edges[index]
    edge.count += 1
    deviation = reward - edge.reward
    edge.reward += deviation / edge.count
    _note_reward(model, reward, reached)
    if edge.count > 1:
        edge.squares += deviation * (reward - edge.reward)
    edge.discount += (discount - edge.discount) / edge.count
    pair.count += 1
    pair.tries += 1


@kernel
def link_next_edge(model: CountModel) -> None:
    """Put the first unused edge, whose state, action and next state are set, on its lists."""
    model.totals[N_EDGES] += 1
    index = model.totals[N_EDGES]
    edge = model.edges[index]
    pair = model.pairs[edge.state, edge.action]
    edge.next_out = pair.first_out
    pair.first_out = index
    if edge.next_out:
        model.totals[IS_STOCHASTIC] = True
    if edge.next != ENDED:
        edge.next_in = model.first_in[edge.next]
        model.first_in[edge.next] = index


@kernel
def _note_reward(model: CountModel, reward: float, reached: int) -> None:
    extremes = model.extremes
    extremes[LARGEST_REWARD] = max(extremes[LARGEST_REWARD], abs(reward))
    if reached != ENDED:
        extremes[LEAST_COST] = min(extremes[LEAST_COST], -reward)


@kernel
def _forget(model: CountModel, state: int, action: int, index: int, memory: float) -> None:
    """Scale a pair's counts down, to make room for a sample of the edge `index`.

    All are dropped if the pair is outdated, or if a run of that outcome is too unlikely under them.
    """
    pair, sampled = model.pairs[state, action], model.edges[index]
    kept = min((memory - 1) / max(pair.count, 1e-9), 1.0)
    if memory < np.inf:
        sampled.streak += math.log((pair.count + 0.5) / (sampled.count + 0.5))
    if pair.is_outdated or sampled.streak > SURPRISE:
        kept = 0.0
        sampled.streak = 0.0
        pair.tries = 0.0
        pair.is_outdated = False
    pair.count *= kept
    other = pair.first_out
    while other:
        edge = model.edges[other]
        edge.count *= kept
        edge.squares *= kept
        if other != index:
            edge.streak = 0.0
        other = edge.next_out
