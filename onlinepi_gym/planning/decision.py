"""Which actions are clearly better than the policy's own, given their paired returns."""

import numpy as np

from ..dp.operators import TIE
from ..simulators.paired import margin
from ..support.types import Floats


def clear_gains(returns: Floats, level: float, bias: float, is_noisy: bool) -> Floats:
    """Return each action's mean gain over the first where that is clear, and otherwise 0.

    `returns` has a row for each rollout. A clear gain exceeds its 95% margin, the `bias` that the
    value at the end of a rollout may have, and the round-off in the returns less their `level`.
    """
    differences = returns - returns[:, :1]
    gains = differences.mean(axis=0)
    least_gains = np.full(len(gains), bias + TIE * np.abs(returns - level).max())
    if is_noisy:
        least_gains += [margin(column) for column in differences.T]
    return np.where(gains > least_gains, gains, 0.0)


def differ_by_chance(returns: Floats) -> bool:
    """Say whether two rollouts of one action have differed. The last axis is the action's."""
    return bool(np.ptp(returns, axis=-2).any())
