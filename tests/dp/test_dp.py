import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    COUNTEREXAMPLE,
    STOCK,
    brute_force,
    chain,
    dense_values,
    random_arrays,
    random_mdp,
    stock_model,
)
from quantecon.markov import DiscreteDP

from onlinepi_gym import FiniteMDP, certify, evaluate, solve

METHODS = [
    "auto",
    "policy_iteration",
    "value_iteration",
    "modified_policy_iteration",
    "gauss_seidel",
]


@pytest.mark.parametrize("method", METHODS)
def test_two_states_closed_form(method):
    rows = [[0.75, 0.25], [0.25, 0.75]]
    mdp = FiniteMDP.from_arrays(
        [rows, rows], costs=[[2, 0.5], [1, 3]], gamma=0.9, axes="state,action,next"
    )
    solution = solve(mdp, method)
    assert solution.converged
    assert np.abs(solution.costs - [425 / 58, 445 / 58]).max() <= solution.error_bound < 1e-8
    assert solution.policy.tolist() == [1, 0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", STOCK)
def test_stock_tasks(name, method):
    mdp = stock_model(name)
    solution = solve(mdp, method)
    assert solution.converged
    assert mdp.initial @ solution.values == pytest.approx(STOCK[name], abs=1e-6)
    assert mdp.initial @ evaluate(mdp, solution.policy) == pytest.approx(STOCK[name], abs=1e-6)


@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(METHODS),
    exponent=st.integers(-8, 8),
    gamma=st.sampled_from([0.0, 0.5, 0.99]),
    tol=st.sampled_from([1, 1e-3, 1e-7]),
    most=st.sampled_from([1, 3, 10**6]),
    ends=st.booleans(),
)
def test_the_error_bound_is_true(seed, method, exponent, gamma, tol, most, ends):
    transitions, rewards = random_arrays(seed, 4, 3, ties=seed % 2)
    scale = 10.0**exponent
    rewards = scale * rewards
    if ends:
        rewards[0] = 0
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=gamma, terminal=[0] if ends else None)
    if ends:
        transitions[0] = rewards[0] = 0
    best = brute_force(transitions, rewards, gamma)
    solution = solve(mdp, method, tol * scale, max_iterations=most)
    assert np.abs(solution.values - best).max() <= solution.error_bound + 1e-14 * scale
    assert (best - evaluate(mdp, solution.policy)).max() <= 2 * solution.error_bound + 1e-12 * scale
    assert solution.converged == (solution.error_bound <= tol * scale)
    assert solution.converged or most < 10


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_below_round_off_ends_unconverged(method):
    solution = solve(random_mdp(1), method, tol=1e-30)
    assert not solution.converged
    assert solution.iterations < 1000


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_is_iterated_agrees_with_quantecon(method):
    transitions, rewards = random_arrays(3, 700, 2, 4)
    theirs = DiscreteDP(rewards, transitions, 0.99).solve("policy_iteration")
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.99)
    assert np.allclose(solve(mdp, method).values, theirs.v, rtol=1e-8)
    policy = np.arange(700) % 2
    assert np.allclose(
        evaluate(mdp, policy), dense_values(transitions, rewards, 0.99, policy), 1e-11
    )


def test_tiny_values_far_from_the_reward_still_count():
    mdp = chain(600, gamma=0.9)
    assert solve(mdp).values[0] == pytest.approx(0.9**599, rel=1e-9, abs=0)


def test_certify_the_counterexample():
    mdp = gym.make(COUNTEREXAMPLE).unwrapped.mdp
    assert np.allclose(-evaluate(mdp, [0, 0, 0]), [100 / 19, 90 / 19, 100])
    trap = certify(mdp, [0, 0, 0], states=[0, 1])
    assert (trap.locally_optimal, trap.invariant, trap.globally_optimal) == (True, True, False)
    assert trap.improvable_states.tolist() == [2]
    assert trap.gap_bound >= 100
    assert not certify(mdp, [0, 0, 0], states=[True, False, False]).invariant
    assert not certify(mdp, [0, 0, 0]).locally_optimal
    for policy in [1, 0, 1], [1, 1, 1]:
        assert certify(mdp, policy).globally_optimal


def test_the_gap_bound_is_reached_where_the_same_loss_recurs_at_every_step():
    """One state pays 0 or 3 for ever, so with γ = 1/4 the gap is 3 / (1 − 1/4)."""
    mdp = FiniteMDP.from_arrays(np.ones((1, 2, 1)), [[0, 3]], gamma=0.25)
    assert certify(mdp, [0]).gap_bound == pytest.approx(4)


@given(seed=st.integers(0, 10**6))
def test_certify_follows_definition_2_1(seed):
    transitions, rewards = random_arrays(seed, 4, 2, ties=seed % 2)
    rng = np.random.default_rng(seed)
    policy, inside = rng.integers(2, size=4), rng.random(4) < 0.5
    values = dense_values(transitions, rewards, 0.9, policy)
    restricted = np.where(inside[:, None] | (np.arange(2) == policy[:, None]), rewards, -1e6)
    found = certify(FiniteMDP.from_arrays(transitions, rewards, gamma=0.9), policy, inside)
    best = brute_force(transitions, rewards, 0.9)
    assert found.locally_optimal == np.allclose(brute_force(transitions, restricted, 0.9), values)
    assert found.globally_optimal == np.allclose(best, values)
    assert found.invariant == (transitions[np.arange(4), policy][inside][:, ~inside].sum() == 0)
    assert (best - values).max() <= found.gap_bound + 1e-14


def test_bad_input():
    mdp = FiniteMDP.from_arrays(
        *random_arrays(0, 3, 2), gamma=0.9, action_mask=[[1, 1], [0, 1], [1, 1]]
    )
    for call, message in [
        (lambda: solve(mdp, "value_iteraton"), "Did you mean 'value_iteration'"),
        (lambda: solve(mdp, tol=0), "tol must be"),
        (lambda: evaluate(mdp, [0, 1]), "each of the 3 states"),
        (lambda: evaluate(mdp, [0, 1, 2]), "2 at position 2"),
        (lambda: evaluate(mdp, [0, 1, 0.5]), "0.5 at position 2"),
        (lambda: evaluate(mdp, [0, 0, 0]), "state 1, action 0"),
        (lambda: certify(mdp, [0, 1, 0], [-1]), "states holds -1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="from_env"):
        certify(gym.make("FrozenLake-v1"), [0] * 16)
    with pytest.raises(TypeError, match="an env or an id"):
        solve([1, 2])
