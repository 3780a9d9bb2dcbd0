"""Solving by components, against SciPy's components, dense algebra and backward induction."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import random_arrays
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from onlinepi_gym import FiniteHorizon, FiniteMDP, evaluate, solve, solve_finite_horizon
from onlinepi_gym.dp import components, elimination, sweeps
from onlinepi_gym.mdp.base import sparse_form

seeds = st.integers(0, 10**6)


def mostly_forward(seed, n_states=30, n_actions=2):
    """Costs of 0 to 2, a way on to the end from each state, and a few ways back."""
    rng = np.random.default_rng(seed)
    transitions = np.zeros((n_states, n_actions, n_states))
    for x, u in np.ndindex(n_states - 1, n_actions):
        transitions[x, u, rng.integers(x + 1, n_states)] += 0.1 + rng.random()
        transitions[x, u, rng.integers(max(x - 3, 0), x + 2)] += rng.random() * (rng.random() < 0.6)
    transitions[-1, :, -1] = 1
    transitions /= transitions.sum(axis=2, keepdims=True)
    costs = rng.integers(3, size=(n_states, n_actions)).astype(float)
    costs[-1] = 0
    mdp = FiniteMDP.from_arrays(transitions, costs=costs, gamma=1, terminal=[n_states - 1])
    transitions[:, :, -1] = 0
    return mdp, transitions, costs


@given(seed=seeds)
def test_components_are_scipys_and_lead_only_to_earlier_ones(seed):
    mdp, transitions, _ = mostly_forward(seed)
    graph = transitions.sum(axis=1)
    order, starts = components.of_model(sparse_form(mdp).table, 2)
    ours = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[order.argsort()]
    _, theirs = connected_components(graph, connection="strong")
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    origins, targets = graph.nonzero()
    assert (ours[targets] <= ours[origins]).all()
    is_acyclic = components.of_model(sparse_form(mdp).table, 2, stop_at_cycle=True).is_acyclic
    assert is_acyclic == (theirs.max() == 29)


@given(seed=seeds)
def test_elimination_gives_the_dense_solution(seed):
    mdp, transitions, costs = mostly_forward(seed)
    policy = np.random.default_rng(seed).integers(2, size=30)
    pairs = 2 * np.arange(30) + policy
    totals = elimination.evaluate_by_elimination(sparse_form(mdp).table, -costs.ravel(), pairs)
    inverse = np.linalg.inv(np.eye(30) - transitions[range(30), policy])
    assert np.allclose(totals["value"], -inverse @ costs.ravel()[pairs])
    assert np.allclose(totals["steps"], inverse.sum(axis=1))


@given(seed=seeds, eliminates=st.booleans())
def test_the_solution_is_the_linear_programs(seed, eliminates):
    mdp, transitions, costs = mostly_forward(seed)
    constraints = (np.eye(30)[:, None] - transitions).reshape(60, 30)
    expected = linprog(-np.ones(30), constraints, costs.ravel(), bounds=(None, None)).x
    with pytest.MonkeyPatch.context() as patch:
        if not eliminates:
            patch.setattr(elimination, "_MAX_ENTRIES", 0)
        found = solve(mdp)
    assert np.allclose(found.costs, expected, atol=1e-7)
    assert np.abs(evaluate(mdp, found.policy) - found.values).max() <= found.error_bound < 1e-9


def test_the_bound_holds_on_a_long_random_walk():
    """The mean time for a fair walk from x to reach 0 or n is x (n − x)."""
    n = 3_000

    def outcomes(x, _):
        return [(0.5, y, 1.0, y in (0, n)) for y in (x - 1, x + 1)]

    mdp = FiniteMDP.from_function(outcomes, start=[1], actions=["step"], gamma=1)
    found = solve(mdp)
    x = np.array(mdp.state_labels)
    is_inside = (x > 0) & (x < n)
    assert found.converged
    assert np.abs(found.values - x * (n - x))[is_inside].max() <= found.error_bound


@pytest.mark.parametrize("gamma", [1, 0.97])
def test_a_fixed_horizon_takes_one_sweep(gamma):
    found = solve(FiniteHorizon(gym.make("FrozenLake8x8-v1"), 40), gamma=gamma)
    expected = solve_finite_horizon("FrozenLake8x8-v1", 40, gamma=gamma).values
    assert found.iterations == 1
    assert np.abs(found.values - expected.ravel()).max() <= found.error_bound < 1e-12


@pytest.mark.parametrize("method", ["modified_policy_iteration", "gauss_seidel"])
def test_the_result_is_the_same_on_any_number_of_threads(method, monkeypatch):
    mdp = FiniteMDP.from_arrays(*random_arrays(0, 200, 3, 4), gamma=0.99)
    alone = solve(mdp, method)
    monkeypatch.setattr(sweeps, "_OUTCOMES_FOR_A_THREAD", 1)
    monkeypatch.setattr(sweeps, "n_threads", lambda: 3)
    shared = solve(mdp, method)
    assert np.array_equal(shared.values, alone.values)
    assert np.array_equal(shared.policy, alone.policy)
    assert shared.error_bound == alone.error_bound
