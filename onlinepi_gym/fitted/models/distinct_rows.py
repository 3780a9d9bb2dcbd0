"""Asking a network once about each distinct row of a batch.

Rollouts from one state meet the same states again and again, so this saves much of the network's
time. It also gives equal rows equal answers, which BLAS does not promise: it may round a row by its
place in the batch. Nothing is kept between batches, so no answer depends on what another thread
has asked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...support.jit import kernel
from ...support.randomness import STRIDE, scrambled
from ...support.types import Array, Bools, Floats, Ints


def once_for_each_row(
    compute: Callable[[Ints], Array], features: Floats, flags: Bools | None
) -> Array:
    """Return an answer for each row of features and flags. `compute` is given the distinct rows."""
    count = len(features)
    features = np.ascontiguousarray(features, np.float64)
    flags = np.zeros((count, 0), bool) if flags is None else np.ascontiguousarray(flags)
    slots = np.full(2 ** (2 * count).bit_length(), -1, np.int32)
    firsts, numbers = np.empty((2, count), np.int64)
    n_distinct = _number_rows(features, flags, slots, np.empty(count, np.uint64), firsts, numbers)
    return compute(firsts[:n_distinct]).take(numbers)


@kernel
def _number_rows(
    features: Floats, flags: Bools, slots: Array, hashes: Array, firsts: Ints, numbers: Ints
) -> int:
    """Number the rows by their 64-bit hashes. Write each number's first row, and count them."""
    count = 0
    last_slot = len(slots) - 1
    for row in range(len(features)):
        hashes[row] = _hash(features[row], flags[row])
    for row, key in enumerate(hashes):
        slot = np.int64(key) & last_slot
        while slots[slot] >= 0 and hashes[slots[slot]] != key:
            slot = (slot + 1) & last_slot
        if slots[slot] >= 0:
            numbers[row] = numbers[slots[slot]]
        else:
            slots[slot] = row
            firsts[count] = row
            numbers[row] = count
            count += 1
    return count


@kernel
def _hash(features: Floats, flags: Bools) -> Any:
    key = STRIDE
    for start in range(0, len(flags), 64):
        bits = np.uint64(0)
        for flag in flags[start : start + 64]:
            bits = bits << np.uint64(1) | np.uint64(flag)
        key = scrambled(key ^ bits, 0)
    for number in features:
        key = scrambled(key ^ np.float64(number).view(np.uint64), 0)
    return key
