"""Where two models of one size differ."""

import numpy as np

from ..support.types import Bools
from .base import sparse_form
from .model import FiniteMDP


def changed_pairs(old: FiniteMDP, new: FiniteMDP) -> Bools | None:
    """Mark each (state, action) whose outcomes differ.

    Return None if only one of the models has durations, since any pair may then differ.
    """
    old_form, new_form = sparse_form(old), sparse_form(new)
    if old_form.has_durations != new_form.has_durations:
        return None
    before, after = old_form.table, new_form.table
    changed = np.diff(before.offsets) != np.diff(after.offsets)

    # Where a pair has as many outcomes as before, compare them one by one.
    pairs = after.pairs()
    in_old, in_new = ~changed[before.pairs()], ~changed[pairs]
    columns = ["probability", "next_state", "reward", "terminated"]
    if new_form.has_durations:
        columns.append("duration")
    for name in columns:
        differs = getattr(before, name)[in_old] != getattr(after, name)[in_new]
        changed[pairs[in_new][differs]] = True
    return np.asarray(changed.reshape(new.action_mask.shape))
