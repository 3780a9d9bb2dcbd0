"""A user's function of one observation, called on a whole batch where that gives the same."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..spaces.observations import Coder
from ..support.answers import Answers
from ..support.types import Array, Bools

_CHECKED_ROWS = 16
_FIRST_CHECKS = 8  # So many batches are checked, as the first may hold just one state,
_LATER_CHECKS = 1_000  # and after that one in so many.


class Batched:
    """`one(key, mask)` answers for one state, and `many(stacked, masks)` is tried for a batch.

    Attributes
    ----------
    takes_batches
        True until `many` fails, or differs from `one`. It is then never called again.
    """

    def __init__(
        self,
        coder: Coder,
        one: Callable[[Hashable, Bools | None], Any],
        many: Callable[[Array, Bools | None], Array] | None,
    ) -> None:
        self.takes_batches = many is not None
        self._coder = coder
        self._one = one
        self._many = many
        self._n_batches = 0
        self._answers = Answers()

    def forget(self) -> None:
        """Ask again about the states that have been asked about."""
        self._answers = Answers()

    def __call__(self, observations: Array, masks: Bools | None) -> Array:
        if self.takes_batches and observations.dtype != object:
            found = self._checked_batch(observations, masks)
            if found is not None:
                return found
        self.takes_batches = False
        keys = self._coder.keys(observations)
        answers = []
        for row, key in enumerate(keys):
            mask = None if masks is None else masks[row]
            question = key if mask is None else (key, mask.tobytes())
            answers.append(self._answers(question, self._one, key, mask))
        return np.array(answers)

    def _checked_batch(self, observations: Array, masks: Bools | None) -> Array | None:
        assert self._many is not None
        try:
            found = self._many(observations, masks)
        except Exception:  # A function of one observation may fail on a batch in any way.
            return None
        self._n_batches += 1
        if self._n_batches <= _FIRST_CHECKS or self._n_batches % _LATER_CHECKS == 0:
            rows = np.unique(np.linspace(0, len(observations) - 1, _CHECKED_ROWS).astype(int))
            for row, key in zip(rows, self._coder.keys(observations[rows]), strict=True):
                single = self._one(key, None if masks is None else masks[row])
                if np.shape(single) != found.shape[1:] or not np.allclose(
                    single, found[row], 1e-6, 0
                ):
                    return None
        return found
