"""The learned value V, on which rollouts end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import Horizon
from ...support.types import Array, Bools, Floats
from .features import Features
from .protocols import ValueModel


class TimeFeature(NamedTuple):
    """A feature that shows the time. Multiplied by `direction`, it is `end` when time is up."""

    feature: int
    direction: int
    end: float


@dataclass(frozen=True)
class Value:
    """V(x) = `level` + `model`(the features of x), and 0 where a `clock` says that the time is up.

    The model gives only differences. With γ near 1 the level is huge, and would drown them. V is
    for the discount γ times `extra_discount`.
    """

    features: Features
    model: ValueModel
    level: float = 0.0
    clock: TimeFeature | None = None
    extra_discount: float = 1.0

    @property
    def is_fitted(self) -> bool:
        return self.model.n_features is not None

    def cut_after(self, steps: int) -> Horizon:
        """Return the rule for rollouts that end on this value."""
        return Horizon(steps, terminal_values=self, extra_discount=self.extra_discount)

    def __call__(self, observations: Array) -> Floats:
        features = self.features(observations)
        return np.where(self.is_over(features), 0.0, self.level + self.relative(features))

    def relative(self, features: Floats) -> Floats:
        """Return the model's part. It is 0 until the model has been fitted to such features."""
        if len(features) == 0 or self.model.n_features != features.shape[1]:
            return np.zeros(len(features))
        return self.model(features)

    def is_over(self, features: Floats) -> Bools:
        """Mark the states at which the time is up."""
        if self.clock is None or self.clock.feature >= features.shape[1]:
            return np.zeros(len(features), bool)
        return np.asarray(self.clock.direction * features[:, self.clock.feature] >= self.clock.end)
