"""Simulation with the user's own one-step function."""

from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from ..spaces.masks import given_mask
from ..support.generators import reseed
from ..support.types import Ints
from .env_results import checked_reward
from .rollouts import ENDED
from .sampler import SamplerSetup
from .stepped import Step, SteppedSampler, SteppedTrajectories
from .trajectories import Points, Trajectories


class Simulator(Protocol):
    """The user's own simulator: any function of this form."""

    def __call__(self, observation: Any, action: Any, rng: np.random.Generator, /) -> Any:
        """Return (next observation, reward, terminated), drawing only from `rng`.

        An optional fourth item is an info dict, for the next state's ``"action_mask"``, and in
        a semi-Markov env for the ``"duration"``.
        """


class FunctionSampler(SteppedSampler):
    """Runs a `Simulator`."""

    def __init__(self, simulator: Simulator, setup: SamplerSetup) -> None:
        super().__init__(setup)
        self._simulator = simulator
        self._rng = np.random.default_rng(0)

    def prepare_draws(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def transition(self, state: int, action: int, max_steps: int) -> tuple[int, float, float]:
        step = self.call(self.states.key(state), action, self._rng)
        return self._meet(step), step.reward, step.discount

    def _meet_reached(self, trajectories: Any, state: int, actions: Ints) -> list[int]:
        return list(map(self._meet, trajectories.latest))

    def _meet(self, step: Step) -> int:
        return ENDED if step.key is None else self.states.meet(step.key, step.mask)

    def trajectories(self, points: Points) -> Trajectories:
        return _FunctionTrajectories(self, points)

    def call(self, key: Hashable, action: int, rng: np.random.Generator) -> Step:
        self.counter.add(1)
        actions = self.states.actions
        result = self._simulator(self.states.coder.observation(key), actions.action(action), rng)
        if not (isinstance(result, tuple) and len(result) in (3, 4)):
            raise TypeError(
                "A simulator must return (next observation, reward, terminated), and optionally "
                f"an info dict. This one returned {result!r:.200}."
            )
        observation, reward, terminated = result[:3]
        info = result[3] if len(result) == 4 else None
        reward = checked_reward(reward, "the simulator")
        if terminated:
            return Step(None, reward, self.discount.of(info), None)
        mask = given_mask(actions, observation, info) if self.use_masks else None
        return Step(self.states.coder.key(observation), reward, self.discount.of(info), mask)


class _FunctionTrajectories(SteppedTrajectories):
    def __init__(self, sampler: FunctionSampler, points: Points) -> None:
        super().__init__(sampler.states, points)
        self._sampler = sampler
        self._rng = np.random.default_rng(0)

    def step_one(self, row: int, action: int, seed: int) -> Step:
        reseed(self._rng, seed, 0)
        return self._sampler.call(self.keys[row], action, self._rng)
