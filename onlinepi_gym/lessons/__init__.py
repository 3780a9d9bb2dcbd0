"""Marks the exercises of the lessons. It is here so that a notebook does not show the answers."""

from typing import Any

from ..support.checks import unknown
from . import algorithms, questions
from .hints import NotAnswered

__all__ = ["check"]

_MARKERS = questions.MARKERS | algorithms.MARKERS


def check(exercise: str, answer: Any, *objects: Any) -> None:
    """Print whether an answer is right, or a hint. `objects` are those that the lesson passes."""
    if exercise not in _MARKERS:
        raise ValueError(unknown("exercise", exercise, sorted(_MARKERS)))
    try:
        if answer is ...:
            raise NotAnswered
        hint = _MARKERS[exercise](answer, *objects)
    except NotAnswered:
        print("Not answered yet.")
    except Exception as error:  # An answer of the wrong kind may fail in any way.
        print(f"Not quite. Using the answer gave {type(error).__name__}: {error}")
    else:
        print("Correct." if hint is None else f"Not quite. {hint}")
