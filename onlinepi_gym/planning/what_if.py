"""The Q-factors that the user asks for, from many fresh rollouts, which are not counted."""

import warnings
from typing import NamedTuple

import numpy as np

from ..simulators.rollouts import Horizon
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.types import Floats, Ints
from .q_factors import RolloutRule, sample_returns

# The transitions for one call, in batches and where each step runs Python.
_FOR_Q_FACTORS = (4_000_000, 20_000)
_FOR_VALUES = (20_000_000, 2_000_000)
_FEWEST_ROLLOUTS = 4  # For each action at each state.
MOST_ROLLOUTS = 1_000


class Ending(NamedTuple):
    """Rollouts stop at `horizon`, and a Q-factor is their mean return less `level`."""

    horizon: Horizon
    level: float = 0.0


class WhatIf(NamedTuple):
    """Gives means with their standard errors. `is_quick` if no step runs Python for each row."""

    sampler: Sampler
    policy: BatchPolicy
    is_quick: bool
    ending: Ending
    seed: int

    def q_factors(self, point: Points, actions: Ints) -> Floats:
        """Return a row of the Q-factors of some actions at one state, and a row of errors."""
        count = self._count(_FOR_Q_FACTORS, len(actions), MOST_ROLLOUTS)
        return self._means(point, actions[None], count)[:, 0]

    def values(self, points: Points, controls: Ints, most_rollouts: int) -> Floats:
        """Return a row of values and one of errors. A system may refuse some states of a grid."""
        count, faults = self._count(_FOR_VALUES, points.size, most_rollouts), []

        def at(rows: Ints) -> Floats:
            try:
                return self._means(points.select(rows), controls[rows, None], count)[:, :, 0]
            except ValueError as fault:
                if len(rows) == 1:
                    faults.append(fault)
                    return np.full((2, 1), np.nan)
            return np.hstack([at(half) for half in np.array_split(rows, 2)])

        found = at(np.arange(points.size))
        if len(faults) == points.size:
            raise faults[0]
        if faults:
            message = f"{len(faults):,} of the states get no value. From the first, {faults[0]}"
            warnings.warn(message, stacklevel=5)
        return found

    def _count(self, budgets: tuple[int, int], n_means: int, most: int) -> int:
        """Return the rollouts that a budget allows for each of some means."""
        steps = self.ending.horizon.steps * n_means
        return min(max(budgets[0 if self.is_quick else 1] // steps, _FEWEST_ROLLOUTS), most)

    def _means(self, points: Points, actions: Ints, count: int) -> Floats:
        rule = RolloutRule(self.policy, self.ending.horizon, count)
        rng = np.random.default_rng(self.seed)
        with self.sampler.uncounted():
            returns = sample_returns(self.sampler, rule, points, actions, rng) - self.ending.level
        return np.array([returns.mean(axis=1), returns.std(axis=1, ddof=1) / np.sqrt(count)])
