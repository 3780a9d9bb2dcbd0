"""Arrays that grow as an agent meets states."""

import math

import numpy as np

from .limits import enforce
from .types import Array


def grown(array: Array, length: int) -> Array:
    """Return `array` with room for `length` rows, the new ones zero. Room at least doubles."""
    if len(array) >= length:
        return array
    row_shape = array.shape[1:]
    n_bytes = length * array.itemsize * math.prod(row_shape)
    enforce("unpacked_bytes", n_bytes, f"The bytes to remember {length:,} entries")
    larger = np.zeros((max(length, 2 * len(array), 16), *row_shape), array.dtype)
    larger[: len(array)] = array
    return larger
