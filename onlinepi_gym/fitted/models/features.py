"""The numbers that a fitted policy is given for an observation."""

import math
import sys
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ...algorithm.batching import Batched
from ...algorithm.context import Context
from ...support.checks import as_array
from ...support.types import Array, Floats

MAX_ONE_HOT = 256
_LARGEST = math.sqrt(sys.float_info.max / sys.maxsize)  # Any sum of squares must be finite too.


class Features:
    """The user's features, or the numbers in the table's labels, or those in the observation.

    With `one_hot`, a small `Discrete` space without such labels also gets a flag for each state.
    """

    def __init__(self, context: Context, own: Callable[[Any], Any] | None, one_hot: bool) -> None:
        self._context: Context | None = context
        self._discrete = context.discrete_observations
        self._coder = context.current_policy.states.coder
        self._own = own
        self._batched = Batched(self._coder, self._own_of_one, self._own_of_many)
        self._one_hot = one_hot

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the context, which holds the live env, unless a table's labels are in it."""
        has_table = self._context is not None and self._context.model is not None
        return vars(self) if has_table else vars(self) | {"_context": None}

    @property
    def are_the_users(self) -> bool:
        return self._own is not None

    def __call__(self, observations: Array) -> Floats:
        if self._own is not None:
            return self._batched(observations, None)
        discrete, model = self._discrete, None if self._context is None else self._context.model
        if discrete is not None and model is not None:
            labels = [model.state_labels[x] for x in (observations - discrete.start).tolist()]
            if all(map(_is_numbers, [model.state_labels[0], *labels])):
                return np.array(labels, float)
        numbers = self._coder.numbers(observations)
        if observations.dtype.kind not in "biu":
            self._check_finite(observations, numbers)
        if self._one_hot and discrete is not None and len(discrete) <= MAX_ONE_HOT:
            return np.hstack([numbers, numbers == np.array(discrete)])
        return numbers

    def _check_finite(self, observations: Array, numbers: Floats) -> None:
        if not (is_usable := np.abs(numbers) < _LARGEST).all():
            row, column = np.argwhere(~is_usable)[0]
            label = self._coder.label(self._coder.keys(observations[[row]])[0])
            raise ValueError(
                f"The observation {label!r:.200} holds {numbers[row, column]}, and a fitted policy "
                "needs finite numbers of a moderate size. Replace it in the env, or in a function "
                "that you pass as Approximate(features=...)."
            )

    def _own_of_one(self, key: Hashable, mask: Any) -> Floats:
        assert self._own is not None
        features = as_array(self._own(self._coder.observation(key))).ravel().astype(float)
        if not np.isfinite(features).all():
            label = self._coder.label(key)
            raise ValueError(f"features returned {features} for {label}; all must be finite.")
        return features

    def _own_of_many(self, observations: Array, masks: Any) -> Floats:
        assert self._own is not None
        features = as_array(self._own(self._coder.batch(observations))).astype(float, copy=False)
        if len(features) != len(observations) or not np.isfinite(features).all():
            raise ValueError("features did not return a finite row for each observation.")
        return features.reshape(len(observations), -1)


def _is_numbers(label: Any) -> bool:
    return isinstance(label, tuple) and all(isinstance(part, int | float) for part in label)
