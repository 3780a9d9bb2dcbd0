"""Which steps of a long run to show."""

import numpy as np


def spread_steps(last: int, count: int) -> list[int]:
    """Return at most `count` steps from 0 to `last`: one apart at first, then ever further."""
    if last < count:
        return list(range(last + 1))
    spaced = np.geomspace(1, last - count + 2, count) + np.arange(count) - 1
    return [int(step) for step in np.unique(spaced.round())]
