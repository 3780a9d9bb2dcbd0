"""The variants that plug into the loop, each against an independent answer."""

import itertools
import time

import gymnasium as gym
import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    COUNTEREXAMPLE,
    brute_force,
    drive,
    limited,
    loop_of,
    random_arrays,
    random_mdp,
    replayed,
    shortfall,
    stock_model,
)
from scipy import stats
from stable_baselines3 import PPO
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import (
    FiniteMDP,
    FiniteMDPEnv,
    MonteCarlo,
    OnlinePIAgent,
    Optimistic,
    Parallel,
    Sampled,
    evaluate,
    solve,
)
from onlinepi_gym.agent.parts import agent_arguments
from onlinepi_gym.compare.entrants import read_toml

SPIDERS = "OnlinePI/SpidersAndFlies-v0"
BY_AGENT = {"q_factors": "monte_carlo", "improvement": "agent_by_agent", "exploration": None}


def never_worse(agent, mdp):
    """Proposition 2.1, from each step to the next."""
    steps = [switch.step for switch in agent.history]
    policies = list(replayed(agent, [0] * mdp.n_states))
    kept = [
        policies[0],
        *(p for p, a, b in zip(policies[1:], steps, [*steps[1:], -1], strict=False) if a != b),
    ]
    return all(
        (evaluate(mdp, b) >= evaluate(mdp, a) - 1e-9).all() for a, b in itertools.pairwise(kept)
    )


def test_an_undertrained_ppo_is_taken_as_it_is_and_improved():
    ppo = PPO("MlpPolicy", "FrozenLake-v1", n_steps=64, seed=0).learn(64)
    agent = OnlinePIAgent("FrozenLake-v1", base_policy=ppo, seed=0)
    assert np.array_equal(agent.policy, ppo.predict(np.arange(16), deterministic=True)[0])
    assert shortfall(agent) > 0.5
    assert shortfall(agent.learn(300)) < 1e-9


@given(seed=st.integers(0, 10**6), depth=st.integers(2, 4))
def test_lookahead_is_monotone_and_at_least_as_good_as_the_multistep_plan(seed, depth):
    mdp = random_mdp(seed, 8, 2, ties=seed % 2)
    agent = OnlinePIAgent(FiniteMDPEnv(mdp), q_factors="exact", exploration=None, lookahead=depth)
    transitions, rewards = mdp.to_arrays()
    planned = evaluate(mdp, agent.policy)
    for _ in range(depth):
        planned = (rewards + 0.9 * transitions @ planned).max(axis=1)
    agent.act(0)
    assert evaluate(mdp, agent.policy)[0] >= planned[0] - 1e-9
    assert never_worse(agent.learn(10), mdp)


@pytest.mark.parametrize("q_factors", ["exact", "pooled", "monte_carlo"])
def test_depth_two_escapes_the_counterexample_without_exploration(q_factors):
    agent = OnlinePIAgent(
        COUNTEREXAMPLE, q_factors=q_factors, exploration=None, lookahead=2, seed=0
    ).learn(10)
    assert np.allclose(evaluate(agent.env.unwrapped.mdp, agent.policy), 0)
    assert agent.history[0].cause == "lookahead"


def test_lookahead_on_copies():
    agent = OnlinePIAgent(Corridor(), exploration=None, lookahead=5, seed=0).learn(3)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("FrozenLake8x8-v1", 1_000),
        ("Taxi-v4", 3_000),
        ("OnlinePI/Garnet-v0", 1_000),
        ("OnlinePI/Maintenance-v0", 1_000),
    ],
)
def test_optimistic_q_factors_reach_the_optimum_from_below(name, steps):
    agent = OnlinePIAgent(name, q_factors="optimistic", seed=0).learn(20)
    mdp = FiniteMDP.from_env(agent.env, gamma=agent.gamma)
    own = [agent.q_values(x)[u] for x, u in enumerate(agent.policy)]
    assert (own <= evaluate(mdp, agent.policy) + 1e-9).all()
    assert shortfall(agent.learn(steps)) < 1e-6


def test_an_optimistic_step_touches_few_states_however_many_there_are():
    env = gym.make("OnlinePI/Garnet-v0", n_states=20_000)
    agent = OnlinePIAgent(
        env, q_factors=Optimistic(backups=3), exploration="uniform", seed=0
    ).learn(1)
    assert 0 < np.count_nonzero(loop_of(agent).estimator.to_arrays()["values"]) <= 6


@pytest.mark.parametrize("simulator", ["table", "copy"])
@pytest.mark.parametrize("as_array", [True, False])
def test_truncated_rollouts_with_a_terminal_value(simulator, as_array):
    values = solve(stock_model("FrozenLake-v1", is_slippery=False)).values
    part = MonteCarlo(
        rollouts=16, horizon=2, terminal_value=values if as_array else values.__getitem__
    )
    env = gym.make("FrozenLake-v1", is_slippery=False)
    agent = OnlinePIAgent(env, q_factors=part, simulator=simulator, seed=0).learn(25)
    assert shortfall(agent) < 1e-9
    assert agent.q_values(0).max() == pytest.approx(0.99**5)


@pytest.mark.parametrize("q_factors", ["exact", "pooled", "monte_carlo"])
def test_sampled_improvement_finds_the_best_of_a_thousand_actions(q_factors):
    rng = np.random.default_rng(0)
    transitions, rewards = np.eye(3)[rng.integers(3, size=(3, 1_000))], rng.normal(size=(3, 1_000))
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.5)
    agent = OnlinePIAgent(
        limited(mdp), q_factors=q_factors, improvement="sampled", exploration="uniform", seed=0
    )
    with agent.trace() as trace:
        agent.learn(2_500)
    assert max(len(decision.q_factors) for decision in trace) <= 6
    assert np.allclose(evaluate(mdp, agent.policy), solve(mdp).values)


def test_a_proposer_sees_what_was_tried():
    def climb(context, state, tried):
        best = max(tried, key=tried.get)
        return best + 1 if best + 1 not in tried else best - 1

    mdp = FiniteMDP.from_arrays(np.ones((1, 1_000, 1)), [-abs(np.arange(1_000) - 40)], gamma=0.5)
    agent = OnlinePIAgent(
        FiniteMDPEnv(mdp), q_factors="exact", improvement=Sampled(4, climb), exploration=None
    )
    assert [agent.act(0) for _ in range(12)] == [*range(4, 41, 4), 40, 40]


class Matrix(gym.Env):
    """One joint choice. (1, 1) is the best, but no one agent gains by leaving (0, 0)."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.MultiDiscrete([2, 2, 3])

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, [[1, 0], [0, 5]][action[0]][action[1]] + [0, 2, 1][action[2]], True, False, {}


@pytest.mark.parametrize("q_factors", ["monte_carlo", "pooled"])
def test_the_limit_is_optimal_agent_by_agent_and_not_globally(q_factors):
    agent = OnlinePIAgent(Matrix(), **BY_AGENT | {"q_factors": q_factors}, seed=0).learn(5)
    assert agent.predict(0)[0].tolist() == [0, 0, 1]
    assert (agent.certificate().locally_optimal, agent.certificate().globally_optimal) == (
        True,
        False,
    )
    assert "agent by agent" in str(agent.certificate())
    assert OnlinePIAgent(Matrix(), seed=0).learn(5).predict(0)[0].tolist() == [1, 1, 1]


class Stairs(Matrix):
    """The first agent gains by leaving (0, 0), and the second gains only once it has."""

    def step(self, action):
        return 0, [[1, 0], [2, 5]][action[0]][action[1]] + [0, 2, 1][action[2]], True, False, {}


@pytest.mark.parametrize("q_factors", ["monte_carlo", "pooled"])
def test_each_agent_builds_on_the_choices_of_those_before_it(q_factors):
    agent = OnlinePIAgent(Stairs(), **BY_AGENT | {"q_factors": q_factors}, seed=0).learn(1)
    assert agent.predict(0)[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize("n_spiders", [2, 8, 20])
def test_the_work_grows_linearly_with_the_spiders(n_spiders):
    env = gym.make(SPIDERS, n_spiders=n_spiders)
    agent = OnlinePIAgent(env, base_policy=env.unwrapped.base_policy, **BY_AGENT, seed=0)
    with agent.trace() as trace:
        agent.learn(1)
    assert 4 * n_spiders < len(trace[0].q_factors) <= 5 * n_spiders


def test_compiled_spider_rollouts_follow_the_current_policy_as_the_env_does():
    env = gym.make(SPIDERS, size=4, n_flies=1)
    part = MonteCarlo(rollouts=4_000)
    agent = OnlinePIAgent(
        env,
        base_policy=env.unwrapped.base_policy,
        **BY_AGENT | {"q_factors": part},
        gamma=0.9,
        seed=0,
    ).learn(30)
    start, rng, returns = agent.history[0].state, np.random.default_rng(0), []
    for _ in range(2_000):
        obs, total, weight, ended = np.array(start), 0, 1, False
        while not ended:
            obs, reward, ended = env.unwrapped.simulate(obs, agent.predict(obs)[0], rng)
            total, weight = total + weight * reward, 0.9 * weight
        returns.append(total)
    own = agent.q_values(start)[*agent.predict(np.array(start))[0]]
    assert own == pytest.approx(np.mean(returns), abs=4 * stats.sem(returns))


def test_the_rules_of_the_spiders():
    env = gym.make(SPIDERS, size=3, n_flies=2).unwrapped
    rng = np.random.default_rng(0)
    assert env.base_policy([0, 8, 2, 9]).tolist() == [3, 4]
    assert env.simulate([1, 8, 2, 9], [3, 2], rng)[0].tolist() == [2, 8, 9, 9]
    flies = [env.simulate([0, 3, 4, 9], [1, 0], rng)[0][2] for _ in range(1_000)]
    assert np.allclose(np.bincount(flies)[[1, 4, 5, 7, 9]], 200, atol=45)


def test_eight_spiders_beat_the_greedy_policy():
    env = gym.make(SPIDERS, n_spiders=8)
    greedy = env.unwrapped.base_policy
    options = BY_AGENT | {"q_factors": MonteCarlo(horizon=12)}
    agent = OnlinePIAgent(env, base_policy=greedy, **options, seed=0)

    def capture_time(choose, seed):
        obs, _ = env.reset(seed=seed)
        for step in itertools.count(1):
            obs, _, ended, _, _ = env.step(choose(obs))
            if ended:
                return step

    saved = [capture_time(greedy, seed) - capture_time(agent.act, seed) for seed in range(12)]
    assert np.mean(saved) > 2.2 * stats.sem(saved)


@given(seed=st.integers(0, 10**6))
def test_switches_made_together_keep_proposition_2_1(seed):
    arrays = random_arrays(seed, 5, 3, ties=seed % 2)
    mdp = FiniteMDP.from_arrays(*arrays, gamma=0.9)
    agent = OnlinePIAgent(
        FiniteMDPEnv(mdp), q_factors="exact", exploration="parallel", seed=0
    ).learn(20)
    assert never_worse(agent, mdp)
    assert np.allclose(evaluate(mdp, agent.policy), brute_force(*arrays, 0.9))


def slippery_corridor(x, action, rng):
    x = min(max(x + (2 * action - 1) * (1 if rng.random() < 0.9 else -1), 0), 5)
    return min(x, 4), float(x == 5), x == 5


@pytest.mark.parametrize("simulator", ["table", "copy", slippery_corridor])
def test_the_run_does_not_depend_on_the_workers(simulator):
    def run(workers):
        env = Corridor() if callable(simulator) else gym.make("FrozenLake-v1", desc=["SFF", "FFG"])
        part = MonteCarlo(rollouts=32, horizon=8)
        agent = OnlinePIAgent(
            env, q_factors=part, exploration=Parallel(3, workers), simulator=simulator, seed=0
        ).learn(8)
        return agent.history, agent.simulator_calls

    alone = run(1)
    assert any(switch.cause == "explored" for switch in alone[0])
    assert run(2) == alone
    with joblib.parallel_config(backend="threading" if callable(simulator) else "loky"):
        assert run(3) == alone


@pytest.mark.parametrize(
    "options", [{}, {"q_factors": "monte_carlo", "simulator": "copy"}, {"lookahead": 3}]
)
def test_a_spent_time_budget_leaves_the_visited_state_alone_to_improve(options, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    agent = OnlinePIAgent("OnlinePI/TwoState-v0", time_budget=0.5, gamma=0.5, seed=0, **options)
    drive(agent, agent.env, 1)
    calls = agent.simulator_calls
    with agent.trace() as trace:
        drive(agent, agent.env, 5)
    assert [decision.cause for decision in trace] == ["visited"] * 5
    assert 0 < agent.simulator_calls - calls <= 5 * 2 * 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lookahead": 2, "update_policy": False}, "cannot be combined"),
        ({"lookahead": 2, "improvement": "sampled"}, "cannot be combined"),
        ({"lookahead": 2, "simulator": None}, "cannot be combined"),
        ({"exploration": "parallel"}, "cannot be combined with q_factors='pooled'"),
        ({"q_factors": "approximate", "improvement": "sampled"}, "cannot be combined"),
        ({"improvement": "agent_by_agent"}, "MultiDiscrete"),
        ({"q_factors": "optimistic", "gamma": 1}, "below 1"),
        ({"q_factors": "average"}, "never end"),
        ({"q_factors": MonteCarlo(terminal_value=[0, 1])}, "2 numbers"),
        ({"env": "Blackjack-v1", "exploration": "restarts"}, "needs a table"),
        (
            {
                "env": gym.make(SPIDERS, n_spiders=8),
                "q_factors": "pooled",
                "improvement": "agent_by_agent",
            },
            "monte_carlo",
        ),
    ],
)
def test_what_is_not_supported_is_refused_when_the_agent_is_built(options, message):
    with pytest.raises(ValueError, match=message):
        OnlinePIAgent(**{"env": "FrozenLake-v1"} | options)


@pytest.mark.parametrize(
    "text",
    [
        "lookahead = 2",
        'q_factors = {name = "optimistic", backups = 4}',
        'q_factors = {name = "monte_carlo", horizon = 3, terminal_value = [1, 2, 3]}',
        'q_factors = {name = "pooled", memory = 8}',
        'q_factors = {name = "approximate", refit = 5, value = {name = "Ridge", alpha = 2}}',
        'q_factors = "average"',
        'improvement = {name = "sampled", candidates = 1}',
        'exploration = {name = "restarts", every = 3}',
        'q_factors = "monte_carlo"\nexploration = {name = "parallel", workers = 2}',
    ],
)
def test_each_variant_comes_from_toml_and_goes_on_exactly_from_a_file(text, tmp_path):
    (tmp_path / "agent.toml").write_text(text)
    options = agent_arguments(read_toml(tmp_path / "agent.toml")) | {
        "seed": 0,
        "base_policy": [1, 1, 1],
    }
    whole = OnlinePIAgent("OnlinePI/Forest-v0", **options).learn(40)
    agent = OnlinePIAgent("OnlinePI/Forest-v0", **options).learn(13)
    agent.save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", agent.env).learn(27, reset_num_timesteps=False)
    assert (agent.history, agent.simulator_calls) == (whole.history, whole.simulator_calls)
    assert np.array_equal(agent.q_values(0), whole.q_values(0))
    assert agent.history


def test_a_part_that_holds_code_is_passed_again(tmp_path):
    part = MonteCarlo(horizon=2, terminal_value=float)
    OnlinePIAgent("FrozenLake-v1", q_factors=part, exploration="parallel").save(tmp_path / "agent")
    with pytest.raises(ValueError, match="own q_factors"):
        OnlinePIAgent.load(tmp_path / "agent")
    assert OnlinePIAgent.load(tmp_path / "agent", q_factors=part).predict(0)[0] == 0
