"""The estimators' kernels, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import dense_values, ending_case, loop_of
from scipy import stats

from onlinepi_gym import FiniteMDPEnv, OnlinePIAgent, Pooled
from onlinepi_gym.q_factors.monte_carlo.evidence import Evidence
from onlinepi_gym.simulators.rollouts import Rollouts

seeds = st.integers(0, 10**6)


@given(seed=seeds)
def test_the_moments_of_paired_rollouts(seed):
    evidence, actions = Evidence(0, 0.01), np.arange(3)
    returns = np.random.default_rng(seed).normal([[0], [3], [-1]], size=(3, 40))
    never, ones = np.zeros(120, bool), np.ones(120, np.int64)
    evidence.add(actions, Rollouts(returns.T.ravel(), ones, never, never, ones), 0.0)
    found = evidence.estimate(actions)
    assert np.allclose(found.values, returns.mean(axis=1))
    assert np.allclose(found.gains, [0, (returns[1] - returns[0]).mean(), 0])
    assert found.errors[0] == pytest.approx(stats.sem(returns[0]))


@pytest.mark.parametrize("memory", [None, 5])
def test_the_pool_holds_the_values_of_the_model_of_its_samples(memory):
    rng = np.random.default_rng(0)
    agent = OnlinePIAgent(
        FiniteMDPEnv(ending_case(0)[0]),
        q_factors=Pooled(memory=memory),
        simulator=None,
        update_policy=False,
    )
    counts, paid = np.zeros((4, 3, 4)), np.zeros((4, 3))
    for x, u in rng.integers([4, 3], size=(400, 2)).tolist():
        y, reward = (x + int(counts[x, u].sum() == 0 or rng.random() < 0.5)) % 4, rng.normal()
        kept = min(((memory or np.inf) - 1) / max(counts[x, u].sum(), 1e-9), 1)
        counts[x, u], paid[x, u] = kept * counts[x, u] + np.eye(4)[y], kept * paid[x, u] + reward
        agent.observe(x, u, reward, y, False, False)
    agent.env.reset()
    for _ in range(3):
        agent.act(0)
    transitions, rewards = counts / counts.sum(axis=2, keepdims=True), paid / counts.sum(axis=2)
    q = rewards + 0.9 * transitions @ dense_values(transitions, rewards, 0.9, [0] * 4)
    assert np.allclose([agent.q_values(x) for x in range(4)], q)


def test_exact_q_factors_after_many_switches():
    mdp, transitions, rewards = ending_case(0)
    agent, rng = OnlinePIAgent(FiniteMDPEnv(mdp), q_factors="exact"), np.random.default_rng(0)
    for state, action in rng.integers([13, 3], size=(250, 2)).tolist():
        loop_of(agent).policy.switch(np.array([state]), np.array([action]), np.zeros(1), "explored")
        q = rewards + 0.9 * transitions @ dense_values(transitions, rewards, 0.9, agent.policy)
        assert np.allclose(agent.q_values(state), q[state], rtol=1e-10)
        gains = q.max(axis=1) - q[range(14), agent.policy]
        assert loop_of(agent).estimator.guide.promising_states(1) == [gains.argmax()]
