"""What the method asks of a policy model and of a value model, and what they are fitted to.

A model never changes. It starts unfitted, and `fitted` and `loaded` return new ones.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from ...algorithm.policy import FittedPolicy
from ...spaces.actions import Actions
from ...support.budget import Work
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints


class Examples(NamedTuple):
    """A row for each labelled state. In each part of the action, the best advantage is 0."""

    inputs: Floats  # The features.
    advantages: Floats  # In the layout of a mask, with NaN for a forbidden choice.
    base_actions: Ints

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        """A file holds finite numbers only, so NaN is saved as a flag."""
        is_untried = np.isnan(self.advantages)
        advantages = np.where(is_untried, 0, self.advantages)
        arrays = self._asdict() | {"advantages": advantages, "is_untried": is_untried}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, actions: Actions) -> Examples:
        inputs = arrays.take("inputs", np.float64, None, None)
        shape = (len(inputs), actions.mask_size)
        advantages = arrays.take("advantages", np.float64, *shape)
        advantages[arrays.take("is_untried", np.bool_, *shape)] = np.nan
        return cls(inputs, advantages, arrays.indices("base_actions", actions.n, len(inputs)))


class FitHints(NamedTuple):
    """What a policy model may make use of."""

    is_noisy: bool
    uses_base: bool  # Whether to take the base policy's action as an input.


class ValueTargets(NamedTuple):
    """The value should be `level` + `relative` at the `features`. The mean of `relative` is 0.

    An even row and the next may be a walker's and its twin's, and are then `is_paired`. An error
    in their difference counts `pair_weight` times as much as one in their mean.
    """

    features: Floats
    relative: Floats
    is_paired: Bools
    pair_weight: float
    level: float


class PolicyModel(FittedPolicy, Protocol):
    @property
    def is_fitted(self) -> bool: ...

    def choose_from(self, features: Floats, base_actions: Ints | None, masks: Bools | None) -> Ints:
        """Choose as `choose` does, from the features in the place of the observations."""

    def fitted(self, examples: Examples, hints: FitHints, rng: np.random.Generator) -> Work[Self]:
        """Return the next policy, or this one if all the actions tie in all the examples."""

    def loaded(self, arrays: Arrays) -> Self:
        """Return the model that `to_arrays` saved."""


class ValueModel(Protocol):
    @property
    def n_features(self) -> int | None:
        """The number of its inputs, or None if it is not fitted."""

    @property
    def smooths(self) -> bool:
        """Whether it is known to average over its targets, and not to copy each."""

    def __call__(self, features: Floats) -> Floats:
        """Return the value less its level."""

    def fitted(self, targets: ValueTargets, rng: np.random.Generator) -> Work[Self]: ...

    def to_arrays(self, prefix: str) -> dict[str, Array]: ...

    def loaded(self, arrays: Arrays) -> Self:
        """Return the model that `to_arrays` saved."""
