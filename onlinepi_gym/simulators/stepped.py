"""The base of the samplers that run Python code for each transition."""

from abc import abstractmethod
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..spaces.states import KnownStates
from ..support.types import Array, Bools, Env, Floats, Ints
from .jobs import Jobs, ProcessJobs
from .rollouts import UNKNOWN
from .sampler import Sampler, SamplerSetup
from .trajectories import STUCK, Points, Trajectories

NOT_SAMPLED = (UNKNOWN, 0.0, 0.0)  # The outcome of a transition that cannot be simulated.
KEPT_STARTS = 256


class Step(NamedTuple):
    """What one simulated transition gave. `key` is None if it terminated."""

    key: Hashable | None
    reward: float
    discount: float
    mask: Bools | None


class SteppedTrajectories(Trajectories):
    """Trajectories in lockstep, each of which takes its steps through Python code.

    Attributes
    ----------
    latest
        What each row's latest step gave.
    """

    def __init__(self, states: KnownStates, points: Points) -> None:
        super().__init__(points)
        self.keys = states.coder.keys(points.observations)
        self.latest: list[Step | None] = []
        self._states = states

    @abstractmethod
    def step_one(self, row: int, action: int, seed: int) -> Step | None:
        """Step one trajectory, with draws that depend on `seed` alone. None is `STUCK`."""

    def step(
        self, actions: Ints, groups: Ints, n_groups: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        seeds = rng.integers(2**62, size=n_groups)[groups].tolist()
        rows = range(len(actions))
        self.latest = list(map(self.step_one, rows, actions.tolist(), seeds, strict=True))
        rewards, discounts = [0.0] * len(actions), [0.0] * len(actions)
        masks: dict[int, Bools] = {}
        for row, step in enumerate(self.latest):
            if step is None:
                discounts[row] = STUCK
                continue
            rewards[row] = step.reward
            if step.key is not None:
                self.keys[row] = step.key
                discounts[row] = step.discount
            if step.mask is not None:
                masks[row] = step.mask
        self.observations = self._states.coder.stack(self.keys)
        self.masks = self._stacked(masks) if masks else None
        return np.array(rewards), np.array(discounts)

    def _stacked(self, masks: dict[int, Bools]) -> Bools:
        """A row with no mask allows all. So does one that allows nothing, after a truncation."""
        actions = self._states.actions
        stacked = np.ones((len(self.keys), actions.mask_size), bool)
        stacked[list(masks)] = list(masks.values())
        stacked[~np.logical_or.reduceat(stacked, actions.offsets, axis=1).all(axis=1)] = True
        return stacked

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self.keys = [self.keys[row] for row in rows.tolist()]

    def move(self, rows: Ints, points: Points) -> None:
        super().move(rows, points)
        self.keys = self._states.coder.keys(self.observations)


class SteppedSampler(Sampler):
    """Simulates one transition at a time."""

    is_vectorised = False
    batch_size = 128

    def __init__(self, setup: SamplerSetup) -> None:
        super().__init__(setup)
        self.starts: deque[Points] = deque(maxlen=KEPT_STARTS)

    def visit(self, state: int, env: Env | None, elapsed: int | None) -> None:
        if elapsed == 0:
            self.starts.append(self.point(state))

    def start_points(self, count: int, rng: np.random.Generator) -> Points | None:
        """Draw from the states at which the latest real episodes started."""
        if not self.starts:
            return None
        drawn, rows = np.unique(rng.integers(len(self.starts), size=count), return_inverse=True)
        return Points.join([self.starts[i] for i in drawn.tolist()]).select(rows)

    def jobs(self, workers: int = 1) -> Jobs:
        return ProcessJobs(self, workers)

    def unshare(self, state: int) -> None:
        self.starts = deque()

    @abstractmethod
    def transition(self, state: int, action: int, max_steps: int) -> tuple[int, float, float]:
        """Simulate one row of `sample`. Return its next state, reward and discount."""

    @abstractmethod
    def prepare_draws(self, seed: int) -> None:
        """Make the draws from here on repeatable, and independent of the live env's."""

    def sample(self, batch: Array, count: int, seed: int, max_steps: int = 1) -> None:
        self.prepare_draws(seed)
        rows = batch[:count]
        outcomes = []
        for state, action in zip(rows["state"].tolist(), rows["action"].tolist(), strict=True):
            mask = self.states.mask(state)
            is_allowed = mask is None or self.states.actions.permitted(action, mask) == action
            if is_allowed and self.can_start(state):
                outcomes.append(self.transition(state, action, max_steps))
            else:
                outcomes.append(NOT_SAMPLED)
        rows["next"], rows["reward"], rows["discount"] = zip(*outcomes, strict=True)
