"""The table of an env in Gymnasium's toy-text style, and the reasons not to believe one."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..support.ownership import module_of
from ..support.types import Env
from ..support.wrappers import Restating, is_harmless, outer_layers
from .base import ModelBase, sparse_form
from .outcomes import read_outcomes
from .table import Draft

_ARROWS = {
    "FrozenLakeEnv": ("left", "down", "right", "up"),
    "CliffWalkingEnv": ("up", "right", "down", "left"),
    "TaxiEnv": ("south", "north", "east", "west", "pickup", "dropoff"),
}


class Objection(NamedTuple):
    """Why an env's table cannot be used.

    It `is_unexpected` if nothing in the user's own code would suggest it, and so needs a warning.
    """

    reason: str
    is_unexpected: bool = False

    def __str__(self) -> str:
        return self.reason


def table_objection(env: Env) -> Objection | None:
    """Say why the env's table is not the truth about `env`, or return None if nothing is known."""
    *wrappers, core = outer_layers(env)
    if not (isinstance(core, Restating) or has_table(core)):
        return Objection(f"{type(core).__name__} has no transition table P")
    for wrapper in wrappers:
        if not is_harmless(wrapper):
            return Objection(
                f"the wrapper {type(wrapper).__name__} may change rewards, observations or "
                "actions, which the table P does not show"
            )
    if not all(isinstance(s, spaces.Discrete) for s in (env.observation_space, env.action_space)):
        return Objection("the observations and actions are not both Discrete")
    if env.metadata.get("semi_markov") and not _has_durations(core):
        return Objection(
            "the env is semi-Markov, and the outcomes in its table P have no durations"
        )
    if getattr(core, "fickle_passenger", False):
        return Objection(
            "with fickle_passenger=True the destination changes, which the table P does not show",
            is_unexpected=True,
        )
    return None


def has_table(core: Any) -> bool:
    """Say whether ``P[state][action]`` lists outcomes. Another P may hold prices or matrices."""
    for actions in _entries(getattr(core, "P", None)):
        for outcomes in _entries(actions):
            for outcome in _entries(outcomes):
                return isinstance(outcome, tuple | list | np.ndarray) and len(outcome) in (4, 5)
    return False


def steps_by_table(env: Env) -> bool:
    """Say whether the env's step and masks are code that is known to follow its table."""
    methods = (getattr(env.unwrapped, name, None) for name in ("step", "action_masks"))
    modules = [module_of(method) for method in methods if method]
    known = ("gymnasium.envs.toy_text.", "onlinepi_gym.envs.")
    return all(module.startswith(known) for module in modules)


def _entries(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return value.values()
    is_array_of_outcomes = isinstance(value, np.ndarray) and value.shape[1:] in ((4,), (5,))
    return value if isinstance(value, list | tuple) or is_array_of_outcomes else ()


def read_env(env: Env) -> Draft:
    """Read the table of an env against which there is no `table_objection`."""
    core: Any = env.unwrapped
    states, actions = core.observation_space, core.action_space
    draft = _read_table(core)
    check_spaces(draft.allowed.shape, core)
    draft.initial = getattr(core, "initial_state_distrib", None)
    if states.start:
        draft.state_labels = range(states.start, states.start + states.n)
    if actions.start:
        draft.action_labels = range(actions.start, actions.start + actions.n)
    elif module_of(type(core)).startswith("gymnasium."):
        draft.action_labels = _ARROWS.get(type(core).__name__)
    return draft


def check_spaces(shape: tuple[int, ...], env: Any) -> None:
    """Refuse a table whose states and actions are not those of the env's spaces."""
    expected = int(env.observation_space.n), int(env.action_space.n)
    if shape != expected:
        raise ValueError(
            f"The table has {shape} states and actions, but the env's spaces have {expected}."
        )


def _has_durations(core: Any) -> bool:
    own = getattr(core, "mdp", None)
    return (
        sparse_form(own).has_durations
        if isinstance(own, ModelBase)
        else _read_table(core).duration is not None
    )


def _read_table(core: Any) -> Draft:
    states, actions = core.observation_space, core.action_space
    return read_outcomes(core.P, int(actions.n), (int(states.start), int(actions.start)))
