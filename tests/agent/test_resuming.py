"""The ways in which an SB3 script takes up a saved model."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from toy_envs import Corridor, corridor_values

from onlinepi_gym import Approximate, OnlinePIAgent, SystemEnv

LAKE = "FrozenLake-v1"


def test_a_loaded_agent_goes_on_logging(tmp_path):
    options = {"verbose": 1, "tensorboard_log": tmp_path / "logs", "stats_window_size": 3}
    OnlinePIAgent("MlpPolicy", LAKE, **options).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", LAKE).learn(200, tb_log_name="second")
    assert (agent.verbose, agent.ep_info_buffer.maxlen) == (1, 3)
    assert [run.name for run in (tmp_path / "logs").iterdir()] == ["second_1"]
    quiet = OnlinePIAgent.load(tmp_path / "agent", verbose=0, tensorboard_log=None)
    assert (quiet.verbose, quiet.tensorboard_log) == (0, None)


@pytest.mark.parametrize("simulator", ["auto", None])
@pytest.mark.parametrize("change", [{"gamma": 0.5}, {"custom_objects": {"gamma": 0.5, "tau": 1}}])
def test_another_discount_keeps_the_policy_and_renews_its_values(change, simulator, tmp_path):
    OnlinePIAgent(Corridor(), simulator=simulator, seed=0).learn(150).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", Corridor(), **change)
    assert (agent.gamma, agent.policy.tolist()) == (0.5, [1] * 5)
    assert corridor_values(agent.learn(150)) == pytest.approx([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
    with pytest.raises(ValueError, match=r"^The discount gamma must"):
        OnlinePIAgent.load(tmp_path / "agent", gamma=2)


def test_another_discount_on_a_table(tmp_path):
    OnlinePIAgent("CliffWalking-v1", seed=0).learn(500).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", "CliffWalking-v1", gamma=0.5).learn(500)
    assert agent.q_values(36).max() == pytest.approx(-2 * (1 - 0.5**13))


def investing():
    """Paying 1 now earns 2 in the next step, which is worth it if γ is above a half."""
    return SystemEnv(
        lambda x, u, w: (np.c_[u, w], 2 * x[:, 0] - u, False),
        lambda rng, n: rng.random(n),
        lambda rng, n: np.c_[np.zeros(n), rng.random(n)],
        observation_space=gym.spaces.Box(0, 1, (2,)),
        action_space=gym.spaces.Discrete(2),
        gamma=0.8,
    )


UNSEEN = np.float32([[0, 0.25], [1, 0.75]])


@pytest.fixture(scope="module")
def investor(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "investor"
    OnlinePIAgent(investing(), seed=0).learn(12).save(path)
    return path


def test_a_fitted_policy_is_kept_under_another_discount_and_then_improved(investor):
    agent = OnlinePIAgent.load(investor, investing(), gamma=0.1)
    assert agent.predict(UNSEEN)[0].tolist() == [1, 1]
    assert agent.learn(60).predict(UNSEEN)[0].tolist() == [0, 0]


def test_a_fitted_policy_is_never_dropped_in_silence(investor):
    agent = OnlinePIAgent.load(investor, q_factors=Approximate(workers=2))
    assert agent.predict(UNSEEN)[0].tolist() == [1, 1]
    with pytest.warns(UserWarning, match="fitted policy belongs to its q_factors"):
        OnlinePIAgent.load(investor, q_factors=Approximate(horizon=3))


def test_set_parameters_takes_over_a_table_or_a_fit(investor):
    trained = OnlinePIAgent(Corridor(), base_policy=lambda obs: 0, seed=0).learn(150)
    fresh = OnlinePIAgent(Corridor(), base_policy=lambda obs: 0)
    fresh.set_parameters(trained.get_parameters())
    assert corridor_values(fresh) == corridor_values(trained)
    assert (fresh.learn(5, reset_num_timesteps=False).num_timesteps, fresh.policy.sum()) == (5, 5)

    with pytest.raises(ValueError, match="observation space"):
        fresh.set_parameters(investor)
    with pytest.raises(ValueError, match="base_policy=model"):
        fresh.set_parameters({"policy": {}})
    assert fresh.policy.tolist() == [1] * 5

    agent = OnlinePIAgent(investing())
    agent.set_parameters(investor)
    assert agent.predict(UNSEEN)[0].tolist() == [1, 1]


def test_set_random_seed_repeats_a_run():
    agent = OnlinePIAgent(LAKE, seed=1, tensorboard_log=False)
    agent.seed = 3
    assert agent.seed == 3
    agent.set_random_seed(5)
    assert agent.learn(100).history == OnlinePIAgent(LAKE, seed=5).learn(100).history


def test_every_method_of_sb3s_models_is_there_or_explained():
    agent = OnlinePIAgent(LAKE)
    for name in {*dir(PPO), *dir(DQN)}:
        is_method = callable(getattr(PPO, name, getattr(DQN, name, None)))
        if is_method and not name.startswith("_") and not hasattr(agent, name):
            with pytest.raises(AttributeError, match=f"'{name}', which belongs to SB3's"):
                getattr(agent, name)
    with pytest.raises(AttributeError, match=r"load\(path, env, gamma="):
        agent.gamma = 0.5
