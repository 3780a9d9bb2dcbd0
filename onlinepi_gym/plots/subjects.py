"""What a figure is of: a model with a policy, taken from an agent, an env, an id or a model."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from ..agents.agent import OnlinePIAgent, loop_of
from ..agents.labels import Labels
from ..dp.evaluation import evaluate
from ..dp.operators import checked_policy, q_factors
from ..dp.solvers import solve
from ..envs.layout import grid_of
from ..envs.making import default_gamma, make_env
from ..mdp.base import sparse_form
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP
from ..support.types import Bools, Floats, Ints

_MAX_EVALUATIONS = 200


class Subject:
    """A model and a policy of it: the one given, or else the agent's, or else an optimal one."""

    def __init__(self, source: Any, policy: Any = None) -> None:
        source = make_env(source) if isinstance(source, str) else source
        self.grid: Grid | None
        if isinstance(source, OnlinePIAgent):
            self.mdp, self.grid = model_of(source), grid_of(loop_of(source).problem.live.members[0])
            policy = loop_of(source).policy.everywhere() if policy is None else policy
        elif isinstance(source, FiniteMDP):
            self.mdp, self.grid = source, sparse_form(source).grid
        elif isinstance(source, gym.Env):
            self.mdp, self.grid = (
                FiniteMDP.from_env(source, gamma=default_gamma(source)),
                grid_of(source),
            )
        else:
            raise TypeError(
                f"Expected an agent, an env, an id or a FiniteMDP, not {type(source).__name__}."
            )
        self.policy = solve(self.mdp).policy if policy is None else checked_policy(self.mdp, policy)

    @cached_property
    def values(self) -> Floats:
        return evaluate(self.mdp, self.policy)

    def ties(self) -> Bools:
        """Mark the actions whose Q-factor is that of the policy's own."""
        q = q_factors(self.mdp, self.values)
        return np.isclose(q, q[np.arange(len(q)), self.policy, None], rtol=1e-9, atol=0)

    def shown(self, values: Any) -> Any:
        """Turn values into costs if the model was given in costs."""
        return 0.0 - values if self.mdp.in_costs else values


def labels_of(agent: OnlinePIAgent) -> Labels:
    return Labels(loop_of(agent).problem)


def model_of(agent: OnlinePIAgent) -> FiniteMDP:
    """Return the table that an agent's policy is evaluated on."""
    if not isinstance(agent, OnlinePIAgent):
        raise TypeError(f"This figure is of an agent's run, not of a {type(agent).__name__}.")
    if loop_of(agent).problem.live and (model := labels_of(agent).model) is not None:
        return model
    raise ValueError(
        "This figure needs exact values, and the agent's env has no true table. plot_q_factors and "
        "plot_policy_map need none."
    )


def past_policies(agent: OnlinePIAgent) -> Iterator[tuple[int, Ints]]:
    """Yield steps k and the policy μ^k, from the latest back as far as the history reaches."""
    loop, labels, history = loop_of(agent), labels_of(agent), agent.history
    policy = loop.policy.everywhere()
    actions = loop.problem.states.actions
    changed = np.unique([switch.step for switch in history]).astype(int)
    picks = np.geomspace(1, max(len(changed), 1), _MAX_EVALUATIONS).round().astype(int) - 1
    kept = changed if len(changed) <= _MAX_EVALUATIONS else changed[np.unique(picks)]
    yield loop.policy.step, policy.copy()
    is_whole = len(history) == agent.n_switches
    for step in [*(kept[::-1] + 1).tolist(), *[0] * is_whole]:
        while history and history[-1].step >= step:
            switch = history.pop()
            policy[labels.model_state(switch.state)] = actions.index(switch.old_action)
        yield step, policy.copy()


def too_large(what: str, count: int, most: int, instead: str) -> None:
    """Refuse a figure that nobody could read."""
    if count > most:
        raise ValueError(
            f"This is too large to draw: {count:,} {what}, and at most {most:,} fit. {instead}"
        )
