"""The agent really learns, on the stock tasks and on problems unlike them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import generate_random_map
from problems import STOCK, chain, limited, random_mdp, replayed, shortfall, stock_model

from onlinepi_gym import FiniteMDP, MonteCarlo, OnlinePIAgent, Pooled, evaluate

BUDGETS = dict(zip(STOCK, [4_000, 50_000, 1_000, 50_000, 10_000], strict=True))


def within_budget(name, seed, budget, **options):
    agent = OnlinePIAgent(name, seed=seed, **options)
    return agent.learn(budget, lambda *_: agent.num_timesteps + agent.simulator_calls < budget)


@pytest.mark.parametrize("name", STOCK)
def test_the_default_agent_needs_few_transitions(name):
    mdp = stock_model(name)
    gaps = [shortfall(within_budget(name, seed, BUDGETS[name]), mdp) for seed in range(5)]
    assert np.median(gaps) <= 0.01


def test_independent_draws_learn_too():
    agent = OnlinePIAgent("FrozenLake-v1", q_factors=Pooled(stratified=False), seed=0)
    assert shortfall(agent.learn(1_000)) <= 0.01


@pytest.mark.parametrize(
    ("make", "steps"),
    [
        (lambda: gym.make("FrozenLake-v1", desc=generate_random_map(10, 0.9, seed=1)), 1_500),
        (lambda: gym.make("Taxi-v4", is_rainy=True), 5_000),
        (lambda: limited(chain(400)), 1_500),
        (lambda: limited(chain(80, gamma=0.9, slip=0.3)), 1_500),
        (lambda: limited(random_mdp(0, 150, 5, 6, gamma=0.99)), 1_500),
    ],
)
def test_other_problems(make, steps):
    assert shortfall(OnlinePIAgent(make(), seed=0).learn(steps)) <= 0.01


def test_a_rare_prize_is_found():
    table = [[[(1, 0, 1.0, True)], [(0.998, 0, 0.0, True), (0.002, 0, 1000.0, True)]]]
    env = limited(FiniteMDP.from_outcomes(table, gamma=0.9))
    assert OnlinePIAgent(env, seed=0).learn(3_000).policy.tolist() == [1]


@pytest.mark.parametrize(
    "options", [{}, {"q_factors": "monte_carlo"}, {"q_factors": "exact"}, {"simulator": None}]
)
def test_the_scale_of_the_rewards_changes_nothing(options):
    def switches(scale):
        agent = OnlinePIAgent(limited(random_mdp(4, 10, scale=scale)), seed=0, **options)
        return [switch[:4] for switch in agent.learn(150).history]

    assert switches(2.0**-27) == switches(1.0) == switches(2.0**27) != []


@pytest.mark.parametrize("name", ["FrozenLake-v1", "CliffWalking-v1", "Taxi-v4"])
def test_monte_carlo_reaches_the_optimum_and_seldom_errs(name):
    agent = OnlinePIAgent(name, q_factors="monte_carlo", seed=0)
    base, mdp = agent.policy, stock_model(name)
    assert shortfall(agent.learn(1_500), mdp) <= 0.01
    values = np.array([evaluate(mdp, policy) for policy in replayed(agent, base)])
    assert (np.diff(values, axis=0).min(axis=1) < -1e-9).mean() <= 0.05


def test_monte_carlo_does_not_switch_on_noise_however_often_it_looks():
    coin = [(0.5, 0, 1.0, True), (0.5, 0, -1.0, True)]
    env = limited(FiniteMDP.from_outcomes([[coin, coin[::-1]]], gamma=0.9))
    part = MonteCarlo(rollouts=16)
    switches = [OnlinePIAgent(env, q_factors=part, seed=s).learn(300).n_switches for s in range(20)]
    assert sum(switches) <= 1


@pytest.mark.parametrize(("name", "steps"), [("FrozenLake-v1", 7_000), ("Taxi-v4", 9_000)])
def test_real_steps_alone(name, steps):
    agents = [OnlinePIAgent(name, simulator=None, seed=seed).learn(steps) for seed in range(3)]
    assert np.median([shortfall(agent) for agent in agents]) <= 0.01
    assert all(agent.simulator_calls == 0 for agent in agents)
    assert not agents[0].certificate().proved


def test_a_goal_near_the_start_of_a_large_model_is_found_as_soon_as_in_a_small_one():
    rows = ["." * 300] * 300
    rows[0], rows[12] = "S" + "." * 299, "." * 12 + "G" + "." * 287
    env = gym.make("OnlinePI/Gridworld-v0", map=rows)
    assert OnlinePIAgent(env, seed=0).learn(300).q_values(0).max() == pytest.approx(0.95**23)
