"""What the rollout engine steps: many simulated trajectories, and a policy for batches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..spaces.actions import Actions
from ..support.types import Array, Bools, Floats, Ints

# In the place of a discount: the trajectory could not be stepped, though it has not terminated.
STUCK = -1.0


class BatchPolicy(Protocol):
    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        """Return the number of an allowed action for each of a `Coder`'s stacked observations."""


class Points(NamedTuple):
    """States to simulate from, which need no number. `saved_envs` is for copies of an env."""

    observations: Array
    masks: Bools | None = None
    saved_envs: Array | None = None

    @property
    def size(self) -> int:
        return len(self.observations)

    def select(self, rows: Any) -> Points:
        return Points._make(None if part is None else part[rows] for part in self)

    @classmethod
    def join(cls, many: Sequence[Points]) -> Points:
        masks = None
        if width := max(0 if one.masks is None else one.masks.shape[1] for one in many):
            masks = np.concatenate(
                [
                    np.ones((one.size, width), bool) if one.masks is None else one.masks
                    for one in many
                ]
            )
        saved_envs = [one.saved_envs for one in many if one.saved_envs is not None]
        observations = np.concatenate([one.observations for one in many])
        return cls(observations, masks, np.concatenate(saved_envs) if saved_envs else None)


class RandomPolicy(NamedTuple):
    """Draws an allowed action. With a `base` policy it does so for only a `share` of the states."""

    actions: Actions
    rng: np.random.Generator
    base: BatchPolicy | None = None
    share: float = 1.0

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        drawn = self.actions.draw(len(observations), masks, self.rng)
        if self.base is None:
            return drawn
        is_random = self.rng.random(len(observations)) < self.share
        return np.where(is_random, drawn, self.base.choose(observations, masks))


class Trajectories(ABC):
    """Simulated trajectories, which are all stepped together.

    Attributes
    ----------
    measures
        The numbers that a system gave for the info of the latest step, with a row for each.
    """

    def __init__(self, points: Points) -> None:
        self.observations = points.observations
        self.masks = points.masks
        self.measures: dict[str, Array] = {}

    @abstractmethod
    def step(
        self, actions: Ints, groups: Ints, n_groups: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the rewards, and the discounts, which are 0 where the trajectory has ended.

        `groups` numbers each one's group, whose members get the same random numbers. A discount
        may be `STUCK`, with a reward of 0.
        """

    def choose(self, policy: BatchPolicy) -> Ints:
        return policy.choose(self.observations, self.masks)

    def identities(self, groups: Ints) -> Array:
        """Return something for each, which is equal in a group only if the futures are equal."""
        return self.observations

    def keep(self, rows: Ints) -> None:
        """Drop all but these trajectories."""
        self.observations = self.observations.take(rows, axis=0)
        if self.masks is not None:
            self.masks = self.masks.take(rows, axis=0)

    def move(self, rows: Ints, points: Points) -> None:
        """Put some of the trajectories at other states."""
        here = Points(self.observations, self.masks)
        order = np.arange(here.size)
        order[rows] = here.size + np.arange(points.size)
        self.observations, self.masks, _ = Points.join([here, Points(*points[:2])]).select(order)

    def are_over(self, passes_limit: bool) -> Bools:
        """Mark those that the env has truncated, or that are at a time limit not to be passed."""
        return np.zeros(len(self.observations), bool)

    def points(self, rows: Ints) -> Points:
        """Return where these trajectories are, for later simulation."""
        return Points(self.observations, self.masks).select(rows)

    def close(self) -> None:
        """Note that no more steps follow."""
