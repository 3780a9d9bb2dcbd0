"""`Answers`: a cache of a user's function, which notices if that function is random."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

_FIRST_CHECKS = 1_000  # So many repeated questions are asked again, and after that one in so many.
_LATER_CHECKS = 101
_MAX_KEPT = 50_000


class Answers:
    """Remembers a function's answers, for as long as it keeps giving the same ones."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._n_repeats = 0
        self._varies = False

    def __call__(self, question: Hashable, ask: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``ask(*arguments)``, for which `question` stands."""
        if self._varies:
            return ask(*arguments)
        known = self._kept.get(question)
        if known is None:
            if len(self._kept) >= _MAX_KEPT:
                self._kept = {}
            answer = self._kept[question] = ask(*arguments)
            return answer
        self._n_repeats += 1
        if self._n_repeats > _FIRST_CHECKS and self._n_repeats % _LATER_CHECKS:
            return known
        answer = ask(*arguments)
        self._varies = not np.array_equal(answer, known)
        return answer
