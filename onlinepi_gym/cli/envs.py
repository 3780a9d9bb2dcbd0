"""`onlinepi envs`."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from rich.padding import Padding
from rich.text import Text

from ..envs.registry import PROBLEMS
from .session import Output


def list_envs(output: Output) -> None:
    """Show each problem's id, what it is, and its parameters with their defaults."""
    found: dict[str, Any] = {}
    shown: list[Any] = []
    for name in PROBLEMS:
        spec = gym.spec(f"OnlinePI/{name}-v0")
        creator = inspect.unwrap(load_env_creator(str(spec.entry_point)))
        about = (inspect.getdoc(creator) or "").partition("\n")[0]
        parameters = {key: p.default for key, p in inspect.signature(creator).parameters.items()}
        found[spec.id] = {
            "about": about,
            "time_limit": spec.max_episode_steps,
            "parameters": parameters,
        }
        # A default of several lines, such as a map, is listed by its name alone.
        listed = "  ".join(
            key if "\n" in str(value) else f"{key}={value}" for key, value in parameters.items()
        )
        details = Text.assemble(about, "\n", (listed, "dim"))
        shown += [Text(spec.id, "bold"), Padding(details, (0, 0, 0, 2), expand=False)]
    output.show(found, *shown)
