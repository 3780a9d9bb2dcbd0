"""Which control replaces μ(x)."""

from collections.abc import Callable

from ..support.types import Ints
from .protocols import Context, Estimate


def best(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the control with the best Q-factor."""
    q = estimate(context.actions(state))
    return int(q.actions[q.gains.argmax()])


def first(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the first control that is strictly better, which is all that the paper asks."""
    q = estimate(context.actions(state))
    return int(q.actions[(q.gains > 0).argmax()])
