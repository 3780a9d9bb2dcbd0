"""What a figure shows: a model with a policy, taken from an agent, an env, an id or a model."""

from pathlib import Path
from typing import Any

import gymnasium as gym

from ..agent.agent import OnlinePIAgent, view_of
from ..dp.operators import checked_policy
from ..dp.solvers import optimum
from ..envs.layout import grid_of
from ..envs.making import make_env, model_from
from ..evaluation.exact import EvaluatedPolicy
from ..mdp.base import sparse_form
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP


def policy_to_draw(source: Any, policy: Any = None) -> EvaluatedPolicy:
    """Return the policy that is given, or else the agent's, or else an optimal one."""
    if isinstance(source, OnlinePIAgent) and policy is None:
        return view_of(source).evaluated()
    mdp, grid = model_and_grid(source)
    actions = optimum(mdp).policy if policy is None else checked_policy(mdp, policy)
    return EvaluatedPolicy(mdp, actions, grid)


def model_and_grid(source: Any) -> tuple[FiniteMDP, Grid | None]:
    if isinstance(source, str | Path):
        source = make_env(str(source))
    if isinstance(source, OnlinePIAgent):
        current = view_of(source).evaluated()
        return current.mdp, current.grid
    if isinstance(source, FiniteMDP):
        return source, sparse_form(source).grid
    if isinstance(source, gym.Env):
        return model_from(source, None), grid_of(source)
    raise TypeError(
        f"Expected an agent, an env, an id or a FiniteMDP, not {type(source).__name__}."
    )


def check_drawable(what: str, count: int, limit: int, advice: str) -> None:
    """Refuse a figure with more than `limit` of something, which nobody could read."""
    if count > limit:
        raise ValueError(
            f"This is too large to draw: {count:,} {what}, and at most {limit:,} fit. {advice}"
        )
