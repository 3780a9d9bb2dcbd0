"""The real Stable-Baselines3's tools on our agent, and its learners on our env."""

import gymnasium as gym
import numpy as np
import pytest
from problems import COUNTEREXAMPLE, limited, random_arrays, shortfall
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import callbacks
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor

from onlinepi_gym import FiniteMDP, OnlinePIAgent, evaluate


@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("OnlinePI/")])
def test_check_env(name):
    check_env(gym.make(name).unwrapped, warn=False)


@pytest.mark.parametrize(
    ("learner", "options"),
    [
        (PPO, {"n_steps": 256, "learning_rate": 3e-3}),
        (DQN, {"learning_rate": 3e-3, "target_update_interval": 100, "exploration_fraction": 0.5}),
    ],
)
def test_their_learners_train_on_our_env(learner, options):
    env = make_vec_env(COUNTEREXAMPLE)
    model = learner("MlpPolicy", env, gamma=0.9, seed=0, **options).learn(1_500)
    policy = model.predict(np.arange(3), deterministic=True)[0]
    assert np.allclose(evaluate(gym.make(COUNTEREXAMPLE).unwrapped.mdp, policy), 0)


def test_evaluate_policy():
    agent = OnlinePIAgent("CliffWalking-v1", seed=0).learn(100)
    assert evaluate_policy(agent, make_vec_env("CliffWalking-v1", 2), 4) == (-13, 0)
    assert evaluate_policy(agent, agent.get_env(), 2, warn=False) == (-13, 0)


def test_the_maskable_evaluate_policy():
    transitions, rewards = random_arrays(0, 5, 3)
    mask = rewards < rewards.max(axis=1, keepdims=True)
    mdp = FiniteMDP.from_arrays(transitions, np.ones((5, 3)), gamma=0.9, action_mask=mask)
    env = limited(mdp, 10)
    env.unwrapped.strict_actions = True
    agent = OnlinePIAgent(limited(mdp), use_masks=False)
    assert evaluate_masked(agent, Monitor(env), 3) == (10, 0)


def test_eval_and_checkpoint_callbacks(tmp_path):
    stop = callbacks.StopTrainingOnRewardThreshold(-13)
    env = Monitor(gym.make("CliffWalking-v1", max_episode_steps=30))
    evaluation = callbacks.EvalCallback(
        env, stop, n_eval_episodes=1, eval_freq=50, best_model_save_path=tmp_path / "a" / "b"
    )
    checkpoints = callbacks.CheckpointCallback(25, tmp_path / "c", save_vecnormalize=True)
    agent = OnlinePIAgent("CliffWalking-v1", seed=0).learn(1_000, [evaluation, checkpoints])
    assert agent.num_timesteps == 50
    assert shortfall(OnlinePIAgent.load(tmp_path / "a" / "b" / "best_model", env)) < 1e-9
    assert OnlinePIAgent.load(tmp_path / "c" / "rl_model_25_steps.zip").num_timesteps == 25


def test_progress_episode_and_logging_callbacks(tmp_path):
    agent = OnlinePIAgent(COUNTEREXAMPLE, seed=0)
    agent.set_logger(configure(str(tmp_path), ["csv"]))
    bar = callbacks.ProgressBarCallback()
    others = [callbacks.StopTrainingOnMaxEpisodes(2), callbacks.LogEveryNTimesteps(50)]
    agent.learn(1_000, callbacks.CallbackList([bar, *others]), tb_log_name="run")
    assert (agent.num_timesteps, bar.pbar.n, bar.pbar.total) == (200, 200, 1_000)
    log = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)
    assert log["timetotal_timesteps"].tolist() == [50, 100, 150, 200]


def test_callbacks_are_called_in_sb3s_order():
    calls = []
    hooks = ["init_callback", "on_training_start", "on_rollout_start", "on_step"]
    ends = ["on_rollout_end", "on_training_end"]
    methods = {f"_{n}": lambda self, n=n: calls.append(n) or True for n in hooks + ends}
    OnlinePIAgent(COUNTEREXAMPLE).learn(2, type("Spy", (callbacks.BaseCallback,), methods)())
    assert calls == [*hooks, "on_step", *ends]


def test_the_count_of_timesteps():
    agent = OnlinePIAgent(COUNTEREXAMPLE)
    assert agent.learn(1e1, None, 4, "name").learn(5).num_timesteps == 5
    assert agent.learn(5, reset_num_timesteps=False, progress_bar=True).num_timesteps == 10
    assert agent.learn(9, lambda names, _: names["self"].num_timesteps < 3).num_timesteps == 3
