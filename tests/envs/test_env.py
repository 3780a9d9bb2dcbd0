import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from problems import random_arrays, same_model, stock_model
from quantecon.markov import DiscreteDP
from scipy.stats import chisquare

from onlinepi_gym import FiniteMDP, FiniteMDPEnv

P, R = random_arrays(1, 4, 3, 3)
MASK = np.array([[0, 1, 1], [1, 1, 1], [1, 0, 0], [1, 1, 0]], bool)
MDP = FiniteMDP.from_arrays(P, R, gamma=0.9, action_mask=MASK)


@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("OnlinePI/")])
def test_every_id_builds_without_arguments_and_passes_the_checker(name):
    env = gym.make(f"onlinepi_gym:{name}")
    assert env.spec.max_episode_steps
    check_env(env.unwrapped)


def test_the_matrices_are_the_ones_given():
    env = FiniteMDPEnv(MDP)
    for action in range(3):
        assert np.allclose(
            env.transition_matrix(action).toarray(), P[:, action] * MASK[:, [action]]
        )
    assert np.allclose(env.reward_matrix, R * MASK)
    assert same_model(FiniteMDP.from_outcomes(env.P, gamma=0.9), MDP)


def test_terminating_outcomes_are_in_the_matrices():
    env = FiniteMDPEnv(stock_model("FrozenLake-v1"))
    assert np.allclose(env.transition_matrix(2).sum(axis=1), 1)
    assert env.P[14][2] == gym.make("FrozenLake-v1").unwrapped.P[14][2]


def test_only_to_arrays_carries_termination_to_another_solver():
    """The figures are those of the warning in the manual."""
    env = FiniteMDPEnv(stock_model("CliffWalking-v1"))
    matrices = np.stack([env.transition_matrix(action).toarray() for action in range(4)], axis=1)
    endless = DiscreteDP(np.array(env.reward_matrix), matrices, 0.99)
    assert endless.solve("value_iteration", max_iter=5_000).v[36] == pytest.approx(-100, abs=0.01)
    transitions, rewards = env.mdp.to_arrays()
    assert DiscreteDP(rewards, transitions, 0.99).solve().v[36] == pytest.approx(-12.25, abs=0.01)


def test_steps_follow_the_probabilities():
    env = FiniteMDPEnv(MDP)
    env.reset(seed=0)
    counts = np.zeros(4)
    for _ in range(4000):
        env.reset(options={"state": 1})
        counts[env.step(np.array(2))[0]] += 1
    possible = P[1, 2] > 0
    assert counts[~possible].sum() == 0
    assert chisquare(counts[possible], 4000 * P[1, 2, possible]).pvalue > 1e-3


def test_a_forbidden_action_runs_the_first_allowed_one_or_raises():
    env = FiniteMDPEnv(MDP)
    _, info = env.reset(seed=0, options={"state": 0})
    assert info["action_mask"].tolist() == env.action_masks().tolist() == [0, 1, 1]
    assert env.action_space.sample(info["action_mask"]) in (1, 2)
    _, reward, _, _, info = env.step(0)
    assert (reward, info["action_replaced"], info["action"]) == (R[0, 1], True, 1)
    strict = FiniteMDPEnv(MDP, strict_actions=True)
    strict.reset(options={"state": 0})
    with pytest.raises(ValueError, match=r"state 0, action 0.*\[1, 2\]"):
        strict.step(0)


def test_bad_input():
    env = FiniteMDPEnv(FiniteMDP.from_outcomes([[[(1, 0, 0, True)]]], gamma=0.9))
    with pytest.raises(gym.error.ResetNeeded, match="before the first reset"):
        env.step(0)
    with pytest.raises(ValueError, match="Did you mean 'state'"):
        env.reset(options={"stat": 0})
    with pytest.raises(ValueError, match=r"start state.*not 5"):
        env.reset(options={"state": 5})
    env.reset()
    for action in [1, -1, 0.5, (0, None)]:
        with pytest.raises(ValueError, match="action must be a whole number from 0 to 0"):
            env.step(action)
    env.step(0)
    with pytest.raises(gym.error.ResetNeeded, match="after the episode ended"):
        env.step(0)
