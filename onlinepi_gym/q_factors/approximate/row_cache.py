"""A cache of a network's answers, since rollouts meet many states again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...support.jit import kernel
from ...support.randomness import STRIDE, scrambled
from ...support.types import Array, Bools, Floats, Ints

_SLOTS = 2**17


class RowCache:
    """Holds one number of 64 bits for a row of features and flags, which it knows by their hash.

    A slot holds the answer, and the hash XOR the answer. If two threads write it at once, it then
    matches neither hash.
    """

    def __init__(self, dtype: type[Any]) -> None:
        self._dtype = dtype
        self._slots = np.zeros((_SLOTS, 2), np.uint64)

    def __reduce__(self) -> tuple[Any, ...]:
        return RowCache, (self._dtype,)  # A worker starts with an empty one.

    def answers(
        self, features: Floats, flags: Bools | None, compute: Callable[[Ints], Array]
    ) -> Array:
        """Return an answer for each row. `compute` is given the rows that are not known."""
        count = len(features)
        features = np.ascontiguousarray(features, np.float64)
        flags = np.zeros((count, 0), bool) if flags is None else np.ascontiguousarray(flags)
        keys, found = np.empty((2, count), np.uint64)
        missing = np.empty(count, np.int64)
        n_missing = _look_up(self._slots, features, flags, keys, found, missing)
        if n_missing > 0:
            missing = missing[:n_missing]
            found.view(self._dtype)[missing] = compute(missing)
            _store(self._slots, keys, found, missing)
        return np.asarray(found.view(self._dtype))


@kernel
def _look_up(
    slots: Array, features: Floats, flags: Bools, keys: Array, found: Array, missing: Ints
) -> int:
    """Write each row's key and what is known for it. List the other rows, and count them."""
    n_missing = 0
    for row in range(len(features)):
        keys[row] = _hash(features[row], flags[row])
    for row, key in enumerate(keys):
        slot = slots[key % np.uint64(_SLOTS)]
        found[row] = slot[0]
        if slot[1] ^ found[row] != key:
            missing[n_missing] = row
            n_missing += 1
    return n_missing


@kernel
def _store(slots: Array, keys: Array, found: Array, rows: Ints) -> None:
    for row in rows:
        slot = slots[keys[row] % np.uint64(_SLOTS)]
        slot[0] = found[row]
        slot[1] = keys[row] ^ found[row]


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
