"""The compiled draw of an outcome."""

from typing import Any

import numpy as np

from ..support.jit import kernel
from .table import Table


@kernel
def draw(table: Table, pair: int, chance: float) -> Any:
    """Return the outcome of `pair` that the uniform number `chance` selects.

    A short list is counted through to its end, since a branch on chance cannot be predicted.
    """
    one = np.uint64(1)
    outcome, last = (
        np.uint64(table.offsets[np.uint64(pair)]),
        np.uint64(table.offsets[np.uint64(pair) + one]) - one,
    )
    while last - outcome > 8:
        chance -= table.probability[outcome]
        if chance < 0:
            return outcome
        outcome += one
    for k in range(outcome, last):
        chance -= table.probability[k]
        outcome += np.uint64(chance >= 0)
    return outcome
