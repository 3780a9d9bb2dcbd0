"""A table is used only while it is true."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv
from problems import drive, shortfall, stock_model
from stable_baselines3.common.monitor import Monitor
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import OnlinePIAgent, SimulatorWarning


class Limit(wrappers.TimeLimit):
    """A subclass of a harmless wrapper may do anything."""


def lake(**kwargs):
    return gym.make("FrozenLake-v1", **kwargs)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.TransformReward(env, lambda r: -r),
        lambda env: wrappers.ClipReward(env, 0, 0.5),
        wrappers.NormalizeReward,
        lambda env: wrappers.TransformObservation(env, lambda x: 15 - x, env.observation_space),
        lambda env: wrappers.TransformAction(env, lambda u: 3 - u, env.action_space),
        lambda env: wrappers.StickyAction(env, 0.5),
        wrappers.Autoreset,
        lambda env: Limit(env, 5),
    ],
)
def test_a_wrapper_that_may_falsify_the_table_is_named(wrap):
    env = wrap(lake())
    with pytest.raises(ValueError, match=f"{type(env).__name__}.*pooled"):
        OnlinePIAgent(env, q_factors="exact")
    agent = OnlinePIAgent(env, seed=0).learn(30)
    assert agent.simulator_calls > 0
    assert not agent.certificate().proved


def test_harmless_wrappers_keep_the_table():
    env = Monitor(wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(lake(), 9)))
    assert OnlinePIAgent(env, q_factors="exact").learn(30).certificate().proved


def test_wrapped_observations_and_actions_are_solved_as_wrapped():
    env = lake(is_slippery=False)
    env = wrappers.TransformObservation(env, lambda x: 15 - x, env.observation_space)
    env = wrappers.TransformAction(env, lambda u: 3 - u, env.action_space)
    agent = OnlinePIAgent(env, seed=0).learn(200)
    assert agent.q_values(15).max() == pytest.approx(0.99**5)
    assert agent.policy[1] == 1


def test_the_fickle_passenger():
    env = gym.make("Taxi-v4", fickle_passenger=True)
    with pytest.raises(ValueError, match="fickle_passenger"):
        OnlinePIAgent(env, q_factors="exact")
    with pytest.warns(SimulatorWarning, match="fickle_passenger"):
        assert not OnlinePIAgent(env).learn(5).certificate().proved


@pytest.mark.parametrize("is_slippery", [True, False])
def test_a_real_transition_that_contradicts_the_table(is_slippery):
    """One way the outcome is impossible; the other way only its frequency is wrong."""
    env = lake(is_slippery=not is_slippery)
    agent, strict = OnlinePIAgent(env, seed=0), OnlinePIAgent(env, q_factors="exact", seed=0)
    env.unwrapped.P = lake(is_slippery=is_slippery).unwrapped.P
    with pytest.warns(SimulatorWarning, match=r"stops trusting.*at state \d+, action \d") as caught:
        agent.learn(1_500)
    assert len(caught) == 1
    assert shortfall(agent, stock_model("FrozenLake-v1", is_slippery=is_slippery)) <= 0.01
    with pytest.raises(ValueError, match=r"exact.*at state"):
        strict.learn(2_500)


def test_a_step_that_departs_from_the_table_where_the_policy_never_goes():
    class Treasure(FrozenLakeEnv):
        def step(self, action):
            state, reward, *rest = super().step(action)
            return state, 10 if state == 12 else reward, *rest

    with pytest.warns(SimulatorWarning, match="reward 10"):
        agent = OnlinePIAgent(Treasure(is_slippery=False), seed=0).learn(200)
    assert agent.q_values(0).max() == pytest.approx(10 * 0.99**2)


def test_a_true_table_is_not_accused():
    assert (
        OnlinePIAgent("CliffWalkingSlippery-v1", q_factors="exact", seed=0)
        .learn(30_000)
        .certificate()
        .proved
    )


@pytest.mark.parametrize("by_method", [True, False])
def test_masks_that_the_table_does_not_show(by_method):
    class NoUp(FrozenLakeEnv):
        def step(self, action):
            assert action != 3
            *result, info = super().step(action)
            return *result, info | self.extra

        def reset(self, **kwargs):
            return super().reset(**kwargs)[0], self.extra

    mask = np.array([1, 1, 1, 0], np.int8)
    NoUp.extra = {} if by_method else {"action_mask": mask}
    if by_method:
        NoUp.action_masks = lambda self: mask
        agent = OnlinePIAgent(NoUp(), seed=0).learn(200)
    else:
        with pytest.warns(SimulatorWarning, match="mask"):
            agent = OnlinePIAgent(NoUp(), seed=0).learn(200)
    assert 3 not in agent.policy
    assert agent.certificate().proved == by_method


@pytest.mark.parametrize("simulator", ["auto", None])
def test_truncation_is_not_termination(simulator):
    class Treadmill(Corridor):
        def step(self, action):
            return 0, 1.0, False, False, {}

    agent = OnlinePIAgent(wrappers.TimeLimit(Treadmill(), 2), simulator=simulator, gamma=0.9)
    assert agent.learn(50).q_values(0).max() == pytest.approx(10)


def test_the_step_that_autoreset_spends_on_a_reset_is_no_transition():
    env = wrappers.Autoreset(Corridor())
    agent, (obs, info) = OnlinePIAgent(env, seed=0), env.reset()
    for _ in range(100):
        action = agent.act(obs, info)
        next_obs, reward, terminated, truncated, info = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated, truncated, info)
        obs = next_obs
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    assert drive(agent, env, 5) == [0, 1, 2, 3, 4]
