"""The training examples: features, and each action's advantage."""

from typing import NamedTuple

import numpy as np

from ...support.files import Arrays
from ...support.types import Array, Floats, Ints
from .value import Value
from .value_targets import Backups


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
    """

    inputs: Array
    advantages: Array
    base_actions: Array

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
        return cls(inputs, advantages, arrays.indices("base_actions", n_actions, len(inputs)))


def advantages_of(q: Floats, references: Ints) -> Floats:
    """Take from each Q-factor that of the choice which it was compared with."""
    return np.asarray(q - np.take_along_axis(q, references[:, :, None], axis=1))


class Outcomes(NamedTuple):
    """Examples that keep where their rollouts ended, and so can follow each new value.

    That is worth its memory where transitions are slow. `rewards` is `Labelled.q` less the values
    at the ends, `ends` holds features, and the rest is as in `Examples` and `Labelled`.
    """

    inputs: Floats
    base_actions: Ints
    rewards: Floats
    references: Ints
    ends: Floats
    end_weights: Floats
    end_cells: Ints
    horizon: int

    def discounted(self, ratio: float) -> "Outcomes":
        """Follow a small change in the discount of a step."""
        return self._replace(end_weights=self.end_weights * ratio**self.horizon)

    def end_values(self, value: Value) -> Floats:
        """Return the part of each Q-factor that comes from the value."""
        terms = self.end_weights * (value.level + value.relative(self.ends))
        sums = np.bincount(self.end_cells, terms, self.rewards.size)
        return np.asarray(sums, float).reshape(self.rewards.shape)

    def examples(self, value: Value) -> Examples:
        advantages = advantages_of(self.rewards + self.end_values(value), self.references)
        return Examples(self.inputs, advantages, self.base_actions)

    def backups(self, places: Ints) -> Backups:
        """Return the first round's Q-factor of one choice at each state."""
        rows = np.arange(len(places))
        cells = np.ravel_multi_index((rows, places, np.zeros_like(rows)), self.rewards.shape)
        owners = self.end_cells // self.rewards[0].size
        is_needed = self.end_cells == cells[owners]
        ends = self.ends[is_needed], self.end_weights[is_needed], owners[is_needed]
        return Backups(self.inputs, self.rewards[rows, places, 0], *ends)
