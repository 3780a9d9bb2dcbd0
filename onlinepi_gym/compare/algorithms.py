"""The kinds of algorithm that a comparison takes, and how a name or an object is told apart."""

import importlib
import re
import sys
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from ..agent.agent import OnlinePIAgent
from ..algorithm.base_policy import FROM_ENV
from ..evaluation.players import AT_RANDOM
from ..support.checks import unknown
from ..support.importing import imported, is_import
from ..support.signatures import parameters
from .learners.own import FACTORY_FORM

# The module and class of each SB3 algorithm that has discrete actions.
SB3 = {
    "a2c": ("stable_baselines3", "A2C"),
    "dqn": ("stable_baselines3", "DQN"),
    "ppo": ("stable_baselines3", "PPO"),
    "ars": ("sb3_contrib", "ARS"),
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "qr-dqn": ("sb3_contrib", "QRDQN"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "trpo": ("sb3_contrib", "TRPO"),
}
_CONTINUOUS = ("sac", "td3", "ddpg", "tqc", "crossq")


class Kind(Enum):
    ONLINE_PI = auto()
    Q_LEARNING = auto()
    SB3 = auto()
    FACTORY = auto()
    FIXED_POLICY = auto()


class Algorithm(NamedTuple):
    """`code` is the SB3 class, the factory or the policy."""

    kind: Kind
    name: str
    code: Any = None


def read_algorithm(given: Any) -> Algorithm:
    """Read a name, ``module:name``, an SB3 class, a factory or a policy."""
    if isinstance(given, str):
        return _from_object(imported(given, "agent")) if is_import(given) else _from_name(given)
    return _from_object(given)


def fixed_policy(given: Any) -> Algorithm:
    policy = imported(given, "policy") if isinstance(given, str) and is_import(given) else given
    if isinstance(policy, str) and policy not in (FROM_ENV, AT_RANDOM):
        raise ValueError(
            f"A policy that is text must be 'env', 'random' or module:name, not {policy!r}."
        )
    return Algorithm(Kind.FIXED_POLICY, "fixed policy", policy)


def usual_name(given: str) -> str:
    """Return the name of an SB3 algorithm however it is spelled, and any other name as it is."""
    plain = re.sub("[-_]", "", given.lower())
    return next((name for name in SB3 if name.replace("-", "") == plain), given)


def name_of_code(code: Any) -> str:
    if isinstance(code, partial):
        return name_of_code(code.func)
    return str(getattr(code, "__name__", type(code).__name__))


def _from_name(given: str) -> Algorithm:
    name = usual_name(given)
    if name == "online-pi":
        return Algorithm(Kind.ONLINE_PI, name)
    if name == "q-learning":
        return Algorithm(Kind.Q_LEARNING, name)
    refuse_continuous(name)
    if name not in SB3:
        raise ValueError(unknown("algorithm", given, ["online-pi", "q-learning", *SB3]))
    module, kind = SB3[name]
    try:
        return Algorithm(Kind.SB3, name, getattr(importlib.import_module(module), kind))
    except ImportError as error:
        raise ValueError(
            f"The agent needs Stable-Baselines3 ({error}). Install it with: "
            "pip install 'onlinepi-gym[sb3]'"
        ) from None


def refuse_continuous(name: str) -> None:
    if name.lower() in _CONTINUOUS:
        raise ValueError(f"{name} needs continuous actions, and a comparison's are discrete.")


def _from_object(given: Any) -> Algorithm:
    name = name_of_code(given)
    if given is OnlinePIAgent:
        return _from_name("online-pi")
    if _is_sb3_class(given):
        refuse_continuous(name)
        return Algorithm(Kind.SB3, usual_name(name), given)
    if not isinstance(given, type) and hasattr(given, "learn"):
        raise ValueError(
            f"This {name} is already built, and each run needs a new agent on its own env. Pass "
            f"its class or a factory. {FACTORY_FORM} To score it as it is, pass "
            "{'name': {'policy': agent}}."
        )
    if isinstance(given, type) or (callable(given) and _takes_env(given)):
        return Algorithm(Kind.FACTORY, name, given)
    if callable(given) or hasattr(given, "predict") or hasattr(given, "__len__"):
        return fixed_policy(given)
    raise ValueError(
        "An agent is a name, a TOML file, a dict of settings, an SB3 class, a factory or a fixed "
        f"policy, not {given!r:.80}. {FACTORY_FORM}"
    )


def _is_sb3_class(given: Any) -> bool:
    """A subclass whose constructor has no `policy` is left to be called as a factory."""
    base = getattr(sys.modules.get("stable_baselines3.common.base_class"), "BaseAlgorithm", None)
    if base is None or not (isinstance(given, type) and issubclass(given, base)):
        return False
    return "policy" in parameters(given) or "args" in parameters(given)


def _takes_env(function: Any) -> bool:
    """Tell a factory from a policy, whose only required parameter is the observation."""
    known = parameters(function)
    has_keywords = any(one.kind is one.VAR_KEYWORD for one in known.values())
    return has_keywords or not known.keys().isdisjoint({"env", "gamma", "seed"})
