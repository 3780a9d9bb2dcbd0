"""The default fitted policy: a network that gives each action a score.

Where the base policy is hard to imitate, its action is an input too. The network then has only to
learn where to depart from it.
"""

from functools import partial

import numpy as np

from ...algorithm.base_policy import BasePolicy
from ...spaces.actions import Actions
from ...support.jit import kernel
from ...support.timer import Timer
from ...support.types import Array, Bools, Floats, Ints
from . import constants
from .examples import Examples
from .features import Features
from .network import Weights, outputs, starting_weights
from .policy_loss import policy_gradient, scaled_advantages
from .row_cache import RowCache
from .training import Course, TrainingSet, train


class NetworkPolicy:
    """A `BatchPolicy`. An observation gets the same action whatever batch it is in."""

    def __init__(
        self, weights: Weights, features: Features, base: BasePolicy, actions: Actions
    ) -> None:
        self.weights = weights
        self.features = features
        self._base = base
        self._actions = actions
        self._sizes = np.array(actions.part_sizes, np.int64)
        self._cache = RowCache(np.int64)

    @property
    def uses_base(self) -> bool:
        return self.weights.uses_base

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        base_actions = self._base.choose(observations, masks) if self.weights.uses_base else None
        return self.choose_from(self.features(observations), base_actions, masks)

    def choose_from(self, features: Floats, base_actions: Ints | None, masks: Bools | None) -> Ints:
        """Choose from the features, in the place of the observations."""
        base, flags = None, masks
        if base_actions is not None and self.weights.uses_base:
            base = self._actions.flags(base_actions)
            flags = base if masks is None else np.hstack([base, masks])

        def best(rows: Ints) -> Ints:
            own_base = None if base is None else base[rows]
            scores = outputs(self.weights, features.take(rows, axis=0), own_base)
            allowed = np.zeros((len(rows), 0), bool) if masks is None else masks[rows]
            chosen = np.empty(len(rows), np.int64)
            _write_best(scores, np.ascontiguousarray(allowed), self._sizes, chosen)
            return chosen

        return self._cache.answers(features, flags, best)


def fitted_weights(
    examples: Examples,
    actions: Actions,
    earlier: Weights | None,
    *,
    uses_base: bool,
    has_heuristic: bool,
    is_noisy: bool,
    rng: np.random.Generator,
    timer: Timer,
) -> Weights | None:
    """Go on from the `earlier` weights. Return None if all actions tie in all the examples.

    A share of the earlier scores is added to the advantages. That damps the swings of policy
    iteration, and averages the noise over several fits. The first fit leans to the heuristic.
    """
    share = constants.TEMPERATURE if is_noisy else constants.TEMPERATURE_IF_DETERMINISTIC
    targets = scaled_advantages(examples.advantages, actions, share)
    if targets is None:
        return None
    base = actions.flags(examples.base_actions).astype(np.float32)
    if earlier is not None and earlier.n_features == examples.inputs.shape[1]:
        scores = outputs(earlier, examples.inputs, base)
        scores[np.isnan(targets[:, 0])] = -np.inf
        best = np.maximum.reduceat(scores, actions.offsets, axis=1)
        with np.errstate(invalid="ignore"):  # An older release's example may leave a part out.
            scores -= np.repeat(best, actions.part_sizes, axis=1)
        targets += constants.DAMPING * np.maximum(scores, -memory(examples.advantages))[:, None]
    elif has_heuristic:
        targets += constants.HEURISTIC_BONUS * base[:, None]
    start = starting_weights(examples.inputs, actions.mask_size, earlier, rng, uses_base=uses_base)
    n_batches = max(examples.size / constants.BATCH_SIZE, 1)
    course = Course(
        constants.MIN_POLICY_UPDATES + int(constants.POLICY_EPOCHS * n_batches),
        constants.POLICY_RATE,
        constants.WEIGHT_DECAY + constants.DECAY_BATCHES / n_batches,
    )
    data = TrainingSet(examples.inputs, targets, base if uses_base else None)
    sizes = np.array(actions.part_sizes, np.int64)
    return train(start, data, partial(policy_gradient, sizes), course, rng, timer)


def memory(advantages: Floats) -> float:
    """Return how far below the best an earlier score may count. With one round it is the most."""
    shortest, longest = constants.MEMORIES
    first, second = advantages[:, :, 0], advantages[:, :, 1]
    is_rival = ~np.isnan(second) & (second != 0)
    if not is_rival.any():
        return longest
    differing = np.mean(np.sign(first[is_rival]) != np.sign(second[is_rival]))
    return float(np.clip(longest * differing / constants.MUCH_NOISE, shortest, longest))


@kernel
def _write_best(scores: Array, masks: Bools, sizes: Ints, chosen: Ints) -> None:
    """Write the number of the action whose parts are each the best allowed."""
    for row in range(len(scores)):
        action = 0
        offset = 0
        for size in sizes:
            best = -1
            for i in range(offset, offset + size):
                is_allowed = masks.shape[1] == 0 or masks[row, i]
                if is_allowed and (best < 0 or scores[row, i] > scores[row, best]):
                    best = i
            action = action * size + max(best - offset, 0)
            offset += size
        chosen[row] = action
