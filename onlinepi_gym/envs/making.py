"""An env from its id, a model file or a map, and the model and discount that an env brings."""

from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator, parse_env_id

from ..mdp.base import with_gamma
from ..mdp.maps import is_map_file
from ..mdp.model import FiniteMDP, is_model_file
from ..mdp.toy_text import steps_by_table, table_objection
from ..mdp.transforms import unmasked
from ..support.checks import flag, unknown
from ..support.importing import import_module
from ..support.signatures import signature
from ..support.types import Env
from .finite import FiniteMDPEnv
from .system_env import SystemEnv

DEFAULT_GAMMA = 0.99
FILE_TIME_LIMIT = 1_000


def default_gamma(env: Env | None) -> float:
    """Return the discount of the env's model or system, or else the default."""
    core = None if env is None else env.unwrapped
    if isinstance(core, SystemEnv) and core.gamma is not None:
        return core.gamma
    model = getattr(core, "mdp", None)
    return model.gamma if isinstance(model, FiniteMDP) else DEFAULT_GAMMA


def model_from(source: FiniteMDP | Env | str, gamma: float | None) -> FiniteMDP:
    """Return the model of an env, an id or a file, with its own discount unless one is given."""
    if isinstance(source, FiniteMDP):
        return source if gamma is None else with_gamma(source, gamma)
    if isinstance(source, str | Path):
        with make_env(str(source), gamma) as env:
            return model_from(env, gamma)
    if not isinstance(source, gym.Env):
        raise TypeError(f"Expected a FiniteMDP, an env or an id, not {type(source).__name__}.")
    return FiniteMDP.from_env(source, gamma=default_gamma(source) if gamma is None else gamma)


def true_model(env: Env, gamma: float) -> FiniteMDP | None:
    """Return the env's model with every action allowed, or None if it has no table to trust."""
    if table_objection(env):
        return None
    try:
        return unmasked(FiniteMDP.from_env(env, gamma=gamma))
    except ValueError:
        if steps_by_table(env):
            raise
        return None


def make_env(name: str, gamma: float | None = None, /, **kwargs: Any) -> Env:
    """Build the env called `name`. `gamma` takes the place of a model file's discount."""
    if is_model_file(name):
        time_limit = kwargs.pop("max_episode_steps", FILE_TIME_LIMIT)
        _check_keywords(name, FiniteMDPEnv, kwargs)
        env = FiniteMDPEnv(FiniteMDP.load(name, gamma=gamma), **kwargs)
        return gym.wrappers.TimeLimit(env, time_limit)
    if is_map_file(name):
        kwargs["map"] = Path(name)
        name = "OnlinePI/Gridworld-v0"
    module, _, env_id = name.rpartition(":")
    if module:
        own = getattr(import_module(module), env_id, None)
        if env_id not in gym.registry and isinstance(own, gym.Env):
            return _unregistered(name, lambda: own, kwargs)
        if env_id not in gym.registry and callable(own):
            return _unregistered(name, own, kwargs)
    if env_id not in gym.registry:
        versions = [known for known in gym.registry if known.rpartition("-v")[0] == env_id]
        if not versions:
            raise ValueError(
                f"{unknown('env id', env_id, gym.registry)} An env of your own is module:id or "
                "module:name, and a file ends in .csv, .npz or .txt."
            )
        env_id = max(versions, key=lambda known: parse_env_id(known)[2] or 0)
    entry_point = gym.spec(env_id).entry_point
    creator = load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point
    _check_keywords(env_id, creator, kwargs)
    return gym.make(env_id, **kwargs)


def _unregistered(name: str, creator: Any, kwargs: dict[str, Any]) -> Env:
    _check_keywords(name, creator, kwargs)
    time_limit = kwargs.pop("max_episode_steps", None)
    kwargs.pop("disable_env_checker", None)
    env = creator(**kwargs)
    if not isinstance(env, gym.Env):
        raise ValueError(f"{name} gives a {type(env).__name__}, and not a Gymnasium env.")
    return env if time_limit is None else gym.wrappers.TimeLimit(env, time_limit)


def _check_keywords(name: str, creator: Any, kwargs: dict[str, Any]) -> None:
    parameters = signature(creator).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    known = [*parameters, "max_episode_steps", "disable_env_checker"]
    for keyword, value in kwargs.items():
        if keyword not in known:
            raise ValueError(unknown(f"argument of {name}", keyword, known))
        if keyword in parameters and isinstance(parameters[keyword].default, bool):
            flag(keyword, bool(value) if value in (0, 1) else value)
