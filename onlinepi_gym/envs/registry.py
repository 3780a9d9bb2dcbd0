"""The ``OnlinePI/…`` ids. Entry points are named, not imported, to keep start-up quick."""

import gymnasium as gym

# Each problem's function in the catalogue, and its time limit.
_PROBLEMS = {"Counterexample": ("counterexample", 100), "Garnet": ("garnet", 1_000)}


def register_envs() -> None:
    """Register every problem of the catalogue with Gymnasium."""
    for name, (function, time_limit) in _PROBLEMS.items():
        if (env_id := f"OnlinePI/{name}-v0") not in gym.registry:
            entry_point = f"onlinepi_gym.envs.catalogue:{function}"
            gym.register(env_id, entry_point, max_episode_steps=time_limit)
