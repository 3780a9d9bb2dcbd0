"""A policy that draws its actions must never be frozen at its first draws."""

import gymnasium as gym
import numpy as np
import pytest
from comparing import quick
from gymnasium import spaces

from onlinepi_gym import OnlinePIAgent, SystemEnv


def coin(share, n_actions=2):
    """Take a random action with this probability, and otherwise action 1."""
    rng = np.random.default_rng(0)
    return lambda obs: int(rng.integers(n_actions)) if rng.random() < share else 1


def paying():
    """There is one state, and an action pays its own number."""
    one = spaces.Discrete(1)
    return SystemEnv(
        lambda x, u, w: (x, u, False),
        None,
        lambda rng, n: np.zeros(n, int),
        observation_space=one,
        action_space=spaces.Discrete(2),
        gamma=0.5,
    )


def as_ordinary():
    return gym.Wrapper(paying())


@pytest.mark.parametrize("make", [paying, as_ordinary])
@pytest.mark.parametrize("share", [1, 0.2])
def test_without_a_table_each_step_is_a_new_draw(make, share):
    (found,) = quick(make, {"coin": coin(share)}, time_limit=20).summary
    assert found["value"] == pytest.approx(2 - share, abs=4 * found["value_error"])
    assert 0 < found["value_error"] < 0.05


def test_the_certificate_gives_a_random_base_policy_its_own_value():
    agent = OnlinePIAgent(paying(), base_policy=coin(1), q_factors="monte_carlo", seed=0).learn(1)
    assert agent.certificate().against_base.base_value == pytest.approx(1, abs=0.1)
