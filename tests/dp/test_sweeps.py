"""The iterative solvers' kernels against plain NumPy, and `solve` against QuantEcon."""

from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import ending_case, random_arrays
from quantecon.markov import DiscreteDP

from onlinepi_gym import FiniteMDP, solve
from onlinepi_gym.dp import sweep_kernels
from onlinepi_gym.dp.sweeps import Sweeper, _room
from onlinepi_gym.mdp.base import sparse_form

seeds = st.integers(0, 10**6)


@given(seed=seeds)
def test_sweeps(seed):
    mdp, transitions, rewards = ending_case(seed)
    rng, rows = np.random.default_rng(seed), Sweeper(mdp).rows
    values, out, policy = rng.normal(size=14), np.empty(14), np.zeros(14, np.int64)
    q = rewards + 0.9 * transitions @ values
    own, leads = _room(14, len(rows.weight)), np.zeros(14)
    changed = sweep_kernels.back_up(rows, 0.9, values, out, policy, leads, np.inf, own, 0, 14)
    assert changed == np.count_nonzero(q.argmax(axis=1))
    assert np.allclose([out, leads], [q.max(axis=1), np.diff(np.sort(q))[:, -1]])

    held = np.full(14, -1)
    sweep_kernels.widest_rows(rows, own.offsets)
    for policy in rng.integers(3, size=(2, 14)):
        sweep_kernels.policy_rows(rows, 0.9, policy, held, own, 0, 14)
        sweep_kernels.apply_policy(own, values, out, 0, 14)
        assert np.allclose(out, q[range(14), policy])

    order = rng.permutation(14).astype(np.int32)
    ordered, boost, swept = _room(42, len(rows.weight)), np.empty(42, np.float32), values[order]
    sweep_kernels.renumber(rows, 0.9, order, order.argsort().astype(np.int32), ordered, boost)
    sweep_kernels.sweep(ordered, boost, 0.0, swept, 0, 0.0)
    for x in order:
        values[x] = 0
        values[x] = (
            (rewards[x] + 0.9 * transitions[x] @ values) / (1 - 0.9 * transitions[x, :, x])
        ).max()
    assert np.allclose(swept, values[order])


@pytest.mark.parametrize(
    ("pairs_in_a_row", "expected"), [(1, [[2], [3, 1, 0]]), (2, [[1], [1, 0]])]
)
def test_each_pair_or_state_is_listed_once_as_a_predecessor(pairs_in_a_row, expected):
    to_0, to_1, ends_in_0 = (1, 0, 0, False), (0.5, 1, 0, False), (0.5, 0, 0, True)
    outcomes = [[[to_1, to_1], [to_1, ends_in_0]], [[to_0], [to_1, to_1]]]
    table = sparse_form(FiniteMDP.from_outcomes(outcomes, gamma=0.9)).table
    into = sweep_kernels.Predecessors(np.zeros(3, np.int64), np.empty(7, np.int64))
    ends = table.offsets[::pairs_in_a_row]
    sweep_kernels.list_predecessors(table, ends, np.empty(2, np.int64), into)
    assert [into.origins[a:b].tolist() for a, b in pairwise(into.offsets)] == expected


@given(seed=seeds)
def test_the_order_is_by_distance_from_the_reward(seed):
    transitions, _ = random_arrays(seed, 14, 2, 1)
    order = Sweeper(FiniteMDP.from_arrays(transitions, np.eye(14)[0], gamma=0.9))._outwards(0.0)
    distance = np.where(np.arange(14), 99, 0)
    for _ in range(14):
        distance = np.minimum(distance, distance[transitions.argmax(axis=2)].min(axis=1) + 1)
    assert sorted(order) == list(range(14))
    assert (np.diff(distance[order]) >= 0).all()


@pytest.mark.parametrize("slip", [0.2, 2 / 3])
@pytest.mark.parametrize("step_reward", [0, -1])
def test_auto_sweeps_a_shuffled_maze_in_order_and_its_bound_is_true(slip, step_reward):
    rng = np.random.default_rng(0)
    cells = rng.choice([".", "#", "H"], (55, 55), p=[0.79, 0.2, 0.01])
    cells[-1, -5:] = "G"
    options = {"map": list(map("".join, cells)), "slip": slip, "step_reward": step_reward}
    transitions, rewards = gym.make("OnlinePI/Gridworld-v0", **options).unwrapped.mdp.to_arrays(
        sparse=True
    )
    order = rng.permutation(len(rewards))
    pairs = np.repeat(order.argsort(), 4), np.tile(range(4), len(order))
    transitions, rewards = transitions[:, order], rewards.ravel()
    found = solve(FiniteMDP.from_pairs(*pairs, transitions, rewards, gamma=0.99), tol=1e-4)
    theirs = DiscreteDP(rewards, transitions, 0.99, *pairs).solve(
        "mpi", epsilon=1e-9, max_iter=10**4
    )
    assert found.method == "gauss_seidel"
    assert np.abs(found.values - theirs.v).max() - 1e-9 <= found.error_bound <= 1e-4


def test_auto_on_a_random_model_stops_by_the_span():
    found = solve(
        gym.make("OnlinePI/Garnet-v0", n_states=3_000, gamma=0.9999).unwrapped.mdp, tol=1e-4
    )
    assert (found.method, found.converged, found.iterations < 20) == (
        "modified_policy_iteration",
        True,
        True,
    )
