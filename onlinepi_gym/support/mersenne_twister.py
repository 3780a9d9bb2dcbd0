"""Saving and restoring the generator behind ``np.random``, which simulation does at every step.

NumPy's own `get_state` and `set_state` take 120 µs, as long as dozens of steps of a small env.
This copies the state's bytes instead, through the bit generator's documented ctypes interface.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_STATE = np.dtype([("key", np.uint32, 624), ("position", np.intc)])


class TwisterState(NamedTuple):
    """The bytes of the state, and the second of a pair of normal draws if it is still unused."""

    raw: bytes
    spare_normal: float | None


def is_twister(generator: Any) -> bool:
    """Say whether these functions can be used on a generator."""
    if type(generator) is not np.random.RandomState:
        return False
    return type(_bits(generator)) is np.random.MT19937 and _has_known_layout()


def get_state(generator: np.random.RandomState) -> TwisterState:
    raw = _raw(generator)
    normal = generator.standard_normal()  # If this takes no new bits, it was the spare one.
    state = TwisterState(raw, normal if _raw(generator) == raw else None)
    set_state(generator, state)
    return state


def set_state(generator: np.random.RandomState, state: TwisterState) -> None:
    if state.spare_normal is None:
        generator.seed(0)  # This drops any spare normal.
        ctypes.memmove(_bits(generator).ctypes.state_address, state.raw, _STATE.itemsize)
    else:
        key, position = np.frombuffer(state.raw, _STATE)[0]
        generator.set_state(("MT19937", key.tolist(), int(position), 1, state.spare_normal))


def _bits(generator: np.random.RandomState) -> Any:
    return generator._bit_generator  # noqa: SLF001


def _raw(generator: np.random.RandomState) -> bytes:
    return ctypes.string_at(_bits(generator).ctypes.state_address, _STATE.itemsize)


@cache
def _has_known_layout() -> bool:
    """Check once that this NumPy lays the state out as `_STATE` says."""
    generator = np.random.RandomState(1)
    generator.random_sample(5)
    expected = _bits(generator).state["state"]
    key, position = np.frombuffer(_raw(generator), _STATE)[0]
    return bool(position == expected["pos"] and np.array_equal(key, expected["key"]))
