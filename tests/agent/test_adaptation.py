"""Replanning when the env changes, and approximation for states that were never seen."""

import gymnasium as gym
import numpy as np
import pytest
from changing import recovered_and_fresh, rooms, transitions_to_solve, walk
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeClassifier
from toy_envs import Corridor

from onlinepi_gym import Approximate, FiniteMDP, FiniteMDPEnv, OnlinePIAgent, Pooled


@pytest.mark.parametrize("simulator", ["auto", "copy", None])
@pytest.mark.parametrize("is_announced", [True, False])
def test_after_a_door_shuts_the_agent_recovers_sooner_than_a_fresh_one(is_announced, simulator):
    runs = [recovered_and_fresh(seed, is_announced, simulator) for seed in range(5)]
    recovered, fresh = np.median(runs, axis=0)
    assert recovered < fresh < np.inf


@pytest.mark.parametrize("simulator", ["auto", "copy"])
def test_with_forgetting_a_door_that_opens_is_found(simulator):
    agent = OnlinePIAgent(
        walk(rooms(True)), q_factors=Pooled(memory=16), simulator=simulator, seed=0
    ).learn(200)
    agent.env.unwrapped.mdp = rooms(False)
    assert transitions_to_solve(agent, rooms(False)) < np.inf


def test_forgetting_follows_a_reward_that_drifts():
    class Prize(Corridor):
        prize = 1.0

        def step(self, action):
            return 0, self.prize * action, True, False, {}

    values = []
    for memory in (8, None):
        agent = OnlinePIAgent(
            Prize(), q_factors=Pooled(memory=memory), simulator=None, seed=0
        ).learn(500)
        agent.env.prize = 2.0
        values.append(agent.learn(500).q_values(0)[1])
    assert values == [pytest.approx(2, abs=0.01), pytest.approx(1.5, abs=0.01)]


def test_cartpole_from_a_constant_policy(tmp_path):
    agent = OnlinePIAgent("CartPole-v1", q_factors="approximate", seed=0).learn(300)
    agent.save(tmp_path / "agent")
    agent, envs = OnlinePIAgent.load(tmp_path / "agent"), gym.make_vec("CartPole-v1", 100)
    obs, _ = envs.reset(seed=1)
    is_up, steps = np.ones(100, bool), 0
    for _ in range(500):
        steps += is_up.sum()
        obs, _, fell, _, _ = envs.step(agent.predict(obs)[0])
        is_up &= ~fell
    assert steps / 100 >= 475


class Line(gym.Env):
    """Walk to the middle of [−1, 1], in steps of 0.1."""

    observation_space, action_space = gym.spaces.Box(-2, 2, (1,)), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 1)
        return np.float32([self.x]), {}

    def step(self, action):
        self.x = np.clip(self.x + 0.2 * action - 0.1, -2, 2)
        return np.float32([self.x]), -abs(self.x), abs(self.x) < 0.1, False, {}


@pytest.mark.parametrize("policy", [DecisionTreeClassifier(), KNeighborsRegressor(3)])
def test_any_classifier_or_regressor_generalises_to_unseen_states(policy, tmp_path):
    part = Approximate(policy, KNeighborsRegressor(1), horizon=1, refit=20)
    agent = OnlinePIAgent(gym.wrappers.TimeLimit(Line(), 10), q_factors=part, seed=0).learn(140)
    unseen = np.float32([[-0.8], [-0.4], [0.4], [0.8]])
    assert agent.predict(unseen)[0].tolist() == [1, 1, 0, 0]
    obs, _ = agent.env.reset(seed=4)
    agent.act(obs)
    steps = np.arange(abs(obs[0]) - 0.1, 0, -0.1)
    assert agent.q_values(obs).max() == pytest.approx(
        -steps @ 0.99 ** np.arange(len(steps)), rel=0.25
    )
    agent.save(tmp_path / "agent")
    with pytest.raises(ValueError, match="own q_factors"):
        OnlinePIAgent.load(tmp_path / "agent")
    everywhere = np.linspace(-1, 1, 99, dtype=np.float32)[:, None]
    loaded = OnlinePIAgent.load(tmp_path / "agent", q_factors=part)
    assert np.array_equal(loaded.predict(everywhere)[0], agent.predict(everywhere)[0])


def test_on_a_table_the_fit_reaches_states_where_no_rollout_started():
    env = gym.make("OnlinePI/Gridworld-v0", map=["." * 150 + "SG"], step_reward=-0.01)
    agent = OnlinePIAgent(env, q_factors=Approximate(refit=5), exploration=None, seed=0).learn(6)
    assert agent.policy[:151].tolist() == [2] * 151


def test_bad_models():
    with pytest.raises(ValueError, match="Did you mean 'Ridge'"):
        Approximate(value="Rigde")
    with pytest.raises(ValueError, match="value must be a scikit-learn regressor"):
        Approximate(value=DecisionTreeClassifier())


def test_an_announced_change_counts_without_a_table_too():
    agent = OnlinePIAgent(walk(rooms(False)), simulator=None, seed=0).learn(1_500)
    agent.env.unwrapped.mdp = rooms(True)
    agent.set_env(agent.env)
    assert transitions_to_solve(agent, rooms(True)) < 500


def test_a_model_of_another_size_is_refused():
    env = gym.make("OnlinePI/Forest-v0").unwrapped
    with pytest.raises(ValueError, match=r"\(70, 4\) states and actions.*\(3, 2\)"):
        env.mdp = rooms(False)


def test_an_env_that_is_refused_changes_nothing():
    agent = OnlinePIAgent("OnlinePI/Forest-v0", q_factors="average", gamma=1, base_policy=[1] * 3)
    env, q = agent.env, agent.q_values(0)
    with pytest.raises(ValueError, match="multichain"):
        agent.set_env(FiniteMDPEnv(FiniteMDP.from_arrays([np.eye(3)] * 2, [1, 2, 3], gamma=0.5)))
    assert (agent.env, agent.q_values(0).tolist()) == (env, q.tolist())
    assert "optimal from 0 states" in str(agent.certificate())
    assert agent.learn(5).certificate().globally_optimal


def test_the_fitted_policy_outlasts_a_change_of_env(tmp_path):
    agent = OnlinePIAgent(Line(), q_factors=Approximate(horizon=3, refit=20), seed=0).learn(100)
    agent.set_env(Line())
    agent.save(tmp_path / "agent")
    assert OnlinePIAgent.load(tmp_path / "agent").predict(np.float32([[-1.5], [1.5]]))[
        0
    ].tolist() == [1, 0]
