"""Local stand-ins for the envs of an SB3 VecEnv that runs them in other processes."""

import re
from typing import Any

import gymnasium as gym

from ..envs.finite import FiniteMDPEnv
from ..support.types import Env
from ..support.wrappers import HARMLESS


def rebuilt_members(venv: Any) -> list[Env]:
    """Build each env again from its model or its spec, or return none if that may not be true.

    The envs themselves are not fetched: one that cannot be pickled would kill its worker.
    """
    for description in venv.env_method("__str__"):
        *wrappers, _ = re.findall(r"<(\w+)(?=[< ])", description) or [""]
        if not HARMLESS.issuperset(wrappers):
            return []
    if not venv.has_attr("P"):
        return []
    if venv.has_attr("mdp") and venv.has_attr("strict_actions"):
        return [FiniteMDPEnv(mdp) for mdp in venv.get_attr("mdp")]
    specs = venv.get_attr("spec")
    if not all(spec is not None and spec.id in gym.registry for spec in specs):
        return []
    return [gym.make(spec.id, **spec.kwargs) for spec in specs]
