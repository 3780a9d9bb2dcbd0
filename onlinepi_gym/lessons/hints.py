"""Finds the likely mistake in an answer, by comparing it with what each mistake would give."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Hint = str | None  # None is for a right answer.
Marker = Callable[..., Hint]


class NotAnswered(Exception):
    """The exercise still has its dots."""


def shape_of(answer: Any) -> tuple[int, ...] | None:
    """Return the shape of some numbers, or None for anything else."""
    try:
        return None if answer is None else np.asarray(answer, float).shape
    except TypeError, ValueError:
        return None


def matches(answer: Any, expected: Any, tolerance: float = 0.0) -> bool:
    """Compare numbers or arrays, whose shapes must be the same."""
    if shape_of(answer) != np.shape(expected):
        return False
    return np.allclose(np.asarray(answer, float), expected, 0, tolerance)


def hint_for(
    answer: Any,
    expected: Any,
    tolerance: float,
    mistakes: Mapping[str, Any],
    form: str,
    otherwise: str,
) -> Hint:
    """`mistakes` gives the result of each by its hint. `form` is for an answer of another shape."""
    if matches(answer, expected, tolerance):
        return None
    for hint, result in mistakes.items():
        if matches(answer, result, tolerance):
            return hint
    return otherwise if shape_of(answer) == np.shape(expected) else form
