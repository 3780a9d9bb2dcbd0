"""The learned value V, on which rollouts end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import Horizon
from ...support.files import Arrays
from ...support.timer import Timer
from ...support.types import Array, Bools, Floats, Ints
from . import constants
from .features import Features
from .network import MAX_STRETCH, Weights, outputs, starting_weights
from .row_cache import RowCache
from .training import Course, TrainingSet, train


class TimeFeature(NamedTuple):
    """A feature that shows the time. Multiplied by `direction`, it is `end` when time is up."""

    feature: int
    direction: int
    end: float

    def is_up(self, features: Floats) -> Bools:
        return np.asarray(self.direction * features[:, self.feature] >= self.end)


def find_clock(at_limit: Floats, before_limit: Floats) -> TimeFeature | None:
    """Find a feature that has one value at the time limit, beyond all its values before that."""
    is_constant = np.ptp(at_limit, axis=0) == 0
    for direction in 1, -1:
        ends = direction * at_limit[0]
        is_beyond = ends > (direction * before_limit).max(axis=0)
        if len(found := np.flatnonzero(is_constant & is_beyond)):
            return TimeFeature(int(found[0]), direction, float(ends[found[0]]))
    return None


@dataclass(frozen=True)
class Value:
    """V(x) = `level` + `model`(the features of x), and 0 where a `clock` says that the time is up.

    The model gives only differences. With γ near 1 the level is huge, and would drown them. V is
    for the discount γ times `extra_discount`.
    """

    features: Features
    level: float = 0.0
    model: Callable[[Floats], Floats] | None = None
    clock: TimeFeature | None = None
    extra_discount: float = 1.0

    def horizon(self, steps: int) -> Horizon:
        """Return the rule for rollouts that end on this value."""
        return Horizon(steps, terminal_values=self, extra_discount=self.extra_discount)

    def __call__(self, observations: Array) -> Floats:
        return self.level + self.relative(self.features(observations))

    def relative(self, features: Floats) -> Floats:
        """Return V less its level."""
        if self.model is None or len(features) == 0:
            return np.zeros(len(features))
        found = self.model(features)
        if self.clock is not None:
            found = np.where(self.clock.is_up(features), -self.level, found)
        return found


class NetworkValue:
    """`spread` times a network's output, kept within `bounds` where it would extrapolate wildly."""

    def __init__(self, weights: Weights, spread: float, bounds: tuple[float, float]) -> None:
        self.weights = weights
        self.spread = spread
        self._bounds = bounds
        self._cache = RowCache(np.float64)

    def __call__(self, features: Floats) -> Floats:
        def compute(rows: Ints) -> Floats:
            found = outputs(self.weights, features.take(rows, axis=0))[:, 0].astype(np.float64)
            return np.clip(self.spread * found, *self._bounds)

        return self._cache.answers(features, None, compute)

    @classmethod
    def fitted(
        cls,
        features: Floats,
        targets: Floats,
        pair_weights: Floats,
        earlier: "NetworkValue | None",
        n_updates: int,
        rng: np.random.Generator,
        timer: Timer,
    ) -> "NetworkValue":
        """Fit by least squares to targets whose mean is 0."""
        spread = float(targets.std()) or 1.0
        weights = None
        if earlier is not None:
            weights, ratio = earlier.weights, min(earlier.spread / spread, MAX_STRETCH)
            names = ("last", "last_bias", "linear")
            weights = weights._replace(**{name: ratio * getattr(weights, name) for name in names})
        start = starting_weights(features, 1, weights, rng)
        scaled = np.column_stack([targets / spread, pair_weights]).astype(np.float32)
        data = TrainingSet(features, scaled, comes_in_pairs=True)
        course = Course(n_updates, constants.VALUE_RATE, constants.VALUE_DECAY)
        low, high = float(targets.min()), float(targets.max())
        bounds = (low - (high - low), high + (high - low))
        return cls(train(start, data, value_gradient, course, rng, timer), spread, bounds)

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        numbers = np.array([self.spread, *self._bounds])
        return self.weights.to_arrays(prefix) | {f"{prefix}range": numbers}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "NetworkValue":
        spread, low, high = arrays.take("range", np.float64, 3).tolist()
        return cls(Weights.from_arrays(arrays, 1), spread, (low, high))


def value_gradient(values: Array, targets: Array) -> Array:
    """Return the gradient of half the squared error, in which differences of pairs count more.

    `targets` has a column of targets, and one of weights.
    """
    errors = (values[:, 0] - targets[:, 0]).reshape(-1, 2)
    means = (errors[:, :1] + errors[:, 1:]) / 2
    return np.asarray(means + targets[:, 1].reshape(-1, 2) * (errors - means)).reshape(-1, 1)
