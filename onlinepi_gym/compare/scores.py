"""The score of a policy: exact where there is a model, and from seeded episodes elsewhere."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..simulators.base import Discount
from ..simulators.choice import has_durations
from ..simulators.results import checked_step
from ..support.types import Env, Ints

EPISODES = 200
STEP_CAP = 1_000


class Episodes(NamedTuple):
    """Means over some episodes, and the standard error of the discounted one."""

    value: float
    value_error: float
    undiscounted: float


def episode_return(mdp: FiniteMDP, policy: Ints, time_limit: int) -> float:
    """Return the exact mean of the undiscounted return within a time limit."""
    pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
    model = sparse_form(mdp)
    transitions = model.onward[pairs]
    rewards = model.rewards.ravel()[pairs]
    returns = np.zeros(mdp.n_states)
    for _ in range(time_limit):
        returns = rewards + transitions @ returns
    return float(mdp.initial @ returns)


def play(
    env: Env, choose: Callable[[Any, Any], Any], gamma: float, cap: int = STEP_CAP
) -> Episodes:
    """Run ``choose(observation, info)`` for some episodes, each seeded by its number and capped."""
    returns = np.zeros((EPISODES, 2))  # Each episode's discounted and undiscounted return.
    discount = Discount(gamma, has_durations(env))
    for episode in range(EPISODES):
        observation, info = env.reset(seed=1_000_000 + episode)
        weight = 1.0
        for _ in range(cap):
            observation, reward, terminated, truncated, info = checked_step(
                env, choose(observation, info)
            )
            returns[episode] += (weight * reward, reward)
            weight *= discount.of(info)
            if terminated or truncated:
                break
    value, undiscounted = returns.mean(axis=0).tolist()
    standard_error = float(returns[:, 0].std() / np.sqrt(EPISODES - 1))
    return Episodes(value, standard_error, undiscounted)
