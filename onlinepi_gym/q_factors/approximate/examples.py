"""The training examples: features, and each action's advantage."""

from typing import NamedTuple

import numpy as np

from ...support.files import Arrays
from ...support.types import Array


class Examples(NamedTuple):
    """A row for each labelled state.

    Attributes
    ----------
    inputs
        The features.
    advantages
        In the layout of a mask, with a last axis for the two rounds of a race. Only differences
        within one round and one part of the action have a meaning. NaN where it was not tried.
    base_actions
        The base policy's action.
    values
        The best action's Q-factor, if a value model needs it.
    """

    inputs: Array
    advantages: Array
    base_actions: Array
    values: Array

    @property
    def size(self) -> int:
        return len(self.inputs)

    @classmethod
    def join(cls, many: list["Examples"], most: int) -> "Examples":
        """Return the latest `most` rows. If the features have changed, older ones are left out."""
        many = [one for one in many if one.inputs.shape[1] == many[-1].inputs.shape[1]]
        return cls._make(np.concatenate(parts)[-most:].copy() for parts in zip(*many, strict=True))

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        """A file holds finite numbers only, so NaN is saved as a flag."""
        is_untried = np.isnan(self.advantages)
        advantages = np.where(is_untried, 0, self.advantages)
        arrays = self._asdict() | {"advantages": advantages, "is_untried": is_untried}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, n_actions: int, mask_size: int) -> "Examples":
        inputs = arrays.take("inputs", np.float64, None, None)
        shape = (len(inputs), mask_size, 2)
        advantages = arrays.take("advantages", np.float64, *shape)
        advantages[arrays.take("is_untried", np.bool_, *shape)] = np.nan
        base_actions = arrays.indices("base_actions", n_actions, len(inputs))
        return cls(inputs, advantages, base_actions, arrays.take("values", np.float64, len(inputs)))
