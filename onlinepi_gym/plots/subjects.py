"""What a figure shows: a model with a policy, taken from an agent, an env, an id or a model."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ..agent.agent import OnlinePIAgent, loop_of
from ..dp.evaluation import evaluate
from ..dp.operators import checked_policy, q_factors
from ..dp.solvers import optimum
from ..envs.defaults import default_gamma
from ..envs.layout import grid_of
from ..envs.making import make_env
from ..evaluation.view import Labels
from ..mdp.base import sparse_form
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..support.types import Bools, Floats, Ints

_MAX_EVALUATIONS = 200


class Subject:
    """A model and a policy of it: the one given, or else the agent's, or else an optimal one."""

    def __init__(self, source: Any, policy: Any = None, solves: bool = False) -> None:
        """With `solves`, the policy is an optimal one even for an agent."""
        self.mdp, self.grid = model_and_grid(source)
        if policy is None and isinstance(source, OnlinePIAgent) and not solves:
            policy = loop_of(source).policy.everywhere(self.mdp.action_mask)
        self.policy = (
            optimum(self.mdp).policy if policy is None else checked_policy(self.mdp, policy)
        )

    def with_policy(self, policy: Ints) -> "Subject":
        other = Subject(self.mdp, policy)
        other.grid = self.grid
        return other

    @cached_property
    def values(self) -> Floats:
        return evaluate(self.mdp, self.policy)

    def ties(self) -> Bools:
        """Mark the actions whose Q-factor is that of the policy's own."""
        q = q_factors(ordinary(self.mdp), self.values)
        policy_q = q[np.arange(len(q)), self.policy]
        return np.isclose(q, policy_q[:, None], rtol=1e-9, atol=0)

    def shown(self, values: Any) -> Any:
        """Turn values into costs if the model was given in costs."""
        return 0.0 - values if self.mdp.in_costs else values


def model_and_grid(source: Any) -> tuple[FiniteMDP, Grid | None]:
    if isinstance(source, str | Path):
        source = make_env(str(source))
    if isinstance(source, OnlinePIAgent):
        return model_of(source), grid_of(loop_of(source).problem.live.members[0])
    if isinstance(source, FiniteMDP):
        return source, sparse_form(source).grid
    if isinstance(source, gym.Env):
        return FiniteMDP.from_env(source, gamma=default_gamma(source)), grid_of(source)
    raise TypeError(
        f"Expected an agent, an env, an id or a FiniteMDP, not {type(source).__name__}."
    )


def labels_of(agent: OnlinePIAgent) -> Labels:
    return Labels(loop_of(agent).problem)


def model_of(agent: OnlinePIAgent) -> FiniteMDP:
    """Return the table that an agent's policy is evaluated on."""
    if not isinstance(agent, OnlinePIAgent):
        raise TypeError(f"This figure needs an OnlinePIAgent, not a {type(agent).__name__}.")
    model = labels_of(agent).model if loop_of(agent).problem.live else None
    if model is not None:
        return model
    raise ValueError(
        "This figure needs exact values, and the agent's env has no true table of transitions to "
        "compute them from. Use plot_policy or plot_q_factors, which need no table."
    )


def past_policies(agent: OnlinePIAgent) -> Iterator[tuple[int, Ints]]:
    """Yield steps k and the policy μ^k, from the latest back as far as the history reaches."""
    loop = loop_of(agent)
    labels = labels_of(agent)
    history = agent.history
    policy = loop.policy.everywhere()
    actions = loop.problem.states.actions
    switch_steps = np.unique([switch.step for switch in history]).astype(int)
    if len(switch_steps) > _MAX_EVALUATIONS:  # Keep a sample, which is densest early in the run.
        picks = np.geomspace(1, len(switch_steps), _MAX_EVALUATIONS).round().astype(int) - 1
        switch_steps = switch_steps[np.unique(picks)]
    steps = (switch_steps[::-1] + 1).tolist()  # A switch at step k first shows in μ^(k+1).
    if len(history) == agent.n_switches:  # No switch was forgotten, so μ^0 can be recovered.
        steps.append(0)
    yield loop.policy.step, policy.copy()
    for step in steps:
        while history and history[-1].step >= step:
            switch = history.pop()
            policy[labels.model_state(switch.state)] = actions.index(switch.old_action)
        yield step, policy.copy()


def check_drawable(what: str, count: int, limit: int, advice: str) -> None:
    """Refuse a figure with more than `limit` of something, which nobody could read."""
    if count > limit:
        raise ValueError(
            f"This is too large to draw: {count:,} {what}, and at most {limit:,} fit. {advice}"
        )
