"""First-in, first-out queues of states, for kernels. A state is in a queue at most once."""

from typing import NamedTuple

from ...support.jit import kernel
from ...support.types import Array, Ints

STALE = 0  # The state's value is out of date.
PROMISING = 1  # One of its Q-factors has moved, so it may have a better action.
NEW = 2  # It is reachable, and waits for its first simulation.
REACHABLE = 3  # All the reachable states, which take turns.
STALE_UPPER = 4  # Its upper value is out of date.
N_QUEUES = 5

NO_STATE = -1
_LAST = -1


class Queues(NamedTuple):
    """Linked lists, in which states are counted from 1 so that zeros are empty queues.

    `links[x, queue]` is the state after x, or `_LAST`, or 0 if x is not in the queue.
    `ends[queue]` holds the first state and the last.
    """

    links: Array
    ends: Array


@kernel
def is_in(queues: Queues, queue: int, state: int) -> bool:
    return bool(queues.links[state, queue] != 0)


@kernel
def is_empty(queues: Queues, queue: int) -> bool:
    return bool(queues.ends[queue, 0] == 0)


@kernel
def push(queues: Queues, queue: int, state: int) -> None:
    """Put a state at the back of a queue, unless it is in it."""
    if not is_in(queues, queue, state):
        queues.links[state, queue] = _LAST
        if queues.ends[queue, 0] == 0:
            queues.ends[queue, 0] = state + 1
        else:
            queues.links[queues.ends[queue, 1] - 1, queue] = state + 1
        queues.ends[queue, 1] = state + 1


@kernel
def pop(queues: Queues, queue: int) -> int:
    """Take the state at the front of a queue, or return `NO_STATE`."""
    state = queues.ends[queue, 0] - 1
    if state != NO_STATE:
        queues.ends[queue, 0] = max(queues.links[state, queue], 0)
        queues.links[state, queue] = 0
    return int(state)


@kernel
def take_turn(queues: Queues, queue: int) -> int:
    """Move the state at the front to the back, and return it or `NO_STATE`."""
    state = pop(queues, queue)
    if state != NO_STATE:
        push(queues, queue, state)
    return state


@kernel
def push_all(queues: Queues, queue: int, states: Ints) -> None:
    for state in states:
        push(queues, queue, state)


def listed(queues: Queues, queue: int) -> list[int]:
    """Return a queue's states, front first."""
    links, states = queues.links[:, queue].tolist(), []
    link = int(queues.ends[queue, 0])
    while link > 0:
        states.append(link - 1)
        link = links[link - 1]
    return states
