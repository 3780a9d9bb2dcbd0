"""The agents of a comparison: each has a name, an algorithm and settings."""

import inspect
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym

from ..agent.parts import ARGUMENTS, agent_arguments, check_options
from ..algorithm.base_policy import FROM_ENV
from ..algorithm.predictor import takes_masks
from ..evaluation.players import AT_RANDOM
from ..mdp.csv_text import read_text
from ..support.checks import unknown
from ..support.importing import imported, is_import
from ..support.signatures import accepted, parameters
from .algorithms import (
    SB3,
    Algorithm,
    Kind,
    fixed_policy,
    name_of_code,
    read_algorithm,
    refuse_continuous,
    usual_name,
)
from .learners import sb3
from .learners.own import FACTORY_FORM
from .learners.q_learning import QLearning

# These suit small tables in general. The files agents/*-tuned.toml have settings for single tasks.
_DQN = {
    "learning_rate": 1e-3,
    "target_update_interval": 250,
    "batch_size": 256,
    "exploration_steps": 25_000,
}
_PPO = {"learning_rate": 1e-3, "n_steps": 256, "ent_coef": 0.01}
BUILT_IN: dict[str, dict[str, Any]] = {
    "online-pi": {},
    "online-pi-real": {"simulator": "none"},
    "online-pi-mc": {"q_factors": "monte_carlo"},
    "online-pi-exact": {"q_factors": "exact"},
    "paper": {"q_factors": "exact", "exploration": "none"},
    "rollout": {"update_policy": False},
    "heuristic": {"policy": FROM_ENV},
    "random": {"policy": AT_RANDOM},
    "q-learning": {"algorithm": "q-learning"},
    **{name: {"algorithm": name} for name in SB3},
    "dqn": {"algorithm": "dqn", **_DQN},
    "ppo": {"algorithm": "ppo", **_PPO},
    "maskable-ppo": {"algorithm": "maskable-ppo", **_PPO},
}
_SHARED = ("gamma", "seed", "use_masks")


@dataclass(frozen=True)
class Entrant:
    """An agent in a comparison. On an env that `by_env` names, its entry replaces `options`."""

    name: str
    algorithm: Algorithm
    options: dict[str, Any]
    by_env: dict[str, dict[str, Any]] = field(default_factory=dict)

    def options_on(self, env: str) -> dict[str, Any]:
        return self.by_env.get(env, self.options)

    @property
    def takes_masks(self) -> bool:
        kind, _, code = self.algorithm
        if kind is Kind.SB3:
            return takes_masks(code)
        return kind is not Kind.FACTORY or "use_masks" in parameters(code)

    @property
    def insists_on_masks(self) -> bool:
        """Whether it keeps the masks even if another agent cannot use them."""
        kind = self.algorithm.kind
        return kind is Kind.FIXED_POLICY or (kind is Kind.SB3 and self.takes_masks)


def read_entrant(given: Any, name: str | None = None) -> Entrant:
    """Read a name, a TOML file, a dict with the contents of such a file, or a user's code."""
    source, table = _as_table(given, name)
    try:
        if table.keys() == {"policy"}:
            return Entrant(name or source, fixed_policy(table["policy"]), {})
        algorithm = read_algorithm(table.pop("algorithm", "online-pi"))
        by_env = table.pop("env", {})
        if not (isinstance(by_env, dict) and all(isinstance(v, dict) for v in by_env.values())):
            raise ValueError('Settings for one env go in a table such as [env."Taxi-v4"].')
        by_env = {env: table | options for env, options in by_env.items()}
        for options in table, *by_env.values():
            _check(algorithm, options)
            if algorithm.kind is Kind.ONLINE_PI and isinstance(options.get("base_policy"), str):
                options["base_policy"] = read_base_policy(options["base_policy"])
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source}: {error}") from None
    is_file = isinstance(given, str | Path) and Path(given).is_file() and given not in BUILT_IN
    return Entrant(name or (Path(given).stem if is_file else source), algorithm, table, by_env)


def read_base_policy(text: str) -> Any:
    """Return the base policy that some text names, in a form that the agent takes."""
    if text == FROM_ENV:
        return text
    if not is_import(text):
        raise ValueError(
            f"The base policy must be named as module:name, or as {FROM_ENV} for the env's own, "
            f"not as {text!r}."
        )
    found = imported(text, "base policy")
    if isinstance(found, type | gym.Env | str):
        raise ValueError(
            f"The base policy {text} is {found!r:.80}, and not a function of the observation, an "
            "array or a model."
        )
    return found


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
    if entrant.algorithm.kind is not Kind.ONLINE_PI:
        raise ValueError(f"{given} is a baseline. Run it with: onlinepi compare --agent {given}")
    return entrant.options_on(env)


def _as_table(given: Any, name: str | None) -> tuple[str, dict[str, Any]]:
    """Return what to call the agent in a message, and its settings."""
    if isinstance(given, Mapping):
        if name is None:
            raise ValueError("Name an agent that is a dict of settings: agents={'name': {...}}.")
        is_settings = all(isinstance(key, str) for key in given)
        return name, dict(given) if is_settings else {"policy": given}
    if not isinstance(given, str | Path):
        return name or usual_name(name_of_code(given)), {"algorithm": given}
    text = str(given)
    if usual_name(text) in BUILT_IN:
        return text, dict(BUILT_IN[usual_name(text)])
    if is_import(text) and not Path(text).is_file():
        return _as_table(imported(text, "agent"), name or text.rpartition(":")[2])
    if text.endswith(".py"):
        raise ValueError(f"Name the agent within {text}, as in {Path(text).stem}:MyAgent.")
    if Path(text).is_file() or Path(text).suffix:
        return text, read_toml(Path(text))
    refuse_continuous(text)
    raise ValueError(f"{unknown('agent', text, BUILT_IN)} Or give a TOML file, or module:name.")


def _check(algorithm: Algorithm, options: dict[str, Any]) -> None:
    kind, name, code = algorithm
    if kind is Kind.ONLINE_PI:
        check_options(options, [*ARGUMENTS, "algorithm"])
        agent_arguments(options)
        return
    if kind is Kind.FIXED_POLICY:
        if options:
            raise ValueError(f"A fixed policy has no settings, and {next(iter(options))} is given.")
        return
    if kind is Kind.SB3:
        extras, options = sb3.split_options(options)
        if extras.exploration_steps and not accepted(code, {"exploration_fraction": 0}):
            raise ValueError(f"{name} has no ε-greedy exploration, so takes no exploration_steps.")
    function = QLearning if kind is Kind.Q_LEARNING else code
    unexpected = options.keys() - accepted(function, options).keys()
    if unexpected:
        known = [one for one in parameters(function) if one not in ("env", "n_actions")]
        known += sb3.EXTRAS if kind is Kind.SB3 else ()
        raise ValueError(unknown(f"option of {name}", unexpected.pop(), known))
    if kind is Kind.FACTORY:
        _check_factory(code, options)


def _check_factory(factory: Any, options: dict[str, Any]) -> None:
    named = [one for one in parameters(factory).values() if one.kind is not one.VAR_KEYWORD]
    if not named:
        raise ValueError(f"It takes no env. {FACTORY_FORM}")
    env_name = "env" if "env" in parameters(factory) else named[0].name
    supplied = {env_name, "simulator", *_SHARED, *options}
    for one in named:
        is_required = one.default is inspect.Parameter.empty and one.kind is not one.VAR_POSITIONAL
        if is_required and one.name not in supplied:
            raise ValueError(
                f"Nothing supplies its argument {one.name}. {FACTORY_FORM} Give further arguments "
                f"as {{'algorithm': factory, '{one.name}': ...}}. A fixed policy takes only the "
                "observation, and has no parameter called env, gamma or seed."
            )
