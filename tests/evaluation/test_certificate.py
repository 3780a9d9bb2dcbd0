"""The certificate and the errors claim no more than is known."""

import gymnasium as gym
import numpy as np
import pytest
from problems import COUNTEREXAMPLE, limited, random_mdp, stock_model

from onlinepi_gym import (
    FiniteMDP,
    MonteCarlo,
    OnlinePIAgent,
    evaluate,
    evaluate_average,
    solve,
    solve_average,
)


def true_gaps(agent):
    mdp = FiniteMDP.from_env(agent.env, gamma=agent.gamma)
    gaps = solve(mdp).values - evaluate(mdp, agent.policy)
    return gaps.max(), mdp.initial @ gaps


@pytest.mark.parametrize("steps", [20, 300])
def test_with_a_table_both_gaps_are_exact(steps):
    agent = OnlinePIAgent("Taxi-v4", seed=0).learn(steps)
    found = agent.certificate()
    assert (found.gap_bound, found.start_gap_bound) == pytest.approx(true_gaps(agent), abs=1e-6)
    assert ("is optimal from the start" in str(found)) == (steps == 300)
    assert f"Gap from the start      {found.start_gap_bound:.3g}\n" in repr(found)


def test_the_gap_in_average_reward_is_exact():
    agent = OnlinePIAgent("OnlinePI/Inventory-v0", q_factors="average")
    mdp = agent.env.unwrapped.mdp
    gap = solve_average(mdp).gain - evaluate_average(mdp, agent.policy).gain
    assert agent.certificate().start_gap_bound == pytest.approx(gap)


@pytest.mark.parametrize(
    "options",
    [
        {"simulator": "copy"},
        {"simulator": None},
        {"simulator": "copy", "q_factors": MonteCarlo(16, horizon=5), "exploration": None},
    ],
)
@pytest.mark.parametrize("steps", [0, 1, 60])
def test_thin_evidence_gives_no_bound_and_no_claim(options, steps):
    found = OnlinePIAgent("FrozenLake8x8-v1", seed=0, **options).learn(steps).certificate()
    assert found.gap_bound == found.start_gap_bound == np.inf
    assert (found.globally_optimal, found.stuck, len(found.optimal_states)) == (False, False, 0)


def close_call(seed):
    """Two gambles whose means differ by less than a few hundred samples can show."""
    chances = np.random.default_rng(seed).uniform(0.45, 0.55, 2)
    table = [[[(p, 0, 1.0, True), (1 - p, 0, 0.0, True)] for p in chances]]
    return FiniteMDP.from_outcomes(table, gamma=0.9)


@pytest.mark.parametrize(
    ("make", "steps"), [(close_call, 240), (lambda seed: random_mdp(seed, 4, 2, ties=True), 80)]
)
def test_the_bounds_cover_the_true_gap_and_are_not_idle(make, steps):
    bounds, gaps = [], []
    for seed in range(20):
        agent = OnlinePIAgent(limited(make(seed), 4), simulator="copy", seed=seed).learn(steps)
        found = agent.certificate()
        bounds.append((found.gap_bound, found.start_gap_bound))
        gaps.append(true_gaps(agent))
    bounds, gaps = np.array(bounds), np.array(gaps)
    assert np.isfinite(bounds).all()
    assert gaps.max() > 1e-3 or make is not close_call
    assert (gaps > bounds + 1e-9).any(axis=1).sum() <= 1
    assert np.median(bounds) < (0.15 if make is close_call else 1)


def test_the_cliff_is_certified_on_copies_with_its_assumption():
    agent = OnlinePIAgent("CliffWalking-v1", simulator="copy", seed=0).learn(5_000)
    found = agent.certificate()
    assert (found.globally_optimal, found.proved, found.start_gap_bound) == (True, False, 0)
    assert len(found.optimal_states) == 37
    assert "95% confidence" in str(found)
    assert "still unseen after 50 samples" in str(found)


def test_a_policy_that_is_known_to_be_poor_gets_its_true_gap():
    agent = OnlinePIAgent(COUNTEREXAMPLE, simulator=None, update_policy=False)
    env = agent.env.unwrapped
    for state in [0, 1, 2] * 50:
        for action in 0, 1:
            ((_, reached, reward, _),) = env.P[state][action]
            agent.observe(state, action, reward, reached, False, False)
    found = agent.certificate()
    assert (found.gap_bound, found.globally_optimal) == (pytest.approx(100), False)


def test_a_short_run_with_resets_ahead_is_not_called_stuck():
    mdp = FiniteMDP.from_arrays(
        np.eye(2)[[[0, 0], [1, 1]]], [[0, 0], [0, 1]], gamma=0.5, axes="state,action,next"
    )
    agent = OnlinePIAgent(limited(mdp), q_factors="exact", exploration=None)
    agent.act(0)
    assert not agent.certificate().stuck


@pytest.mark.parametrize("q_factors", ["pooled", "optimistic"])
def test_q_factors_whose_error_is_not_known_show_none(q_factors):
    agent = OnlinePIAgent("FrozenLake-v1", q_factors=q_factors, seed=0).learn(50)
    with agent.trace() as trace:
        agent.learn(5)
    assert np.isnan([error for decision in trace for error in decision.errors.values()]).all()
    assert "±" not in repr(trace)


def test_monte_carlo_errors_cover_the_truth_and_are_not_idle():
    mdp = stock_model("FrozenLake-v1")
    transitions, rewards = mdp.to_arrays()
    policy = solve(mdp).policy
    q = rewards + 0.99 * transitions @ np.append(evaluate(mdp, policy), 0)
    scores = []
    for seed in range(40):
        agent = OnlinePIAgent(
            "FrozenLake-v1",
            q_factors="monte_carlo",
            base_policy=policy,
            update_policy=False,
            seed=seed,
        )
        with agent.trace() as trace:
            agent.act(seed % 5)
        values, errors = list(trace[0].q_factors.values()), list(trace[0].errors.values())
        scores.extend((values - q[seed % 5]) / errors)
    assert np.mean(np.abs(scores) > 1.96) <= 0.05
    assert 0.3 < np.nanstd(scores) < 1.1


def test_returns_that_are_all_alike_do_not_pass_for_exact():
    agent = OnlinePIAgent(gym.make("FrozenLake8x8-v1"), q_factors="monte_carlo", seed=0)
    with agent.trace() as trace:
        agent.learn(1)
    assert np.isnan(list(trace[0].errors.values())).all()
