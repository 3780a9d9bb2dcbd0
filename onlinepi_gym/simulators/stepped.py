"""The base of the samplers that run Python code for each transition."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..support.types import Array, Bools, Ints
from .base import ENDED, UNKNOWN, Horizon, RolloutPolicy, Rollouts, Sampler


class Step(NamedTuple):
    """What one simulated transition gave. `key` is None if it terminated."""

    key: Hashable | None
    reward: float
    discount: float
    mask: Bools | None


class SteppedSampler(Sampler):
    """Simulates one trajectory at a time: `begin`, and then `step` repeatedly."""

    @abstractmethod
    def begin(self, state: int) -> None:
        """Start a trajectory at a known state."""

    @abstractmethod
    def step(self, action: int) -> Step:
        """Take the trajectory one step on, and count that in the tally."""

    @abstractmethod
    def reseed(self, seed: int) -> None:
        """Make the draws from here on depend on `seed` alone."""

    def prepare_draws(self, seed: int) -> None:
        """Make the draws from here on repeatable, and independent of the live env's."""
        self.reseed(seed)

    def remember(self, step: Step) -> int:
        """Return the number of the state that the trajectory has reached, or `ENDED`."""
        return ENDED if step.key is None else self.states.meet(step.key, step.mask)

    def sample(self, batch: Array, count: int, seed: int) -> None:
        self.prepare_draws(seed)
        for i, (state, action, *_) in enumerate(batch[:count].tolist()):
            masks = self.states.masks
            if not self.can_start(state) or (masks is not None and not masks[state, action]):
                batch["next"][i] = UNKNOWN
                continue
            self.begin(state)
            step = self.step(action)
            batch["next"][i] = self.remember(step)
            batch["reward"][i] = step.reward
            batch["discount"][i] = step.discount

    def roll_out(
        self,
        policy: RolloutPolicy,
        state: int,
        actions: Ints,
        count: int,
        horizon: Horizon,
        seed: int,
    ) -> Rollouts:
        """Only the state after the first step is remembered, so memory does not follow rollouts."""
        out = Rollouts.empty(len(actions), count)
        for column in range(count):
            if column > 0 and horizon.is_late():
                return Rollouts._make(np.array(part[:, :column]) for part in out)
            for row, action in enumerate(actions.tolist()):
                self.reseed(seed + column)
                self.begin(state)
                step = self.step(action)
                out.first[row, column] = UNKNOWN if self.is_on_worker else self.remember(step)
                total = step.reward
                discount = step.discount
                for _ in range(horizon.steps - 1):
                    if step.key is None or discount <= horizon.min_discount:
                        break
                    step = self.step(policy.at(step.key, step.mask))
                    total += discount * step.reward
                    discount *= step.discount
                if horizon.terminal_value is not None and step.key is not None:
                    observation = self.states.coder.observation(step.key)
                    total += discount * horizon.terminal_value(observation)
                out.returns[row, column] = total
                out.discount[row, column] = discount
                out.cut_at[row, column] = ENDED if step.key is None else UNKNOWN
        return out
