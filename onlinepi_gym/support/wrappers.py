"""What is known about the wrappers around an env."""

from typing import Any

import gymnasium as gym

from .ownership import module_of

# Wrappers that change no reward, observation, action or termination. The list is of the harmless
# ones because a harmful one need not subclass anything telling. A subclass is not covered.
HARMLESS = frozenset(
    {
        *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("RecordVideo", "RenderCollection", "HumanRendering", "AddWhiteNoise", "ObstructView"),
        *("Monitor", "VecMonitor", "VecVideoRecorder", "VecCheckNan", "DictInfoToList"),
        "ActionMasker",  # It adds masks, which are read through it.
    }
)


def is_harmless(wrapper: object) -> bool:
    """Say whether `wrapper` is one of Gymnasium's or SB3's that leave the problem as it is."""
    return is_harmless_class(type(wrapper))


def is_harmless_class(kind: type) -> bool:
    library = module_of(kind).partition(".")[0]
    return (
        library in ("gymnasium", "stable_baselines3", "sb3_contrib") and kind.__name__ in HARMLESS
    )


def layers(env: Any) -> list[Any]:
    """List the wrappers from the outside in, and last the env itself."""
    found = [env]
    while isinstance(found[-1], gym.Wrapper):
        found.append(found[-1].env)
    return found


class Restating(gym.Wrapper[Any, Any, Any, Any]):
    """A wrapper that changes the problem. If it `has_table`, it has its own `mdp` and `s`."""

    has_table = False


def outer_layers(env: Any) -> list[Any]:
    """List the wrappers from the outside in, and last the layer whose table and state count."""
    found = layers(env)
    for depth, layer in enumerate(found):
        if isinstance(layer, Restating) and layer.has_table:
            return found[: depth + 1]
    return found


def core_of(env: Any) -> Any:
    """Return the layer whose table and state count, which is usually the unwrapped env."""
    return outer_layers(env)[-1]


def time_limits(env: Any) -> list[int]:
    """List the steps that each `TimeLimit` around an env allows."""
    limits = (layer for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit))
    return [vars(layer)["_max_episode_steps"] for layer in limits]
