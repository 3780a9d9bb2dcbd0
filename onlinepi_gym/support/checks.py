"""Checks on settings, with messages that name the setting and the nearest valid names."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .types import Array


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the message for a name that is not among the `known` ones."""
    names = {option.lower(): option for option in known}
    nearest = [names[match] for match in difflib.get_close_matches(str(name).lower(), names)]
    message = f"Unknown {kind} {name!r}."
    if nearest:
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    if 0 < len(names) <= 12:
        message += f" The choices are {', '.join(map(repr, names.values()))}."
    return message


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """Return `value` as an int. A float such as 1e5 is accepted."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= minimum and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def share(name: str, value: Any) -> float:
    """Return `value` as a float from 0 to 1."""
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float of at least 0."""
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. The text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def discount(gamma: Any) -> float:
    """Return the discount factor as a float."""
    is_number = isinstance(gamma, numbers.Real) and not isinstance(gamma, bool)
    if not (is_number and 0 <= gamma <= 1):
        raise ValueError(f"The discount gamma must be from 0 to 1, not {gamma!r}.")
    return float(gamma)


def as_array(value: Any) -> Array:
    """Return `value` as an array, even if it is a PyTorch tensor with a gradient or on a GPU."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def number_array(name: str, value: Any) -> Array:
    """Return `value` as an array of real numbers, without a copy where it is one."""
    try:
        array = as_array(value)
        return array if array.dtype.kind in "biuf" else np.array(array.tolist(), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None


def index_array(name: str, value: Any, size: int, start: int = 0) -> Array:
    """Return `value` as int64 indices, each checked to be one of `size` numbers from `start`."""
    array = number_array(name, value)
    bad = ~((array >= start) & (array < start + size))
    if array.dtype.kind == "f":
        bad |= array != np.floor(array)
    if bad.any():
        place = int(np.flatnonzero(bad)[0])
        raise ValueError(
            f"{name} holds {array.flat[place]} at position {place}, which is not a whole number "
            f"from {start} to {start + size - 1}."
        )
    return array.astype(np.int64) - start
