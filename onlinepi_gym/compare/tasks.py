"""An env of a comparison: how a worker builds it, its model and optimum, and its identity."""

import pickle
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym

from ..agent.agent import OnlinePIAgent, view_of
from ..dp.solvers import gap_unit, optimum
from ..envs.finite import FiniteMDPEnv
from ..envs.finite_horizon import FiniteHorizon
from ..envs.making import default_gamma, make_env, true_model
from ..evaluation.players import Player
from ..evaluation.scores import STEP_CAP, Score, TableScorer, sampled_score
from ..live.trust import table_masks
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import steps_by_table
from ..simulators.sampler import SimulatorWarning
from ..support.checks import discount, whole_number
from ..support.hashing import fingerprint, identity
from ..support.types import Bools, Env
from ..support.worker_pickling import pack
from ..support.wrappers import layers, time_limits

_TRIAL_STEPS = 500  # Real steps that test an env against its table, before the table is used.


@dataclass(frozen=True)
class Task:
    """All that a worker needs of an env, with no file behind it.

    Attributes
    ----------
    pickled_env
        A pickle, in memory only, of the env or of the function that builds it.
    model, masks
        The true table with every action allowed, and the env's masks; or None.
    about
        What the results record.
    """

    name: str
    pickled_env: bytes
    model: FiniteMDP | None
    masks: Bools | None
    about: dict[str, Any]

    def make(self) -> Env:
        return _limited(_built(pickle.loads(self.pickled_env)), self.about["time_limit"])

    def scorer(self, new_env: Callable[[], Env]) -> Callable[[Player], Score]:
        """Return the function that scores a run's policies."""
        model, masks, time_limit = self.model, self.masks, self.about["time_limit"]
        if model is None or masks is None:
            return partial(
                sampled_score, env=new_env(), gamma=self.about["gamma"], time_limit=time_limit
            )
        return TableScorer(model, masks, time_limit)


def read_task(
    given: Any,
    name: str | None,
    kwargs: Mapping[str, Any],
    gamma: float | None,
    time_limit: int | None,
    horizon: int | None,
) -> Task:
    """Read an id, a file, a model, an env, or a function that builds an env."""
    if isinstance(given, str | Path):
        name = name or str(given)
        longer = {} if horizon is None else {"max_episode_steps": horizon}
        given = make_env(str(given), gamma, **{**longer, **kwargs})
        if isinstance(given.unwrapped, gym.utils.EzPickle):
            given = given.spec.make
    elif isinstance(given, FiniteMDP):
        given = FiniteMDPEnv(given)
    env = _built(given)
    if not isinstance(env, gym.Env):
        raise TypeError(
            "An env to compare on is an id, a model file, a FiniteMDP, a Gymnasium env, or a "
            f"function that builds one, not {type(env).__name__}."
        )
    if not name:
        name = type(env.unwrapped).__name__ if env.spec is None else env.spec.id
    if horizon is not None:
        given = partial(_with_horizon, given, whole_number("horizon", horizon, 1))
        env = given()
        time_limit = time_limit or horizon
    try:
        pickled_env = pack(given)
    except Exception as error:  # An object may refuse to be pickled with any exception.
        raise ValueError(
            f"{name} cannot be sent to a worker ({error}). Pass a function that builds it, and "
            "that opens any files and connections itself."
        ) from None
    if time_limit is None:
        time_limit = min(time_limits(env), default=STEP_CAP)
    gamma = default_gamma(env) if gamma is None else discount(gamma)
    about: dict[str, Any] = {
        "gamma": gamma,
        "time_limit": whole_number("time_limit", time_limit, 1),
        "optimal_value": None,
    }
    model = true_model(env, gamma)
    masks = None
    if model is not None and not _follows_table(_built(pickle.loads(pickled_env)), gamma):
        model = None
    to_hash: list[Any] = []  # All that identifies the env, so that stored runs of it can be reused.
    if model is None or not steps_by_table(env):  # Otherwise the table alone identifies it.
        to_hash += [identity(given), repr(sorted(kwargs.items()))]
    if model is None:
        to_hash.append(identity([env, getattr(env.unwrapped, "P", None)]))
    else:
        masks = table_masks(env, model.n_states)
        if masks is None:
            masks = model.action_mask
        values = optimum(model).values
        unit, unit_name = gap_unit(model, values)
        about |= {
            "optimal_value": float(model.initial @ values),
            "unit": unit,
            "unit_is": unit_name,
            "in_costs": model.in_costs,
        }
        to_hash += [sparse_form(model).digest, model.initial, masks]
    return Task(name, pickled_env, model, masks, about | {"identity": fingerprint(to_hash)})


def _built(given: Any) -> Any:
    return given() if callable(given) else given


def _with_horizon(given: Any, horizon: int) -> Env:
    return FiniteHorizon(_built(given), horizon)


def _limited(env: Env, time_limit: int) -> Env:
    """Set the env's time limit, or give it one."""
    limits = [layer for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit)]
    for limit in limits:
        limit._max_episode_steps = time_limit  # noqa: SLF001
    return env if limits else gym.wrappers.TimeLimit(env, time_limit)


def _follows_table(env: Env, gamma: float) -> bool:
    """Say whether the env's real steps agree with its table of transitions."""
    if steps_by_table(env):
        return True
    with warnings.catch_warnings(action="ignore", category=SimulatorWarning):
        agent = OnlinePIAgent(_limited(env, 100), gamma=gamma, seed=0).learn(_TRIAL_STEPS)
    return view_of(agent).uses_table
