"""Where two models of one size differ."""

import numpy as np

from ..support.types import Bools
from .model import FiniteMDP


def changed_pairs(old: FiniteMDP, new: FiniteMDP) -> Bools | None:
    """Mark each (state, action) whose outcomes differ, or return None if all may."""
    before, after = old._table, new._table
    if old._is_timed != new._is_timed:
        return None
    changed = np.diff(before.offsets) != np.diff(after.offsets)
    pairs = after.pairs()
    in_old, in_new = ~changed[before.pairs()], ~changed[pairs]
    for one, other in zip(before[1:], after[1:], strict=True):
        if len(one):
            changed[pairs[in_new][one[in_old] != other[in_new]]] = True
    return np.asarray(changed.reshape(new.action_mask.shape))
