"""The agents of a comparison, by name or from a TOML file."""

import importlib
import inspect
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..agents.settings import agent_arguments
from ..mdp.csv_text import read_text
from ..support.checks import unknown
from .q_learning import QLearning

# Each SB3 algorithm's module and class.
SB3 = {
    "dqn": ("stable_baselines3", "DQN"),
    "ppo": ("stable_baselines3", "PPO"),
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
}
_ALGORITHMS = ("online-pi", "q-learning", *SB3)

# The baselines' settings are the best all-round ones of benchmarks/baseline_search.py.
_DQN = {
    "learning_rate": 1e-3,
    "target_update_interval": 250,
    "batch_size": 256,
    "exploration_steps": 25_000,
}
_PPO = {"learning_rate": 1e-3, "n_steps": 256, "ent_coef": 0.01}
_BUILT_IN: dict[str, dict[str, Any]] = {
    "online-pi": {},
    "online-pi-real": {"simulator": "none"},
    "online-pi-mc": {"q_factors": "monte_carlo"},
    "online-pi-exact": {"q_factors": "exact"},
    "paper": {"q_factors": "exact", "exploration": "none"},
    "rollout": {"update_policy": False},
    "q-learning": {"algorithm": "q-learning"},
    "dqn": {"algorithm": "dqn", **_DQN},
    "ppo": {"algorithm": "ppo", **_PPO},
    "maskable-ppo": {"algorithm": "maskable-ppo", **_PPO},
}
_SHARED = ("gamma", "seed", "use_masks")


@dataclass(frozen=True)
class Entrant:
    """An agent in a comparison. On an env that `by_env` names, its entry replaces `options`."""

    name: str
    algorithm: str
    options: dict[str, Any]
    by_env: dict[str, dict[str, Any]] = field(default_factory=dict)

    def options_on(self, env: str) -> dict[str, Any]:
        return self.by_env.get(env, self.options)

    @property
    def takes_masks(self) -> bool:
        return self.algorithm not in ("dqn", "ppo")


def read_entrant(given: Any, name: str | None = None) -> Entrant:
    """Read a built-in name, a TOML file, or a dict with the contents of such a file."""
    if isinstance(given, Mapping):
        if name is None:
            raise ValueError("Name an agent that is a dict of settings: agents={'name': {...}}.")
        source = name
        table = dict(given)
    elif given in _BUILT_IN:
        source = given
        table = dict(_BUILT_IN[given])
    elif Path(given).is_file() or Path(given).suffix:
        source = str(given)
        table = read_toml(Path(given))
        name = name or Path(given).stem
    else:
        raise ValueError(f"{unknown('agent', given, _BUILT_IN)} Or give a TOML file.")
    try:
        algorithm = table.pop("algorithm", "online-pi")
        by_env = table.pop("env", {})
        if algorithm not in _ALGORITHMS:
            raise ValueError(unknown("algorithm", algorithm, _ALGORITHMS))
        if not (isinstance(by_env, dict) and all(isinstance(v, dict) for v in by_env.values())):
            raise ValueError('Settings for one env go in a table such as [env."Taxi-v4"].')
        by_env = {env: table | options for env, options in by_env.items()}
        for options in table, *by_env.values():
            _check(algorithm, options)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source}: {error}") from None
    return Entrant(name or source, algorithm, table, by_env)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, in any encoding that an editor may have saved it in."""
    try:
        return tomllib.loads(read_text(path, None))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from None


def refuse_shared_settings(entrant: Entrant) -> None:
    """Refuse what a comparison sets for all of its agents alike."""
    for options in entrant.options, *entrant.by_env.values():
        shared = options.keys() & _SHARED
        if shared:
            raise ValueError(
                f"The agent {entrant.name} sets {shared.pop()}, which a comparison sets for all of "
                "its agents alike. Remove it from the agent's settings."
            )


def online_pi_options(given: str, env: str) -> dict[str, Any]:
    """Return the keyword arguments of `OnlinePIAgent` that a name or a file stands for."""
    entrant = read_entrant(given)
    if entrant.algorithm != "online-pi":
        raise ValueError(f"{given} is a baseline. Run it with: onlinepi compare --agent {given}")
    return agent_arguments(entrant.options_on(env))


def sb3_class(algorithm: str) -> Any:
    """Import one of SB3's algorithms."""
    module, name = SB3[algorithm]
    try:
        return getattr(importlib.import_module(module), name)
    except ImportError as error:
        raise ValueError(
            f"The agent needs Stable-Baselines3 ({error}). Install it with: "
            "pip install 'onlinepi-gym[sb3]'"
        ) from None


def _check(algorithm: str, options: Mapping[str, Any]) -> None:
    if algorithm == "online-pi":
        agent_arguments(options)
        return
    kind = QLearning if algorithm == "q-learning" else sb3_class(algorithm)
    known = [
        name for name in inspect.signature(kind).parameters if name not in ("env", "n_actions")
    ]
    if algorithm == "dqn":
        known.append("exploration_steps")
    unexpected = options.keys() - known
    if unexpected:
        raise ValueError(unknown(f"option of {algorithm}", unexpected.pop(), known))
