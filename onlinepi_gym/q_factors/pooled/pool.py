"""`Pool`: all that the pooled estimator keeps, as arrays for its kernels, and their saved form."""

from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import ENDED
from ...support.files import Arrays
from ...support.growing import grown
from ...support.jit import kernel
from ...support.types import Array
from .counts import CountModel, link_next_edge
from .queues import N_QUEUES, NEW, REACHABLE, Queues, is_in, listed, push, push_all

NODE = np.dtype(
    [
        ("value", "f8"),  # J_μ(x) in the count model.
        ("peak", "f8"),  # The largest size that the value has had, which sets its round-off.
        ("shortfall", "f8"),  # See `upper_values`.
    ]
)
NOTE = np.dtype(
    [
        ("q", "f8"),  # Q_μ(x, u) up to round-off, kept by increments for a quick first look.
        ("uniform", "f8"),  # The random number behind the pair's latest simulated transition.
    ]
)


# For each saved array, its field.
_EDGE_FIELDS = ("count", "reward", "squares", "discount", "streak")
_PAIR_FIELDS = {"pair_count": "count", "pair_tries": "tries", "pair_is_doubted": "is_outdated"}
_NOTE_FIELDS = {"pair_q": "q", "pair_chance": "uniform"}
_NODE_FIELDS = {"value": "value", "peak": "peak", "upper": "shortfall"}


class Pool(NamedTuple):
    """The count model, a `NODE` for each state, a `NOTE` for each pair, and the queues."""

    counts: CountModel
    nodes: Array
    notes: Array
    queues: Queues

    @classmethod
    def empty(cls, n_states: int, n_actions: int) -> Pool:
        queues = Queues(np.zeros((n_states, N_QUEUES), np.int32), np.zeros((N_QUEUES, 2), np.int64))
        nodes, notes = np.zeros(n_states, NODE), np.zeros((n_states, n_actions), NOTE)
        return cls(CountModel.empty(n_states, n_actions), nodes, notes, queues)

    def with_room(self, n_states: int, n_edges: int) -> Pool:
        return Pool(
            self.counts.with_room(n_states, n_edges),
            grown(self.nodes, n_states),
            grown(self.notes, n_states),
            self.queues._replace(links=grown(self.queues.links, n_states)),
        )

    def to_arrays(self, n_states: int) -> dict[str, Array]:
        """A pair's numbers are saved with each of its edges."""
        edges = self.counts.used_edges()
        pairs = (edges["state"], edges["action"])
        arrays = {name: edges[name] for name in ("state", "action", "next", *_EDGE_FIELDS)}
        for records, fields in (self.counts.pairs, _PAIR_FIELDS), (self.notes, _NOTE_FIELDS):
            arrays |= {name: records[field][pairs].astype(float) for name, field in fields.items()}
        arrays |= {name: self.nodes[field][:n_states] for name, field in _NODE_FIELDS.items()}
        arrays["extremes"] = self.counts.extremes
        for queue in range(N_QUEUES):
            arrays[f"queue{queue}"] = np.array(listed(self.queues, queue), np.int64)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, n_states: int, n_actions: int) -> Pool:
        n_edges = len(arrays.indices("state", n_states))
        pool = cls.empty(n_states, n_actions).with_room(n_states, n_edges + 1)
        edges = pool.counts.edges[1 : n_edges + 1]
        edges["state"] = arrays.indices("state", n_states)
        edges["action"] = arrays.indices("action", n_actions, n_edges)
        edges["next"] = arrays.indices("next", n_states + 1, n_edges, start=ENDED)
        for name in _EDGE_FIELDS:
            edges[name] = arrays.take(name, np.float64, n_edges)
        _link_edges(pool.counts, n_edges)
        pool.counts.extremes[:] = arrays.take("extremes", np.float64, 2)
        pairs = (edges["state"], edges["action"])
        for records, fields in (pool.counts.pairs, _PAIR_FIELDS), (pool.notes, _NOTE_FIELDS):
            for name, field in fields.items():
                records[field][pairs] = arrays.take(name, np.float64, n_edges)
        if (edges["count"] < 0).any() or (pool.counts.pairs["count"][pairs] < 1).any():
            raise ValueError("a count of samples is negative or missing")
        for name, field in _NODE_FIELDS.items():
            pool.nodes[field][:n_states] = arrays.take(name, np.float64, n_states)
        for queue in range(N_QUEUES):
            push_all(pool.queues, queue, arrays.indices(f"queue{queue}", n_states))
        return pool


@kernel
def mark_reachable(pool: Pool, state: int) -> None:
    """Note that the run can get to a state, from a start state or from one that it has visited.

    A state that was only drawn at random is not marked. In a large model, simulation that spread
    out from such states would leave none for those that matter.
    """
    if not is_in(pool.queues, REACHABLE, state):
        push(pool.queues, REACHABLE, state)
        push(pool.queues, NEW, state)


@kernel
def _link_edges(model: CountModel, count: int) -> None:
    for _ in range(count):
        link_next_edge(model)
