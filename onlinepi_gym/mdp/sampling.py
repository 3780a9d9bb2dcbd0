"""The compiled draw of an outcome."""

from typing import Any

import numpy as np

from ..support.jit import kernel
from .table import Table


@kernel
def draw(table: Table, pair: int, chance: float) -> Any:
    """Return the outcome of `pair` that the uniform number `chance` selects.

    It is the first outcome at which the cumulative probability exceeds `chance`. Indices are
    unsigned, which spares Numba the test for negative ones.
    """
    one = np.uint64(1)
    outcome = np.uint64(table.offsets[np.uint64(pair)])
    last = np.uint64(table.offsets[np.uint64(pair) + one]) - one
    remainder = chance
    while last - outcome > 8:
        remainder -= table.probability[outcome]
        if remainder < 0:
            return outcome
        outcome += one
    # Read the last few outcomes to the end: the processor cannot predict a random early exit.
    for k in range(outcome, last):
        remainder -= table.probability[k]
        if remainder >= 0:
            outcome += one
    return outcome
