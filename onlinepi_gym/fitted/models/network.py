"""The small neural network behind the default policy and the default value."""

import math
from typing import NamedTuple

import numpy as np

from ...support.budget import ROWS_IN_A_SLICE
from ...support.files import Arrays
from ...support.jit import kernel
from ...support.types import Array, Floats

HIDDEN_UNITS = 64
MAX_STRETCH = 4.0  # Weights follow a change of scale up to this factor, or they would swamp all.
_ROWS_AT_ONCE = 1_024  # So many fit in the processor's cache.


class Weights(NamedTuple):
    """Two hidden layers with ReLU, beside a `linear` map from the inputs to the outputs.

    `centre` and `scale` standardise the features, which gives the inputs.

    A policy may be told the base policy's action, as a flag for each output. A flag adds its row
    of `from_base` to the first hidden layer, and `to_base` to its own output. Otherwise
    `from_base` has no rows.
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

    @property
    def n_features(self) -> int:
        return len(self.centre)

    @property
    def trained(self) -> tuple[Array, ...]:
        """The arrays that training changes."""
        return self[2:]

    def with_trained(self, arrays: list[Array]) -> Weights:
        return Weights(self.centre, self.scale, *arrays)

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        return {prefix + name: array for name, array in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, n_outputs: int) -> Weights:
        n_inputs, width = arrays.take("first", np.float32, None, None).shape
        n_base = n_outputs if len(arrays["from_base"]) else 0
        shapes = [(n_inputs, width), (width,), (width, width), (width,), (width, n_outputs)]
        shapes += [(n_base, width), (n_outputs,), (n_inputs, n_outputs), (1,)]
        standard = (arrays.take(name, np.float64, n_inputs) for name in ("centre", "scale"))
        layers = (
            np.ascontiguousarray(arrays.take(name, np.float32, *shape))
            for name, shape in zip(cls._fields[2:], shapes, strict=True)
        )
        return cls(*standard, *layers)


def outputs(weights: Weights, features: Floats, base: Array | None = None) -> Array:
    """Return a row of outputs for each row of features. `base` has the base policy's flags.

    How a row is rounded may depend on the other rows.
    """
    found = np.empty((len(features), len(weights.last_bias)), np.float32)
    for start in range(0, len(features), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        flags = None if base is None else base[rows].astype(np.float32)
        found[rows] = layers(weights, standardised(weights, features[rows]), flags)[-1]
    return found


def layers(weights: Weights, inputs: Array, base: Array | None) -> tuple[Array, Array, Array]:
    """Return the two hidden layers and the outputs, for standardised inputs."""
    first = inputs @ weights.first
    if weights.uses_base:
        first += base @ weights.from_base
    _activate(first, weights.first_bias)
    second = first @ weights.second
    _activate(second, weights.second_bias)
    last = second @ weights.last + inputs @ weights.linear + weights.last_bias
    if weights.uses_base:
        last += weights.to_base * base
    return first, second, last


def standardised(weights: Weights, features: Floats) -> Array:
    """Return the network's inputs."""
    if features.shape[1] != weights.n_features:
        raise ValueError(
            f"The fitted network takes {weights.n_features} features, and now gets "
            f"{features.shape[1]}."
        )
    inputs = np.empty((len(features), len(weights.centre)), np.float32)
    features = np.ascontiguousarray(features, np.float64)
    _standardise(features, weights.centre, 1 / weights.scale, inputs)
    return inputs


def starting_weights(
    features: Floats,
    n_outputs: int,
    earlier: Weights | None,
    rng: np.random.Generator,
    *,
    uses_base: bool = False,
) -> Weights:
    """Standardise for these features. Earlier weights are changed to give the same outputs."""
    if earlier and (earlier.uses_base, earlier.n_features) != (uses_base, features.shape[1]):
        earlier = None
    features = sample_of(features, rng)
    centre, scale = _centre_and_scale(features)
    if earlier is None:
        weights = _random_weights(centre, scale, n_outputs, uses_base, rng)
        weights.first[np.ptp(features, axis=0) == 0] = 0  # Nothing would train these.
    else:
        stretch = np.minimum(scale / earlier.scale, MAX_STRETCH)[:, None]
        shift = (centre - earlier.centre) / scale
        first, linear = earlier.first * stretch, earlier.linear * stretch
        weights = earlier._replace(
            centre=centre,
            scale=scale,
            first=first,
            first_bias=earlier.first_bias + shift @ first,
            linear=linear,
            last_bias=earlier.last_bias + shift @ linear,
        )
    return weights.with_trained([array.astype(np.float32) for array in weights.trained])


def sample_of(rows: Array, rng: np.random.Generator) -> Array:
    """Return enough of some rows to measure their spread."""
    if len(rows) <= ROWS_IN_A_SLICE:
        return rows
    return rows.take(rng.integers(len(rows), size=ROWS_IN_A_SLICE), axis=0)


def _centre_and_scale(inputs: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean and standard deviation, or 1 for a constant or a flag."""
    differences = inputs - inputs[0]  # The mean of a huge constant would itself be rounded.
    scale = differences.std(axis=0)
    is_flag = ((inputs == 0) | (inputs == 1)).all(axis=0)
    scale[(scale == 0) | is_flag] = 1
    return inputs[0] + differences.mean(axis=0), scale


def _random_weights(
    centre: Floats, scale: Floats, n_outputs: int, uses_base: bool, rng: np.random.Generator
) -> Weights:
    n_inputs, width = len(centre), HIDDEN_UNITS
    return Weights(
        centre,
        scale,
        first=rng.normal(0, math.sqrt(2 / max(n_inputs, 1)), (n_inputs, width)),
        first_bias=rng.normal(0, 0.5, width),
        second=rng.normal(0, math.sqrt(2 / width), (width, width)),
        second_bias=np.zeros(width),
        last=np.zeros((width, n_outputs)),
        from_base=np.zeros((n_outputs if uses_base else 0, width)),
        last_bias=np.zeros(n_outputs),
        linear=np.zeros((n_inputs, n_outputs)),
        to_base=np.ones(1),
    )


@kernel
def _standardise(features: Floats, centre: Floats, factor: Floats, inputs: Array) -> None:
    for row in range(len(features)):
        for i in range(len(centre)):
            inputs[row, i] = (features[row, i] - centre[i]) * factor[i]


@kernel
def _activate(layer: Array, bias: Array) -> None:
    """Add the bias, and apply ReLU."""
    for row in range(len(layer)):
        for unit in range(len(bias)):
            layer[row, unit] = max(layer[row, unit] + bias[unit], np.float32(0))
