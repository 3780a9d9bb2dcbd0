"""Random numbers for kernels: SplitMix64, which can start anywhere in its stream."""

from typing import Any

import numpy as np

from .jit import kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)


@kernel
def scrambled(seed: Any, index: Any) -> Any:
    """Return the `index`-th 64 bits of the stream `seed`. Adding `STRIDE` to a seed skips one."""
    z: Any = np.uint64(seed) + np.uint64(index + 1) * STRIDE
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(seed: int, index: int) -> float:
    """Return the `index`-th number in [0, 1) of the stream `seed`."""
    top_53_bits = np.int64(scrambled(seed, index) >> np.uint64(11))  # As many as a float holds.
    return float(top_53_bits) * 2.0**-53
