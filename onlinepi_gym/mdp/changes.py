"""Where two models of one size differ."""

import numpy as np

from ..support.types import Bools
from .base import sparse_form
from .model import FiniteMDP


def changed_pairs(old: FiniteMDP, new: FiniteMDP) -> Bools | None:
    """Mark each (state, action) whose outcomes differ, or return None if all may."""
    before, after = sparse_form(old).table, sparse_form(new).table
    if sparse_form(old).has_durations != sparse_form(new).has_durations:
        return None
    changed = np.diff(before.offsets) != np.diff(after.offsets)
    pairs = after.pairs()
    in_old, in_new = ~changed[before.pairs()], ~changed[pairs]
    for one, other in zip(before[1:], after[1:], strict=True):
        if len(one):
            changed[pairs[in_new][one[in_old] != other[in_new]]] = True
    return np.asarray(changed.reshape(new.action_mask.shape))
