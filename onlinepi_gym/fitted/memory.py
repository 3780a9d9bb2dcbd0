"""`Memory`: the labelled states of the latest iterations, from which the models learn."""

from functools import partial

import numpy as np

from ..spaces.actions import Actions
from ..support.budget import Work, in_slices
from .labels import Labelled
from .models.policy_loss import below_the_best
from .models.protocols import Examples, PolicyModel
from .models.value import Value
from .sizes import MAX_NUMBERS
from .value_targets import Differences


class Memory:
    """It holds at most about `most` states."""

    def __init__(self, actions: Actions, most: int) -> None:
        self._actions = actions
        self._most = most
        self.batches: list[Labelled] = []

    def add(self, batch: Labelled, n_kept: int) -> None:
        """Keep the latest `n_kept` batches that fit, unless the features have changed."""
        width = batch.inputs.shape[1]
        batches = [one for one in [*self.batches, batch] if one.inputs.shape[1] == width][-n_kept:]
        while len(batches) > 1 and self._is_full(batches[1:]):
            del batches[0]
        self.batches = batches

    def examples(self, value: Value) -> Work[Examples]:
        """Return the latest states, with their advantages under a value."""
        found = []
        for batch in self.batches:
            found.append((yield from self.examples_of(batch, value)))
        columns = zip(*found, strict=True)
        return Examples._make(np.concatenate(column)[-self._most :] for column in columns)

    def examples_of(self, batch: Labelled, value: Value) -> Work[Examples]:
        inputs, q, base_actions, ends, _ = batch
        if ends is not None:
            relative, weights = yield from batch.from_ends(value)
            q = q + relative + weights * value.level
        advantages = yield from in_slices(partial(below_the_best, self._actions), q)
        return Examples(inputs, advantages, base_actions)

    def backups(self, value: Value, policy: PolicyModel, is_noisy: bool) -> Work[list[Differences]]:
        """Return the Q-factor of one choice at each state that keeps its ends, as a target for V.

        That is the best choice for the action's first part, as in value iteration. Noise would
        flatter it, so with noise it is the policy's.
        """
        found = []
        for batch in self.batches:
            inputs, q, base_actions, ends, _ = batch
            if ends is None or not policy.is_fitted:
                continue
            relative, weights = yield from batch.from_ends(value)
            if is_noisy:
                chosen = policy.choose_from(inputs, base_actions, ~np.isnan(q))
                places = self._actions.split(chosen)[:, 0]
            else:
                whole = q + relative + weights * value.level
                places = np.nanargmax(whole[:, : self._actions.part_sizes[0]], axis=1)
            cells, here = (np.arange(len(q)), places), value.relative(inputs)
            errors, every_row = q[cells] + relative[cells] - here, np.ones(len(q), bool)
            found.append(Differences(inputs, here, errors, weights[cells], every_row, every_row))
        return found

    def _is_full(self, batches: list[Labelled]) -> bool:
        n_numbers = sum(one.inputs.size + one.q.size for one in batches)
        n_numbers += sum(one.ends.features.size for one in batches if one.ends is not None)
        n_states = sum(len(one.inputs) for one in batches)
        return n_states >= self._most or n_numbers >= MAX_NUMBERS // 4
