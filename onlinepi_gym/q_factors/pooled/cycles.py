"""With γ = 1: the switches that must not count, because they close an endless cycle.

Undiscounted, a cycle keeps whatever value it was closed with, so its Q-factor means nothing.
"""

from ...simulators.rollouts import ENDED
from ...support.jit import fixed_kernel, kernel
from ...support.types import Array, Floats, Ints
from .counts import CountModel

_MAY_END = 0
_ENDLESS_AND_UNPAID = 1
_ENDLESS_AND_PAID = 2


@fixed_kernel
def cancel_endless_gains(
    model: CountModel,
    policy: Ints,
    state: int,
    actions: Ints,
    q: Floats,
    gains: Floats,
    scratch: Array,
) -> None:
    """Set such gains to 0. An unpaid cycle is worth 0, so it does beat a negative value.

    `scratch` has two rows of zeros, each as long as there are states, and is left so.
    """
    if _fate(model, policy, state, policy[state], scratch) != _MAY_END:
        return
    for i, action in enumerate(actions):
        if gains[i] > 0:
            fate = _fate(model, policy, state, action, scratch)
            current_value = q[i] - gains[i]
            if fate == _ENDLESS_AND_PAID or (fate == _ENDLESS_AND_UNPAID and current_value >= 0):
                gains[i] = 0.0


@kernel
def _fate(model: CountModel, policy: Ints, state: int, action: int, scratch: Array) -> int:
    """Search the states that μ reaches with `action` at `state`. An unsampled pair may end."""
    is_seen, seen = scratch[0], scratch[1]
    seen[0] = state
    is_seen[state] = True
    n_seen = 1
    n_searched = 0
    fate = _ENDLESS_AND_UNPAID
    while n_searched < n_seen and fate != _MAY_END:
        x = seen[n_searched]
        n_searched += 1
        index = model.pairs[x, action if x == state else policy[x]].first_out
        if index == 0:
            fate = _MAY_END
        while index and fate != _MAY_END:
            edge = model.edges[index]
            index = edge.next_out
            if edge.count == 0:
                continue
            if edge.reward != 0:
                fate = _ENDLESS_AND_PAID
            if edge.next == ENDED:
                fate = _MAY_END
            elif not is_seen[edge.next]:
                is_seen[edge.next] = True
                seen[n_seen] = edge.next
                n_seen += 1
    for i in range(n_seen):
        is_seen[seen[i]] = False
    return fate
