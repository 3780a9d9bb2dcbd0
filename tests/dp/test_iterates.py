"""The textbook's iterates, against calculations by hand and QuantEcon's operators."""

from itertools import islice, pairwise

import numpy as np
import pytest
from problems import STOCK, random_arrays, stock_model
from quantecon.markov import DiscreteDP
from typer.testing import CliRunner

from onlinepi_gym import FiniteMDP, iterates, solve
from onlinepi_gym.cli.app import app

GRID = "OnlinePI/SuttonGridworld-v0"
METHODS = ["value_iteration", "policy_iteration", "modified_policy_iteration", "gauss_seidel"]


def test_the_first_iterates_on_suttons_grid():
    first, second = islice(iterates(GRID, "value_iteration"), 2)
    assert first.values[:5].tolist() == [0, 10, 0, 5, 0]
    assert second.values[:5] == pytest.approx([9, 10, 9, 5, 4.5])
    assert first.q_factors.max(axis=1) == pytest.approx(second.values)
    assert next(iterates(GRID, "gauss_seidel")).values[:5] == pytest.approx([0, 10, 9, 5, 4.5])


def test_policy_iteration_on_bertsekass_two_states():
    first, last = iterates("OnlinePI/TwoState-v0", "policy_iteration", [0, 1])
    assert (first.policy.tolist(), last.policy.tolist()) == ([0, 1], [1, 0])
    assert first.costs == pytest.approx([265 / 11, 285 / 11])
    assert last.costs == pytest.approx([425 / 58, 445 / 58])


def test_each_iterate_is_quantecons_operator_on_the_one_before():
    transitions, rewards = random_arrays(0, 8, 3)
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.9)
    theirs, start = DiscreteDP(rewards, transitions, 0.9), np.arange(8.0)
    ours = list(islice(iterates(mdp, "value_iteration", start), 5))
    for before, after in zip([start, *(one.values for one in ours)], ours, strict=False):
        assert np.allclose(after.values, theirs.bellman_operator(before))
        assert np.array_equal(after.policy, theirs.compute_greedy(before))
    for before, after in pairwise(iterates(mdp, "policy_iteration")):
        assert np.array_equal(after.policy, theirs.compute_greedy(before.values))
        assert np.allclose(after.values, theirs.evaluate_policy(after.policy))


@pytest.mark.parametrize("method", METHODS)
def test_the_iterates_end_at_the_optimum(method):
    *_, last = iterates("CliffWalking-v1", method)
    assert last.values[36] == pytest.approx(STOCK["CliffWalking-v1"])
    *_, last = iterates("CliffWalking-v1", method, gamma=1)
    assert last.values == pytest.approx(solve(stock_model("CliffWalking-v1", 1)).values)


@pytest.mark.parametrize(
    ("method", "start", "message"),
    [
        ("value_iteraton", None, "Did you mean 'value_iteration'"),
        ("value_iteration", [0, 1], "each of the 48 states"),
        ("policy_iteration", [0] * 48, "may never end"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_iterate(method, start, message):
    with pytest.raises(ValueError, match=message):
        iterates("CliffWalking-v1", method, start, gamma=1)


def test_the_command_traces_them():
    printed = CliRunner().invoke(app, ["solve", GRID, "--method", "value_iteration", "--trace"])
    assert printed.stdout.splitlines()[1].split()[::2] == ["0", "10", "0", "5", "0"]
    assert "The trace stops after 20 iterates" in printed.stdout


def test_policy_evaluation_of_a_random_policy_gives_suttons_figure():
    """The 4 by 4 grid of Sutton and Barto's figure 4.1, with γ = 1."""

    def outcomes(cell, move):
        row, column = (min(max(part + step, 0), 3) for part, step in zip(cell, move, strict=True))
        return [(1, (row, column), -1, row + column in (0, 6))]

    moves = [(0, -1), (1, 0), (0, 1), (-1, 0)]
    grid = FiniteMDP.from_function(outcomes, start=[(0, 1)], actions=moves, gamma=1)
    uniform = grid.action_mask / grid.action_mask.sum(axis=1, keepdims=True)
    found = list(iterates(grid, "policy_evaluation", policy=uniform))
    top = [grid.state_labels.index((0, column)) for column in (1, 2, 3)]
    assert found[0].values[top].tolist() == [-1, -1, -1]
    assert found[1].values[top].tolist() == [-1.75, -2, -2]
    assert found[-1].values[top] == pytest.approx([-14, -20, -22])
    assert moves[found[-1].policy[top[0]]] == (0, -1)
    assert found[-1].q_factors[top[0]] == pytest.approx([-1, -19, -21, -15])


@pytest.mark.parametrize("policy", [[0, 1], lambda state: state, [[1, 0], [0, 1]]])
def test_policy_evaluation_takes_each_form_of_a_policy_and_a_start(policy):
    """The costs are 2 + 0.9 (0.75 × 4 + 0.25 × 8), and 3 + 0.9 (0.25 × 4 + 0.75 × 8)."""
    first, *_, last = iterates("OnlinePI/TwoState-v0", "policy_evaluation", [-4, -8], policy=policy)
    assert first.costs == pytest.approx([6.5, 9.3])
    assert last.costs == pytest.approx([24.0909, 25.9091], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("policy_evaluation", {}, "needs a policy"),
        ("policy_iteration", {"policy": [0] * 48}, "as start"),
        ("policy_evaluation", {"policy": [0] * 48, "gamma": 1}, "may never end"),
        ("policy_evaluation", {"policy": [0]}, "each of the 48 states"),
    ],
)
def test_policy_evaluation_refuses_at_once(method, options, message):
    with pytest.raises(ValueError, match=message):
        iterates("CliffWalking-v1", method, **options)
