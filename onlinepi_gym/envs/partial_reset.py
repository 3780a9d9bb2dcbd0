"""Which copies a vector env's `reset` starts anew."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ..support.types import Bools

RESET_MASK = "reset_mask"


def copies_to_reset(options: Mapping[str, Any] | None, num_envs: int, has_started: bool) -> Bools:
    """Read Gymnasium's option ``"reset_mask"``. Without it, all the copies are reset."""
    if options is None or RESET_MASK not in options:
        return np.ones(num_envs, bool)
    mask = np.asarray(options[RESET_MASK])
    if mask.dtype != bool or mask.shape != (num_envs,):
        raise ValueError(
            f"reset_mask must hold a bool for each of the {num_envs} copies, not {mask!r:.200}."
        )
    if not (has_started or mask.all()):
        raise gym.error.ResetNeeded("The first reset must be of all copies, with no reset_mask.")
    return mask
