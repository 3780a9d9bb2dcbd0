"""The pooled estimator, against `evaluate` on the model of its own counts."""

import gymnasium as gym
import numpy as np
import pytest
from problems import limited, loop_of, random_mdp, shortfall

from onlinepi_gym import FiniteMDP, OnlinePIAgent, Pooled, evaluate
from onlinepi_gym.q_factors.pooled import queues, values
from onlinepi_gym.q_factors.pooled.counts import to_mdp


def sample_counts(agent):
    return loop_of(agent).estimator.pool().counts.pairs["count"]


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: gym.make("FrozenLake8x8-v1"), {}),
        (lambda: gym.make("Taxi-v4", is_rainy=True), {}),
        (lambda: gym.make("Blackjack-v1"), {}),
        (lambda: gym.make("OnlinePI/Maintenance-v0"), {}),
        (lambda: gym.make("OnlinePI/FourByThree-v0"), {}),
        (lambda: limited(random_mdp(0, 40, 3, 4)), {"q_factors": Pooled(memory=6)}),
        (lambda: limited(random_mdp(1, 40, 3, 4)), {"simulator": None}),
    ],
)
def test_once_its_updates_are_done_its_values_are_those_of_its_counts(make, options):
    agent = OnlinePIAgent(make(), seed=0, **options).learn(300)
    loop = loop_of(agent)
    pool, n_states, policy = loop.estimator.pool(), loop.context.n_states, loop.context.policy
    while (state := queues.pop(pool.queues, queues.STALE)) != queues.NO_STATE:
        values.update_values(pool, loop.policy.controls, np.array([state]), 10**6)
    learned = to_mdp(pool.counts.used_edges(), np.ones((n_states, loop.context.n_actions), bool))
    expected = evaluate(learned, policy)
    assert np.ptp(expected) > 0
    assert np.allclose(pool.nodes["value"][:n_states], expected, atol=1e-7)

    transitions, rewards = learned.to_arrays(sparse=True)
    ahead = transitions @ np.append(expected, 0)[: transitions.shape[1]]
    q = rewards + learned.gamma * ahead.reshape(rewards.shape)
    for state in range(n_states):
        sampled = np.flatnonzero(sample_counts(agent)[state])
        assert np.allclose(loop.estimator.read(state, sampled).values, q[state, sampled], atol=1e-7)


def coin(mean):
    return [(0.5, 0, mean - 1.0, True), (0.5, 0, mean + 1.0, True)]


def test_an_action_that_is_clearly_behind_gets_a_quarter_of_the_samples():
    env = limited(FiniteMDP.from_outcomes([[coin(0), coin(0), coin(-5)]], gamma=0.9))
    best, tied, behind = sample_counts(OnlinePIAgent(env, seed=0).learn(300))[0]
    assert tied == pytest.approx(best, rel=0.2)
    assert behind == pytest.approx(best / 4, rel=0.2)


def test_samples_go_to_a_close_decision_on_the_policys_path():
    """States 1 and 2 hold the same close decision, but only state 1 is on the way."""
    table = [
        [[(1, 1, 0.0, False)], [(1, 2, -50.0, False)]],
        [coin(0), coin(0.01)],
        [coin(0), coin(0.01)],
    ]
    agent = OnlinePIAgent(
        limited(FiniteMDP.from_outcomes(table, gamma=0.9, initial=[1, 0, 0])), seed=0
    )
    for _ in range(200):
        agent.act(0)
    on_path, off_path = sample_counts(agent).sum(axis=1)[1:3]
    assert on_path > 2 * off_path > 0


def test_a_deterministic_python_simulator_is_soon_left_alone():
    agent = OnlinePIAgent("CliffWalking-v1", simulator="copy", seed=0).learn(2_000)
    calls = agent.simulator_calls
    assert agent.learn(500).simulator_calls - calls < 500 * 3  # Five states a step would take 20.


def large_field(gamma):
    """A table that is large enough for batches, where every step costs."""
    rows = ["S" + "." * 39, *["." * 40] * 38, "." * 39 + "G"]
    options = {"map": rows, "slip": 0.2, "step_reward": -1, "gamma": gamma}
    return gym.make("OnlinePI/Gridworld-v0", **options)


@pytest.mark.parametrize("gamma", [1, 0.99])
def test_batches_of_extra_states_reach_the_optimum(gamma):
    agent = OnlinePIAgent(large_field(gamma), seed=0).learn(2_500)
    assert loop_of(agent).estimator.guide.batch_size() == 3
    assert shortfall(agent) <= 0.01


@pytest.mark.parametrize("make", [lambda: large_field(1), lambda: gym.make("Blackjack-v1")])
def test_a_batch_is_decided_as_each_of_its_states_would_be_and_can_be_traced(make):
    plain, traced = (OnlinePIAgent(make(), seed=0) for _ in range(2))
    plain.learn(60)
    with traced.trace() as trace:
        traced.learn(60)
    assert traced.history == plain.history
    changes = [one for one in trace if one.action != one.old_action]
    assert [one.step for one in changes] == [switch.step for switch in plain.history]
    gains = [one.q_factors[one.action] - one.q_factors[one.old_action] for one in changes]
    assert gains == pytest.approx([switch.gain for switch in plain.history], rel=1e-6, abs=0.2)
    best = [np.nanmax(list(one.q_factors.values())) for one in changes]
    assert [one.q_factors[one.action] for one in changes] == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_run_in_batches_resumes_exactly(seed, tmp_path):
    whole = OnlinePIAgent(large_field(1), seed=seed).learn(80)
    first = OnlinePIAgent(large_field(1), seed=seed).learn(40)
    first.save(tmp_path / "half.zip")
    second = OnlinePIAgent.load(tmp_path / "half.zip", first.env)
    assert second.learn(40, reset_num_timesteps=False).history == whole.history


@pytest.mark.parametrize("step_cost", [1e-2, 1e-7])
def test_no_endless_cycle_is_kept_however_little_a_step_costs(step_cost):
    options = {"map": ["S...", ".H.H", "...H", "H..G"], "slip": 2 / 3, "step_reward": -step_cost}
    env = gym.make("OnlinePI/Gridworld-v0", gamma=1, **options)
    assert shortfall(OnlinePIAgent(env, seed=1).learn(1_000)) <= 0.01
