"""Wrappers whose running statistics keep changing the scale of rewards or observations."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import OnlinePIAgent, compare_agents


def normalised():
    return wrappers.TimeLimit(wrappers.NormalizeReward(Corridor()), 20)


@pytest.mark.parametrize("simulator", ["auto", None])
@pytest.mark.parametrize(
    "make",
    [
        normalised,
        lambda: SyncVectorEnv([normalised] * 2),
        lambda: wrappers.vector.NormalizeReward(SyncVectorEnv([Corridor] * 2)),
        lambda: VecMonitor(VecNormalize(DummyVecEnv([normalised] * 2), norm_obs=False)),
    ],
)
def test_the_agent_learns_the_envs_own_values(make, simulator):
    agent = OnlinePIAgent(make(), simulator=simulator, seed=0).learn(300)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_a_comparison_scores_the_envs_own_rewards():
    found = compare_agents(normalised, {"right": lambda obs: 1}, seeds=1, jobs=1)
    assert found.summary[0]["value"] == pytest.approx(CORRIDOR_VALUES[0])


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (wrappers.NormalizeObservation, "NormalizeObservation keeps changing"),
        (lambda env: wrappers.ClipReward(wrappers.NormalizeReward(env), -1, 1), "NormalizeReward"),
    ],
)
def test_a_scale_that_cannot_be_undone_is_named_unless_it_is_frozen(wrap, message, recwarn):
    env = wrap(gym.make("CartPole-v1"))
    with pytest.warns(UserWarning, match=message):
        OnlinePIAgent(env)
    env.set_wrapper_attr("update_running_mean", False)
    OnlinePIAgent(env)
    assert list(recwarn) == []


def test_a_checkpoint_has_the_statistics_of_vec_normalize(tmp_path):
    inner = VecNormalize(DummyVecEnv([Corridor]), norm_obs=False)
    agent = OnlinePIAgent("MlpPolicy", VecMonitor(inner), seed=0)
    agent.learn(20, CheckpointCallback(20, tmp_path, save_vecnormalize=True))
    assert agent.get_vec_normalize_env() is inner
    saved = VecNormalize.load(tmp_path / "rl_model_vecnormalize_20_steps.pkl", inner.venv)
    assert saved.ret_rms.var == inner.ret_rms.var != 1


def test_a_normaliser_in_another_process_is_named():
    envs = gym.make_vec("FrozenLake-v1", 1, "async", wrappers=[wrappers.NormalizeReward])
    with pytest.warns(UserWarning, match="NormalizeReward keeps changing"):
        OnlinePIAgent(envs, simulator=None)
    envs.close()
