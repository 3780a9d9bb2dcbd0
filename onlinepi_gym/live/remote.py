"""Local stand-ins for envs that run in other processes, from which a table can be read.

The user's builders are never called again, since they may open a log or a port. The envs
themselves are not fetched either, since one that cannot be pickled would kill its worker.
"""

import re
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from ..envs.finite import FiniteMDPEnv
from ..support.types import Env
from ..support.wrappers import HARMLESS


def members_of_vec_env(venv: Any) -> list[Env]:
    """Rebuild the envs of an SB3 VecEnv, or return none if that may not be true to them."""
    return _rebuilt(venv.env_method("__str__"), venv.has_attr, venv.get_attr)


def members_of_vector_env(env: Any) -> list[Env]:
    """Rebuild the envs of a Gymnasium vector env in the same way, or from their tables alone."""
    if not hasattr(env, "call"):
        return []

    def has(name: str) -> bool:
        return all(env.call("has_wrapper_attr", name))

    descriptions = env.call("__str__")
    members = _rebuilt(descriptions, has, env.get_attr)
    if members or not _are_plain_tables(descriptions, has):
        return members
    members = [_TableOnly(env) for _ in descriptions]
    for name in filter(has, ("P", "initial_state_distrib", "fickle_passenger")):
        for member, value in zip(members, env.get_attr(name), strict=True):
            setattr(member, name, value)
    return members


class _TableOnly(gym.Env[Any, Any]):
    def __init__(self, vector: Any) -> None:
        self.observation_space = vector.single_observation_space
        self.action_space = vector.single_action_space
        self.metadata = vector.metadata


def _rebuilt(descriptions: Any, has: Callable[[str], bool], get: Callable[[str], Any]) -> list[Env]:
    if not _are_plain_tables(descriptions, has):
        return []
    if has("mdp") and has("strict_actions"):
        return [FiniteMDPEnv(mdp) for mdp in get("mdp")]
    specs = get("spec")
    if not all(spec is not None and spec.id in gym.registry for spec in specs):
        return []
    return [gym.make(spec.id, **spec.kwargs) for spec in specs]


def _are_plain_tables(descriptions: Any, has: Callable[[str], bool]) -> bool:
    """Say whether each env has a table, and only harmless wrappers by the text that it prints."""
    for description in descriptions:
        *wrappers, _ = re.findall(r"<(\w+)(?=[< ])", description) or [""]
        if not HARMLESS.issuperset(wrappers) or "ActionMasker" in wrappers:
            return False
    return has("P")
