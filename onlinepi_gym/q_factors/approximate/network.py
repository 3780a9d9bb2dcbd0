"""The default fitted policy: a small neural network, which gives each action a score.

Where the base policy is hard to imitate, its action is an input too. The network then has only to
learn where to depart from it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...algorithm.base_policy import BasePolicy
from ...spaces.actions import Actions
from ...support.files import Arrays
from ...support.jit import fixed_kernel, kernel
from ...support.randomness import STRIDE, scrambled
from ...support.types import Array, Bools, Ints
from .features import Features

_CACHE_SLOTS = 2**17
_BLOCK = 4  # A layer's inputs are taken so many at a time, so the hidden units are a multiple.


class Weights(NamedTuple):
    """Two hidden layers with ReLU, beside a `linear` map from the inputs to the scores.

    `centre` and `scale` standardise the inputs. Each part's base action adds its row of
    `from_base` to the first hidden layer, and `to_base` to its own score. If the base policy is
    not used, `from_base` has no rows.
    """

    centre: Array
    scale: Array
    first: Array
    first_bias: Array
    second: Array
    second_bias: Array
    last: Array
    from_base: Array
    last_bias: Array
    linear: Array
    to_base: Array

    @property
    def uses_base(self) -> bool:
        return len(self.from_base) > 0

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        return {prefix + name: array for name, array in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, n_scores: int) -> "Weights":
        n_inputs, width = arrays.take("first", np.float32, None, None).shape
        n_base = n_scores if len(arrays["from_base"]) else 0
        if width % _BLOCK:
            raise ValueError(f"the network has {width} hidden units")
        shapes = [(n_inputs, width), (width,), (width, width), (width,), (width, n_scores)]
        shapes += [(n_base, width), (n_scores,), (n_inputs, n_scores), (1,)]
        standard = (arrays.take(name, np.float64, n_inputs) for name in cls._fields[:2])
        layers = (
            np.ascontiguousarray(arrays.take(name, np.float32, *shape))
            for name, shape in zip(cls._fields[2:], shapes, strict=True)
        )
        return cls(*standard, *layers)


class Network:
    """A `BatchPolicy`. An observation gets the same action whatever batch it is in."""

    def __init__(
        self, weights: Weights, features: Features, base: BasePolicy, actions: Actions
    ) -> None:
        self.weights = weights
        self._features = features
        self._base = base
        self._actions = actions
        self._sizes = np.array(actions.part_sizes, np.int64)
        self._cache = np.zeros((_CACHE_SLOTS, 2), np.uint64)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        weights, count = self.weights, len(observations)
        inputs = np.ascontiguousarray(self._features(observations), np.float64)
        if inputs.shape[1] != len(weights.centre):
            raise ValueError(
                f"The fitted policy takes {len(weights.centre)} features, and now gets "
                f"{inputs.shape[1]}."
            )
        base = np.zeros((count, 0), np.int64)
        if weights.uses_base:
            base = self._actions.split(self._base.choose(observations, masks))
        masks = np.zeros((count, 0), bool) if masks is None else np.ascontiguousarray(masks)
        chosen = np.empty(count, np.int64)
        scratch = np.empty((3, max(len(weights.second), self._actions.mask_size)), np.float32)
        _choose(weights, inputs, base, masks, self._sizes, self._cache, scratch, chosen)
        return chosen


@fixed_kernel
def _choose(
    weights: Weights,
    inputs: Array,
    base: Ints,
    masks: Bools,
    sizes: Ints,
    cache: Array,
    scratch: Array,
    chosen: Ints,
) -> None:
    """Write each row's action. Rollouts meet many states again, so actions are cached by hash.

    A slot holds the action, and the hash XOR the action. If two threads write it at once, it then
    matches neither hash.
    """
    for row in range(len(inputs)):
        key = _hash(inputs[row], base[row], masks[row])
        slot = cache[key % np.uint64(_CACHE_SLOTS)]
        action = slot[0]
        if slot[1] ^ action != key:
            _score(weights, inputs[row], base[row], sizes, scratch)
            action = np.uint64(_best(scratch[2], masks[row], sizes))
            slot[0] = action
            slot[1] = key ^ action
        chosen[row] = action


@kernel
def _hash(inputs: Array, base: Ints, mask: Bools) -> Any:
    key = np.uint64(0)
    for i in range(len(mask)):
        key += np.uint64(mask[i]) * (np.uint64(i) * STRIDE ^ STRIDE)
    for choice in base:
        key = scrambled(key, choice)
    for number in inputs:
        key = scrambled(key ^ np.float64(number).view(np.uint64), 0)
    return key


@kernel
def _score(weights: Weights, inputs: Array, base: Ints, sizes: Ints, scratch: Array) -> None:
    """Write the two hidden layers and then the scores in the rows of `scratch`."""
    first, second, scores = scratch[0], scratch[1], scratch[2]
    width = len(weights.first_bias)
    for j in range(width):
        first[j] = weights.first_bias[j]
    for i in range(len(inputs)):
        standard = np.float32((inputs[i] - weights.centre[i]) / weights.scale[i])
        for j in range(width):
            first[j] += standard * weights.first[i, j]
    offset = 0
    for part, choice in enumerate(base):
        for j in range(width):
            first[j] += weights.from_base[offset + choice, j]
        offset += sizes[part]
    _layer(first, weights.second, weights.second_bias, second)
    _layer(second, weights.last, weights.last_bias, scores)
    for i in range(len(inputs)):
        standard = np.float32((inputs[i] - weights.centre[i]) / weights.scale[i])
        for j in range(len(weights.last_bias)):
            scores[j] += standard * weights.linear[i, j]
    offset = 0
    for part, choice in enumerate(base):
        scores[offset + choice] += weights.to_base[0]
        offset += sizes[part]


@kernel
def _layer(inputs: Array, matrix: Array, bias: Array, out: Array) -> None:
    """Write ReLU(inputs) @ matrix + bias."""
    zero = np.float32(0)
    for j in range(len(bias)):
        out[j] = bias[j]
    for i in range(0, len(matrix), _BLOCK):
        a, b = max(inputs[i], zero), max(inputs[i + 1], zero)
        c, d = max(inputs[i + 2], zero), max(inputs[i + 3], zero)
        row_a, row_b, row_c, row_d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(len(bias)):
            out[j] += (a * row_a[j] + b * row_b[j]) + (c * row_c[j] + d * row_d[j])


@kernel
def _best(scores: Array, mask: Bools, sizes: Ints) -> int:
    """Return the number of the action whose parts are each the best allowed."""
    action = 0
    offset = 0
    for size in sizes:
        best = -1
        for i in range(offset, offset + size):
            if (len(mask) == 0 or mask[i]) and (best < 0 or scores[i] > scores[best]):
                best = i
        action = action * size + max(best - offset, 0)
        offset += size
    return action
