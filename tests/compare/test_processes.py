"""The processes in which a comparison's runs, and an agent's jobs, are done."""

import gymnasium as gym
import pytest
from comparing import quick
from toy_envs import CORRIDOR_VALUES, Corridor

from onlinepi_gym import MonteCarlo, OnlinePIAgent, Parallel


@pytest.fixture(params=["toy_envs:Corridor", Corridor])
def own_id(request):
    gym.register("OwnCorridor-v0", request.param, max_episode_steps=20)
    yield "OwnCorridor-v0"
    del gym.registry["OwnCorridor-v0"]


def test_a_worker_knows_the_ids_that_the_script_registered(own_id):
    found = quick(lambda: gym.make(own_id), {"right": lambda obs: 1}, jobs=2)
    assert found.failures == []
    assert found.summary[0]["value"] == pytest.approx(CORRIDOR_VALUES[0])


def test_so_do_an_agents_workers(own_id):
    def simulate(cell, action, rng):
        return cell, float(gym.spec(own_id).max_episode_steps * action), True

    parts = {"q_factors": MonteCarlo(rollouts=8), "exploration": Parallel(2, workers=2)}
    agent = OnlinePIAgent(own_id, simulator=simulate, seed=0, **parts).learn(6)
    assert agent.q_values(0).tolist() == [0, 20]
