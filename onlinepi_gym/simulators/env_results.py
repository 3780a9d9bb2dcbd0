"""What an env's `reset` and `step` return, checked, with the old Gym API named as such."""

import math
from collections.abc import Mapping
from typing import Any

from ..support.checks import as_array

_NUMBERS = (float, int)  # A union would be built again at every call.


def old_api(symptom: str) -> str:
    return (
        f"The env follows the old Gym API: {symptom}. In Gymnasium, reset(seed=None, options=None) "
        "returns (observation, info), and step returns (observation, reward, terminated, "
        "truncated, info). Update the env, or wrap it in GymV21CompatibilityV0 from the package "
        "shimmy."
    )


def checked_reset(env: Any, seed: int | None) -> tuple[Any, Any]:
    try:
        result = env.reset(seed=seed)
    except TypeError as error:
        if "reset() got an unexpected keyword argument" in str(error):
            raise ValueError(old_api("its reset takes no seed or options")) from error
        raise
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    if not (is_pair and isinstance(result[1], Mapping | None)):
        raise ValueError(old_api("its reset returns no info"))
    return result[0], result[1]


def checked_step(env: Any, action: Any) -> tuple[Any, float, bool, bool, Any]:
    try:
        observation, reward, terminated, truncated, info = env.step(action)
    except ValueError as error:  # A wrapper may be the one to unpack the results.
        if "values to unpack (expected 5, got 4)" in str(error):
            raise ValueError(old_api("its step returns four values")) from error
        raise
    return observation, checked_reward(reward, "the env"), bool(terminated), bool(truncated), info


def checked_reward(reward: Any, source: str) -> float:
    """Return a reward, which may be in an array of one, as a finite float."""
    try:
        value = float(reward if isinstance(reward, _NUMBERS) else as_array(reward).item())
    except TypeError, ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"The reward from {source} is {reward!r}; it must be a finite number.")
    return value
