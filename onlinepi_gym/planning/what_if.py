"""The Q-factors that the user asks for, from many fresh rollouts, which are not counted."""

from typing import NamedTuple

import numpy as np

from ..simulators.rollouts import Horizon
from ..simulators.sampler import Sampler
from ..simulators.trajectories import BatchPolicy, Points
from ..support.types import Floats, Ints
from .q_factors import RolloutRule, sample_returns


class Ending(NamedTuple):
    """Rollouts stop at `horizon`, and a Q-factor is their mean return less `level`."""

    horizon: Horizon
    level: float = 0.0


def what_if(
    sampler: Sampler,
    policy: BatchPolicy,
    ending: Ending,
    count: int,
    points: Points,
    actions: Ints,
    seed: int,
) -> tuple[Floats, Floats]:
    """Return the Q-factors of a row of actions at each point, and their standard errors."""
    rule, rng = RolloutRule(policy, ending.horizon, count), np.random.default_rng(seed)
    with sampler.uncounted():
        returns = sample_returns(sampler, rule, points, actions, rng) - ending.level
    return returns.mean(axis=1), returns.std(axis=1, ddof=1) / np.sqrt(count)
