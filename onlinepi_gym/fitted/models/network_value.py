"""The default value model: a network that is fitted by least squares."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.budget import Work, in_slices
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from .distinct_rows import once_for_each_row
from .network import MAX_STRETCH, Weights, outputs, sample_of, starting_weights
from .protocols import ValueTargets
from .training import BATCH_SIZE, FEWEST_UPDATES, TrainingSet, train

EPOCHS = 0.4  # Each fit goes on from the last, and the next walk brings new targets.


@dataclass(frozen=True)
class NetworkValue:
    """`spread` times a network's output, kept within `bounds` where it would extrapolate wildly."""

    weights: Weights | None = None
    spread: float = 1.0
    bounds: tuple[float, float] = (0.0, 0.0)

    smooths = True

    @property
    def n_features(self) -> int | None:
        return None if self.weights is None else self.weights.n_features

    def __call__(self, features: Floats) -> Floats:
        def compute(rows: Ints) -> Floats:
            assert self.weights is not None
            found = outputs(self.weights, features.take(rows, axis=0))[:, 0].astype(np.float64)
            return np.clip(self.spread * found, *self.bounds)

        return once_for_each_row(compute, features, None)

    def fitted(self, targets: ValueTargets, rng: np.random.Generator) -> Work[NetworkValue]:
        spread = float(sample_of(targets.relative, rng).std()) or 1.0
        weights = self.weights
        if weights is not None:
            ratio, names = min(self.spread / spread, MAX_STRETCH), ("last", "last_bias", "linear")
            weights = weights._replace(**{name: ratio * getattr(weights, name) for name in names})
        start = starting_weights(targets.features, 1, weights, rng)
        columns = partial(_columns, spread, targets.pair_weight)
        scaled = yield from in_slices(columns, targets.relative, targets.is_paired)
        data = TrainingSet(targets.features, scaled, comes_in_pairs=True)
        n_updates = FEWEST_UPDATES // 2 + int(EPOCHS * len(scaled) / BATCH_SIZE)
        weights = yield from train(start, data, value_gradient, n_updates, 0.0, rng)
        low, high = float(targets.relative.min()), float(targets.relative.max())
        return NetworkValue(weights, spread, (low - (high - low), high + (high - low)))

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        assert self.weights is not None
        numbers = np.array([self.spread, *self.bounds])
        return self.weights.to_arrays(prefix) | {f"{prefix}range": numbers}

    def loaded(self, arrays: Arrays) -> NetworkValue:
        spread, low, high = arrays.take("range", np.float64, 3).tolist()
        return NetworkValue(Weights.from_arrays(arrays, 1), spread, (low, high))


def _columns(spread: float, pair_weight: float, relative: Floats, is_paired: Bools) -> Array:
    weights = np.where(is_paired, pair_weight, 1.0)
    return np.column_stack([relative / spread, weights]).astype(np.float32)


def value_gradient(values: Array, targets: Array) -> Array:
    """Return the gradient of half the squared error, in which differences of pairs count more.

    `targets` has a column of targets, and one of weights.
    """
    errors = (values[:, 0] - targets[:, 0]).reshape(-1, 2)
    means = (errors[:, :1] + errors[:, 1:]) / 2
    return np.asarray(means + targets[:, 1].reshape(-1, 2) * (errors - means)).reshape(-1, 1)
