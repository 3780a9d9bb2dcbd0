"""The paper's claims, on random problems and on its counterexample."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import COUNTEREXAMPLE, brute_force, dense_values, drive, random_arrays, replayed

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, certify, evaluate

KINDS = ["exact", "monte_carlo", "pooled"]
problems = given(
    seed=st.integers(0, 10**6),
    exponent=st.sampled_from([-8, -4, 0, 4, 8]),
    ties=st.booleans(),
    improvement=st.sampled_from(["best", "first"]),
)


def run(arrays, exponent, steps, seed, **options):
    env = FiniteMDPEnv(FiniteMDP.from_arrays(arrays[0], arrays[1] * 10.0**exponent, gamma=0.9))
    agent = OnlinePIAgent(env, q_factors="exact", seed=seed, **options)
    return agent, drive(agent, env, steps, seed)


@pytest.mark.parametrize("exploration", [None, "uniform", "guided"])
@problems
def test_proposition_2_1_every_switch_improves(exploration, seed, exponent, ties, improvement):
    arrays = random_arrays(seed, 8, 3, ties=ties)
    agent, _ = run(arrays, exponent, 60, seed, exploration=exploration, improvement=improvement)
    values = [dense_values(*arrays, 0.9, policy) for policy in replayed(agent, [0] * 8)]
    for switch, before, after in zip(agent.history, values[:-1], values[1:], strict=True):
        assert (after >= before - 1e-12).all()
        assert after[switch.state] > before[switch.state] + 1e-10
        pair = (switch.state, switch.new_action)
        gain = arrays[1][pair] + 0.9 * arrays[0][pair] @ before - before[switch.state]
        assert switch.gain / 10.0**exponent == pytest.approx(gain)


@problems
def test_proposition_2_2_local_optimality_and_invariance(seed, exponent, ties, improvement):
    transitions, rewards = random_arrays(seed, 6, 3, 1 + seed % 2, ties)
    transitions = (transitions > 0) / (transitions > 0).sum(axis=2, keepdims=True)
    agent, visited = run(
        (transitions, rewards), exponent, 1200, seed, exploration=None, improvement=improvement
    )
    recurrent = sorted(set(visited[600:]))
    assert all(switch.step < 600 for switch in agent.history)
    values = dense_values(transitions, rewards, 0.9, agent.policy)
    assert ((rewards + 0.9 * transitions @ values).max(axis=1) - values)[recurrent].max() < 1e-10
    assert np.allclose(transitions[recurrent, agent.policy[recurrent]][:, recurrent].sum(axis=1), 1)
    found = agent.certificate()
    assert found.states.tolist() == recurrent
    assert (found.proved, found.locally_optimal, found.invariant) == (True, True, True)


@problems
def test_with_no_smaller_invariant_set_the_limit_is_optimal(seed, exponent, ties, improvement):
    transitions, rewards = random_arrays(seed, 4, 3, ties=ties)
    transitions = (transitions + np.roll(np.eye(4), 1, axis=1)[:, None]) / 2
    agent, _ = run(
        (transitions, rewards), exponent, 300, seed, exploration=None, improvement=improvement
    )
    values = dense_values(transitions, rewards, 0.9, agent.policy)
    assert np.allclose(values, brute_force(transitions, rewards, 0.9))


@pytest.mark.parametrize("q_factors", KINDS)
def test_the_counterexample_stays_trapped_and_says_so(q_factors):
    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors=q_factors, exploration=None, seed=0).learn(300)
    assert agent.policy.tolist() == [0, 0, 0]
    assert agent.history == []
    found = agent.certificate()
    assert (found.stuck, found.proved, found.globally_optimal) == (True, True, False)
    assert "stuck in a local optimum" in str(found)


@pytest.mark.parametrize("exploration", ["uniform", "guided"])
@pytest.mark.parametrize("q_factors", KINDS)
def test_exploration_frees_the_counterexample(q_factors, exploration):
    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors=q_factors, exploration=exploration, seed=0)
    agent.learn(100)
    assert np.allclose(evaluate(agent.env.unwrapped.mdp, agent.policy), 0)
    assert agent.history[0][1:4] + agent.history[0][5:] == (2, 0, 1, "explored")
    found = agent.certificate()
    assert (found.globally_optimal, found.stuck) == (True, False)
    assert found.optimal_states.tolist() == [0, 1, 2]


@pytest.mark.parametrize("exploration", [None, "guided"])
def test_an_estimated_certificate_says_that_it_is_one(exploration):
    agent = OnlinePIAgent(COUNTEREXAMPLE, simulator="copy", exploration=exploration, seed=0)
    found = agent.learn(200).certificate()
    assert not found.proved
    assert str(found).startswith("Estimated")
    assert (found.stuck, found.globally_optimal) == (exploration is None, exploration is not None)


@pytest.mark.parametrize("q_factors", KINDS)
def test_without_exploration_only_the_visited_state_changes(q_factors):
    env = FiniteMDPEnv(FiniteMDP.from_arrays(*random_arrays(5, 12, 3), gamma=0.9))
    agent = OnlinePIAgent(env, q_factors=q_factors, exploration=None, seed=0)
    visited = drive(agent, env, 200)
    assert len(agent.history) > 3
    assert all(s.state == visited[s.step] and s.cause == "visited" for s in agent.history)
    assert len({switch.step for switch in agent.history}) == len(agent.history)
    assert np.array_equal(list(replayed(agent, [0] * 12))[-1], agent.policy)


@pytest.mark.parametrize("q_factors", KINDS)
def test_without_updates_it_is_the_rollout_algorithm(q_factors):
    transitions, rewards = random_arrays(2, 5, 3)
    env = FiniteMDPEnv(FiniteMDP.from_arrays(transitions, rewards, gamma=0.8))
    agent = OnlinePIAgent(env, q_factors=q_factors, update_policy=False, seed=0)
    q = rewards + 0.8 * transitions @ dense_values(transitions, rewards, 0.8, [0] * 5)
    actions = [[agent.act(state) for state in range(5)] for _ in range(100)]
    assert actions[-1] == q.argmax(axis=1).tolist() != [0] * 5
    slack = {"exact": 1e-12, "pooled": 0.02, "monte_carlo": 0.5}[q_factors]
    assert np.allclose([agent.q_values(state) for state in range(5)], q, atol=slack)
    assert (agent.policy.tolist(), agent.history) == ([0] * 5, [])


@pytest.mark.parametrize(("improvement", "expected"), [("best", 2), ("first", 1)])
def test_best_and_first(improvement, expected):
    env = FiniteMDPEnv(FiniteMDP.from_arrays(np.ones((1, 3, 1)), [[0, 1, 2]], gamma=0.5))
    assert OnlinePIAgent(env, q_factors="exact", improvement=improvement).act(0) == expected


def test_exact_values_stay_exact_over_many_switches():
    env = gym.make("Taxi-v4", is_rainy=True)
    agent = OnlinePIAgent(env, q_factors="exact", use_masks=False, seed=0).learn(150)
    mdp = FiniteMDP.from_env(env, gamma=0.99)
    assert agent.n_switches > 300
    own = [agent.q_values(state)[action] for state, action in enumerate(agent.policy)]
    assert np.allclose(own, evaluate(mdp, agent.policy), rtol=1e-10)
    assert certify(mdp, agent.policy).globally_optimal
