"""A step of the real env, and each member's part of a vector's info."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Info = Mapping[str, Any] | None


class RealStep(NamedTuple):
    """The arguments of `OnlinePIAgent.observe`: of one env, or batches for a whole vector."""

    observation: Any
    action: Any
    reward: Any
    next_observation: Any
    terminated: Any
    truncated: Any
    info: Any


def is_overwritten(step: RealStep) -> bool:
    """Say whether the env has written the next observation over the one before the step."""
    return _share_memory(step.observation, step.next_observation)


def _share_memory(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.shares_memory(one, other)
    if isinstance(one, dict | list) and one is other:
        return True
    if isinstance(one, dict) and isinstance(other, dict):
        return any(_share_memory(part, other.get(name)) for name, part in one.items())
    are_tuples = isinstance(one, tuple) and isinstance(other, tuple)
    return are_tuples and any(map(_share_memory, one, other, strict=False))


def member_info(info: Any, index: int) -> Any:
    """Take one member's part of a vector env's info.

    ``_key`` says which members have ``key``. Without it they all do, if it has a row for each.
    """
    if not isinstance(info, Mapping):
        return None if info is None else info[index]

    def is_present(key: Any, value: Any) -> bool:
        if f"_{key}" in info:
            return bool(info[f"_{key}"][index])
        has_rows = isinstance(value, np.ndarray) and value.ndim > 0 and index < len(value)
        return has_rows and not str(key).startswith("_")

    return {key: member_info(one, index) for key, one in info.items() if is_present(key, one)}
