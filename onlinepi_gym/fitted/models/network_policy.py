"""The default fitted policy: a network that gives each action a score.

Where the base policy is hard to imitate, its action is an input too. The network then has only to
learn where to depart from it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...algorithm.base_policy import BasePolicy
from ...spaces.actions import Actions
from ...support.budget import Work, in_slices
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from .distinct_rows import once_for_each_row
from .features import Features
from .network import Weights, outputs, starting_weights
from .policy_loss import gaps_to_the_next, policy_gradient
from .protocols import Examples, FitHints
from .training import BATCH_SIZE, FEWEST_UPDATES, TrainingSet, train

EPOCHS = 6
# The hidden layers' weight decay is the first number, plus the second over the number of batches
# in the examples. So the policy is nearly linear until there are data for more.
WEIGHT_DECAY = 0.05
DECAY_BATCHES = 12
# Where there is noise, the temperature is so many times the median gap between the best action and
# the next. Without noise even a small gap is real, and the temperature is that median itself.
TEMPERATURE = 3.0
_LEAST_TARGET = -float(np.cbrt(np.finfo(np.float32).max))  # Sums of squares must fit in 32 bits.


@dataclass(frozen=True)
class NetworkPolicy:
    """A `PolicyModel`. In each part of the action it takes the allowed choice that scores best."""

    features: Features
    base: BasePolicy
    actions: Actions
    weights: Weights | None = None

    @property
    def is_fitted(self) -> bool:
        return self.weights is not None

    @property
    def uses_base(self) -> bool:
        return self.weights is not None and self.weights.uses_base

    @property
    def objection_to_export(self) -> str | None:
        if self.features.are_the_users:
            return (
                "it needs your function features, which is code. Put those numbers in the "
                "observation, and leave features out."
            )
        if self.uses_base:
            return (
                "the action of your base_policy, which is code, is one of the network's inputs. "
                "Put that action in the observation, so that no such input is needed."
            )
        return None

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        base_actions = self.base.choose(observations, masks) if self.uses_base else None
        return self.choose_from(self.features(observations), base_actions, masks)

    def choose_from(self, features: Floats, base_actions: Ints | None, masks: Bools | None) -> Ints:
        base, flags = None, masks
        if base_actions is not None and self.uses_base:
            base = self.actions.flags(base_actions)
            flags = base if masks is None else np.hstack([base, masks])

        def best(rows: Ints) -> Ints:
            assert self.weights is not None
            own_base = None if base is None else base[rows]
            scores = outputs(self.weights, features.take(rows, axis=0), own_base)
            return self.actions.best(scores, None if masks is None else masks.take(rows, axis=0))

        return once_for_each_row(best, features, flags)

    def fitted(
        self, examples: Examples, hints: FitHints, rng: np.random.Generator
    ) -> Work[NetworkPolicy]:
        """Go on from this network's weights."""
        actions, inputs, uses_base = self.actions, examples.inputs, hints.uses_base
        gaps = yield from in_slices(partial(gaps_to_the_next, actions), examples.advantages)
        if np.isnan(gaps).all():
            return self
        temperature = np.nanmedian(gaps) * (TEMPERATURE if hints.is_noisy else 1)
        targets = yield from in_slices(partial(self.targets, temperature), *examples)
        base = actions.flags(examples.base_actions).astype(np.float32) if uses_base else None
        start = starting_weights(inputs, actions.mask_size, self.weights, rng, uses_base=uses_base)
        n_batches = max(len(inputs) / BATCH_SIZE, 1)
        weights = yield from train(
            start,
            TrainingSet(inputs, targets, base),
            partial(policy_gradient, np.array(actions.part_sizes)),
            n_updates=FEWEST_UPDATES + int(EPOCHS * n_batches),
            decay=WEIGHT_DECAY + DECAY_BATCHES / n_batches,
            rng=rng,
        )
        return replace(self, weights=weights)

    def targets(
        self, temperature: float, inputs: Floats, advantages: Floats, base_actions: Ints
    ) -> Array:
        """Return the advantages over the temperature. A first fit leans to the user's heuristic."""
        targets = np.maximum(advantages / temperature, _LEAST_TARGET)
        is_first = self.weights is None or self.weights.n_features != inputs.shape[1]
        if is_first and self.base.given is not None:
            targets[self.actions.flags(base_actions)] += 1
        return np.asarray(targets, np.float32)

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        assert self.weights is not None
        return self.weights.to_arrays(prefix)

    def loaded(self, arrays: Arrays) -> NetworkPolicy:
        return replace(self, weights=Weights.from_arrays(arrays, self.actions.mask_size))
