"""The vector env of a table."""

import gymnasium as gym
import numpy as np
import pytest
from problems import shortfall

from onlinepi_gym import FiniteMDPVectorEnv, OnlinePIAgent


def test_the_vector_env_draws_from_the_table_and_restarts_on_the_next_step():
    envs = gym.make_vec(
        "OnlinePI/Gridworld-v0", 4_000, map=["S.", "G."], slip=0.5, max_episode_steps=2
    )
    assert isinstance(envs, FiniteMDPVectorEnv)
    envs.reset(seed=0)
    obs, rewards, ended, cut, _ = envs.step(np.full(4_000, 1))
    assert np.allclose(np.bincount(obs) / 4_000, [0.25, 0.25, 0.5], atol=0.03)
    assert (rewards == ended).all() and (ended == (obs == 2)).all() and not cut.any()  # noqa: PT018
    obs, rewards, _, cut, _ = envs.step(np.full(4_000, 1))
    assert not obs[ended].any() and not rewards[ended].any() and (cut == ~ended).all()  # noqa: PT018
    for bad in np.full(4_000, 4), np.full(4_000, -1), np.zeros(3, int):
        with pytest.raises(ValueError, match="actions"):
            envs.step(bad)


def test_the_vector_env_has_masks_durations_and_an_agent():
    envs = gym.make_vec("OnlinePI/Maintenance-v0", 3)
    assert envs.reset(options={"state": [0, 1, 2]})[1]["action_mask"].tolist() == [
        [1, 0, 0],
        [1, 1, 0],
        [0, 0, 1],
    ]
    info = envs.step([1, 1, 1])[4]
    assert (info["action_replaced"].tolist(), info["duration"].tolist()) == (
        [True, False, True],
        [4, 1.5, 6],
    )
    assert shortfall(OnlinePIAgent(envs, seed=0).learn(100), envs.mdp) < 1e-9
    assert OnlinePIAgent(envs, simulator=None, seed=0).learn(600).predict([0, 1, 2])[
        0
    ].tolist() == [0, 1, 2]
