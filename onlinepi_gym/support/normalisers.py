"""Wrappers that normalise by running statistics, and so keep changing what a number means.

The agent needs no normalising. It sees through that of rewards, and learns from the env's own.
"""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from .ownership import module_of
from .wrappers import Restating, is_harmless

_KEEP_REWARDS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.Autoreset,
    gym.wrappers.FrameStackObservation,
    Restating,
)
_NORMALISE_REWARDS = (gym.wrappers.NormalizeReward, gym.wrappers.vector.NormalizeReward)
_NORMALISE_OBSERVATIONS = (
    gym.wrappers.NormalizeObservation,
    gym.wrappers.vector.NormalizeObservation,
)


def is_vec_normalize(wrapper: Any) -> bool:
    kind = type(wrapper)
    return kind.__name__ == "VecNormalize" and module_of(kind).startswith("stable_baselines3.")


def undone(wrappers: Sequence[Any]) -> list[Any]:
    """List, from the outside in, the wrappers whose scaling of rewards can be undone."""
    found = []
    for wrapper in wrappers:
        if type(wrapper) in _NORMALISE_REWARDS or is_vec_normalize(wrapper):
            found.append(wrapper)
        elif not (is_harmless(wrapper) or isinstance(wrapper, _KEEP_REWARDS)):
            break
    return found


def raw_reward(normalisers: Sequence[Any], index: int, reward: float) -> float:
    """Return the latest reward of a vector's member `index`, as it was within the `undone`."""
    for wrapper in normalisers:
        if is_vec_normalize(wrapper):  # It clips, too.
            reward = float(wrapper.get_original_reward()[index])
        else:
            scale = math.sqrt(float(wrapper.return_rms.var) + wrapper.epsilon)
            reward = float(f"{reward * scale:.12g}")  # Equal rewards stay equal.
    return reward


def drift(wrappers: Sequence[Any]) -> str | None:
    """Describe a normaliser that is still running and cannot be undone, with the remedy."""
    for wrapper in wrappers:
        name = type(wrapper).__name__
        if is_vec_normalize(wrapper) and wrapper.norm_obs:
            return _drift_of(name, "observations", "Pass it norm_obs=False")
        if not getattr(wrapper, "update_running_mean", False):
            continue
        if isinstance(wrapper, _NORMALISE_OBSERVATIONS):
            return _drift_of(name, "observations", "Leave it out")
        if isinstance(wrapper, _NORMALISE_REWARDS) and wrapper not in undone(wrappers):
            return _drift_of(name, "rewards", "Make it the outermost wrapper, or leave it out")
    return None


def drift_elsewhere(descriptions: Sequence[str]) -> str | None:
    """Do the same for envs in other processes, by the text that each prints."""
    for name, what in ("NormalizeReward", "rewards"), ("NormalizeObservation", "observations"):
        if any(f"<{name}<" in description for description in descriptions):
            return _drift_of(name, what, "Leave it out")
    return None


def _drift_of(name: str, what: str, remedy: str) -> str:
    return (
        f"{name} keeps changing the scale of the {what}, so what the agent has "
        f"learned goes out of date. {remedy}: the agent needs no normalising."
    )
