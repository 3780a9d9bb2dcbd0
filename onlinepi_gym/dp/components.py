"""The strongly connected components of a model or of one policy, in the order to solve them."""

from typing import NamedTuple

import numpy as np

from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Ints

# The search's record of one state.
_NODE = np.dtype(
    [
        ("next_outcome", "i8"),
        ("number", "i4"),  # Counted from 1 as the states are entered, and 0 before that.
        ("lowest", "i4"),  # The lowest number that it is known to reach, or _FINISHED.
        ("parent", "i4"),
        ("n_waiting", "i4"),  # How many states were waiting for a component when it was entered.
    ]
)
_FINISHED = 2**31 - 1


class Components(NamedTuple):
    """Component c is ``order[starts[c]:starts[c + 1]]``, and leads only to those before it.

    Within a component, the states come as a depth-first search finishes them. So a state comes
    after its successors, except where a transition closes a cycle.
    """

    order: Array
    starts: Array

    @property
    def is_acyclic(self) -> bool:
        """Whether each state is a component of its own, so that the only cycles are self-loops."""
        return len(self.starts) == len(self.order) + 1


def of_model(table: Table, n_actions: int, stop_at_cycle: bool = False) -> Components:
    """Find the components of the graph of all actions.

    With `stop_at_cycle`, the result is complete only if it `is_acyclic`.
    """
    ends = np.ascontiguousarray(table.offsets[::n_actions])
    return _find(table, ends[:-1], ends[1:], stop_at_cycle)


def of_policy(table: Table, pairs: Ints) -> Components:
    """Find the components of the chain that uses one pair at each state."""
    return _find(table, table.offsets[pairs], table.offsets[pairs + 1], stop_at_cycle=False)


def _find(table: Table, first: Ints, stop: Ints, stop_at_cycle: bool) -> Components:
    n_states = len(first)
    out = Components(np.empty(n_states, np.int32), np.zeros(n_states + 1, np.int32))
    nodes, waiting = np.zeros(n_states, _NODE), np.empty(n_states, np.int32)
    count = _search(table, first, stop, stop_at_cycle, nodes, waiting, out)
    return out._replace(starts=out.starts[: count + 1])


@kernel
def _search(
    table: Table,
    first: Ints,
    stop: Ints,
    stop_at_cycle: bool,
    nodes: Array,
    waiting: Array,
    out: Components,
) -> int:
    """Run Tarjan's algorithm without recursion, and return the number of components found.

    The outcomes of state x are ``first[x]:stop[x]``.
    """
    n_entered = n_waiting = n_placed = n_components = 0
    for root in range(len(nodes)):
        x = root if nodes[root].number == 0 else -1
        parent = -1
        while x >= 0:
            node = nodes[x]
            if node.number == 0:
                n_entered += 1
                node.number = node.lowest = n_entered
                node.parent = parent
                node.n_waiting = n_waiting
                node.next_outcome = first[x]
            child = _next_child(table, nodes, x, stop[x])
            if stop_at_cycle and node.lowest < node.number:
                return n_components
            if child >= 0:
                parent = x
                x = child
                continue
            waiting[n_waiting] = x
            n_waiting += 1
            if node.lowest == node.number:
                for i in range(node.n_waiting, n_waiting):
                    nodes[waiting[i]].lowest = _FINISHED
                    out.order[n_placed] = waiting[i]
                    n_placed += 1
                n_waiting = node.n_waiting
                n_components += 1
                out.starts[n_components] = n_placed
            x = node.parent
    return n_components


@kernel
def _next_child(table: Table, nodes: Array, x: int, stop: int) -> int:
    """Return the next successor of x that has not been entered, or −1.

    The search comes back to the same outcome after that successor, to read how low it reaches.
    """
    node = nodes[x]
    for k in range(node.next_outcome, stop):
        if not table.terminated[k]:
            y = table.next_state[k]
            if nodes[y].number == 0:
                node.next_outcome = k
                return int(y)
            node.lowest = min(node.lowest, nodes[y].lowest)
    return -1
