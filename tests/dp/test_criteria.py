"""Shortest-path, semi-Markov and average-reward problems."""

import contextlib
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import COUNTEREXAMPLE, limited, random_arrays, replayed, shortfall, stock_model
from quantecon.markov import DiscreteDP
from scipy.optimize import linprog

from onlinepi_gym import (
    FiniteMDP,
    FiniteMDPEnv,
    OnlinePIAgent,
    certify,
    evaluate,
    evaluate_average,
    solve,
    solve_average,
)


def model(name, **kwargs):
    return gym.make(f"OnlinePI/{name}-v0", **kwargs).unwrapped.mdp


def undiscounted(*states):
    return FiniteMDP.from_outcomes(states, gamma=1)


def test_shortest_path_values():
    taxi = stock_model("Taxi-v4", 1)
    solution = solve(taxi)
    assert solution.converged
    assert taxi.initial @ solution.values == pytest.approx(7.93)
    assert taxi.initial @ evaluate(taxi, solution.policy) == pytest.approx(7.93)
    assert solve(stock_model("FrozenLake-v1", 1)).values[0] == pytest.approx(14 / 17)
    assert np.allclose(solve(model("Gambler")).values[[25, 50, 75]], [0.16, 0.4, 0.64])
    assert solve(model("DeepSea")).values[0] == pytest.approx(0.99)
    grid = [0.812, 0.868, 0.918, 1, 0.762, 0.660, -1, 0.705, 0.655, 0.611, 0.388]
    assert np.allclose(solve(model("FourByThree"), "value_iteration").values, grid, atol=5e-4)


def test_a_policy_that_never_terminates():
    lose, rest, win = [[(1, 0, -1, False)]], [[(1, 1, 0, False)]], [[(1, 2, 1, False)]]
    risk, toll = [[(0.5, 0, 9, False), (0.5, 1, 9, True)]], [[(1, 1, -3, False)]]
    assert evaluate(undiscounted(lose, rest, win, risk, toll), [0] * 5).tolist() == [
        -np.inf,
        0,
        np.inf,
        -np.inf,
        -3,
    ]
    with pytest.raises(ValueError, match="no value at state 0"):
        evaluate(undiscounted([[(1, 1, 1, False)]], [[(1, 0, -1, False)]]), [0, 0])
    found = certify(stock_model("Taxi-v4", 1), [0] * 500)
    assert (found.globally_optimal, found.gap_bound) == (False, np.inf)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ([[(1, 0, -1, False)]], "no policy terminates"),
        ([[(1, 0, 0, True)], [(1, 0, 1e-9, False)]], "gains for ever"),
    ],
)
def test_a_problem_with_no_finite_answer_is_refused(actions, cause):
    for attempt in solve, lambda mdp: OnlinePIAgent(FiniteMDPEnv(mdp)):
        with pytest.raises(ValueError, match=f"no finite answer.*{cause}"):
            attempt(undiscounted(actions))


@given(seed=st.integers(0, 10**6))
def test_shortest_paths_with_free_loops_against_every_policy(seed):
    transitions, rewards = random_arrays(seed, 5, 2, 1 + seed % 2, ties=True)
    rewards = -np.abs(rewards)
    rewards[0] = 0
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=1, terminal=[0])
    transitions[0] = 0
    best = np.full(5, -np.inf)
    for policy in itertools.product(range(2), repeat=5):
        step = np.eye(6)
        step[:5] = np.c_[transitions[range(5), policy], rewards[range(5), policy]]
        long_run = np.linalg.matrix_power(step, 2**30)[:5, 5]
        long_run[long_run < -1e4] = -np.inf
        assert np.allclose(evaluate(mdp, policy), long_run, atol=1e-6)
        best = np.maximum(best, long_run)
    with (
        pytest.raises(ValueError, match="no finite")
        if np.isinf(best).any()
        else contextlib.nullcontext()
    ):
        assert np.allclose(solve(mdp).values, best, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 600),
        ({"q_factors": "exact"}, 100),
        ({"q_factors": "monte_carlo"}, 800),
        ({"simulator": None}, 12_000),
    ],
)
def test_the_agent_solves_taxi_from_a_base_policy_that_never_terminates(options, steps):
    agent = OnlinePIAgent("Taxi-v4", gamma=1, seed=0, **options).learn(steps)
    taxi = stock_model("Taxi-v4", 1)
    starts = taxi.initial > 0
    assert evaluate(taxi, agent.policy)[starts].mean() == pytest.approx(7.93)
    assert agent.gamma == 1


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("OnlinePI/Gambler-v0", 2_000),
        ("OnlinePI/FourByThree-v0", 1_000),
        ("OnlinePI/DeepSea-v0", 1_000),
        ("FrozenLake-v1", 1_000),
        ("FrozenLake8x8-v1", 1_000),
    ],
)
def test_the_default_agent_solves_it_undiscounted(name, steps):
    assert shortfall(OnlinePIAgent(name, gamma=1, seed=0).learn(steps)) <= 0.01


def test_restarts_reach_the_optimum_with_no_extra_states():
    def run(exploration):
        return OnlinePIAgent(
            "CliffWalking-v1", gamma=1, q_factors="exact", exploration=exploration, seed=0
        ).learn(15_000)

    agent = run("restarts")
    assert {switch.cause for switch in agent.history} == {"visited"}
    assert agent.q_values(36).max() == -13
    assert run(None).q_values(36).max() == -np.inf


def maintenance_values(overhauls):
    """By the equations of the definition, for good, worn and broken."""
    g = 0.97
    worn = [g**1.5, 0, 0] if overhauls else [0, 0.7 * g**3, 0.3 * g]
    onward = np.array([[g**4 / 2, g**4 / 2, 0], worn, [g**6, 0, 0]])
    return np.linalg.solve(np.eye(3) - onward, [40, -10 if overhauls else 0.7 * 24 + 0.3 * 5, -30])


@pytest.mark.parametrize("method", ["policy_iteration", "value_iteration", "gauss_seidel"])
def test_a_semi_markov_model_agrees_with_its_equations(method):
    mdp, best = model("Maintenance"), np.maximum(*map(maintenance_values, (False, True)))
    assert np.allclose(solve(mdp, method).values, best)
    assert np.allclose(evaluate(mdp, [0, 0, 2]), maintenance_values(False))
    assert np.allclose(DiscreteDP(*mdp.to_arrays()[::-1], 0.97).solve().v[:3], best)
    assert solve_average(mdp).gain == pytest.approx((80 - 10) / (8 + 1.5))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"q_factors": "exact"},
        {"q_factors": "monte_carlo"},
        {"simulator": "copy"},
        {"simulator": None},
    ],
)
def test_the_agent_discounts_by_duration(options):
    agent = OnlinePIAgent("OnlinePI/Maintenance-v0", seed=0, **options).learn(1_000)
    assert agent.policy.tolist() == [0, 1, 2]
    assert agent.q_values(0)[0] == pytest.approx(maintenance_values(True)[0], rel=0.04)


def test_an_env_of_ones_own_says_that_it_is_semi_markov():
    class Wait(gym.Env):
        observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return 0, {}

        def step(self, action):
            return 0, [3, 2][action], False, False, {"duration": [4, 0.5][action]}

    assert OnlinePIAgent(Wait(), gamma=0.5).learn(9).q_values(0).max() == pytest.approx(6)
    Wait.metadata = {"semi_markov": True}
    Wait.P = [[[(1, 0, 3, False)], [(1, 0, 2, False)]]]  # It shows no durations, so is not used.
    assert OnlinePIAgent(Wait(), gamma=0.5).learn(9).q_values(0).max() == pytest.approx(
        2 / (1 - 0.5**0.5)
    )


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_durations_are_saved_and_checked(suffix, tmp_path):
    model("Maintenance").save(tmp_path / f"model.{suffix}")
    assert np.allclose(
        solve(FiniteMDP.load(tmp_path / f"model.{suffix}")).values, maintenance_values(True)
    )
    with pytest.raises(ValueError, match=r"state 0, action 1.*duration is 0"):
        FiniteMDP.from_arrays(np.ones((1, 2, 1)), [[1, 1]], durations=[[1, 0]], gamma=0.5)


def best_gain(transitions, rewards, durations):
    """The linear program over the long-run frequencies of the pairs."""
    n_states, n_actions = rewards.shape
    balance = np.repeat(np.eye(n_states), n_actions, axis=0) - transitions.reshape(-1, n_states)
    return -linprog(
        -rewards.ravel(), A_eq=[*balance.T, durations.ravel()], b_eq=[0] * n_states + [1]
    ).fun


@given(seed=st.integers(0, 10**6), is_timed=st.booleans())
def test_the_gain_agrees_with_a_linear_program(seed, is_timed):
    transitions, rewards = random_arrays(seed, 5, 3, 3, ties=seed % 2)
    durations = np.random.default_rng(seed).uniform(0.1, 3, (5, 3)) if is_timed else None
    mdp = FiniteMDP.from_arrays(transitions, rewards, durations=durations, gamma=0.5)
    times = durations if is_timed else np.ones((5, 3))
    found = solve_average(mdp)
    assert found.gain == pytest.approx(best_gain(transitions, rewards, times), abs=1e-7)
    assert np.allclose(
        (rewards - found.gain * times + transitions @ found.bias).max(axis=1), found.bias
    )
    agent = OnlinePIAgent(limited(mdp), q_factors="average", seed=0).learn(5)
    gains = [evaluate_average(mdp, policy).gain for policy in replayed(agent, [0] * 5)]
    assert (np.diff(gains) >= -1e-9).all()
    assert gains[-1] == pytest.approx(found.gain)
    assert agent.certificate().globally_optimal


def test_a_multichain_model_is_explained():
    apart = FiniteMDP.from_arrays(np.eye(2)[:, None], [1, 2], gamma=0.5)
    with pytest.raises(ValueError, match=r"multichain.*never reach each other"):
        solve_average(apart)
    with pytest.raises(ValueError, match=r"multichain.*'1' and '3'"):
        OnlinePIAgent(COUNTEREXAMPLE, q_factors="average")
    assert solve_average(model("Counterexample", stay_cost=-1)).gain == 1


def test_classes_are_joined_through_the_one_that_all_can_reach():
    a, b = [[(1, 0, 1, False)], [(1, 1, 0, False)]], [[(1, 1, 0, False)], [(1, 2, -1, False)]]
    assert solve_average(undiscounted(a, b, [[(1, 1, 11, False)]])).gain == 5
    with pytest.raises(ValueError, match="multichain"):
        solve_average(undiscounted(a, b, [[(1, 1, 2, False)]]))
