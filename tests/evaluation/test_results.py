"""Results that leave the program, and the forms in which `solve` and `evaluate` take a problem."""

import csv
import json
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import onlinepi_gym as opi
from onlinepi_gym import FiniteHorizon, FiniteMDP, FiniteMDPEnv, OnlinePIAgent
from onlinepi_gym.cli.app import app

LABELS = ["=1+1", "-2", "@x", "März, 1"]


def labelled():
    costs = [[1, 2]] * 4
    stay = np.array([np.eye(4)] * 2)
    return FiniteMDP.from_arrays(
        stay, costs=costs, gamma=0.5, state_labels=LABELS, action_labels=["keep", "+sell"]
    )


def command(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def test_a_table_has_labels_and_goes_into_pandas():
    expected = {"state": LABELS, "action": ["keep"] * 4, "value": [-2] * 4, "cost": [2] * 4}
    for source in opi.solve(labelled()), OnlinePIAgent(FiniteMDPEnv(labelled())):
        assert pd.DataFrame(source.policy_table()).to_dict("list") == expected
    staged = opi.solve_finite_horizon(labelled(), 2).policy_table()
    assert (staged["time"], staged["cost"]) == ([0] * 4 + [1] * 4, [1.5] * 4 + [1] * 4)


def test_the_csv_is_safe_in_a_spreadsheet(tmp_path):
    agent = OnlinePIAgent(FiniteMDPEnv(labelled()), base_policy=[1] * 4)
    agent.policy_table().to_csv(tmp_path / "policy.csv")
    rows = list(csv.reader((tmp_path / "policy.csv").read_text("utf-8-sig").splitlines()))
    assert rows[1] == ["'=1+1", "'+sell", "-4.0", "4.0"]
    assert [row[0].lstrip("'") for row in rows[1:]] == LABELS
    assert not any(row[0][0] in "=+-@" for row in rows)


def test_without_a_table_the_values_are_estimates_with_errors():
    part = opi.MonteCarlo(rollouts=32)
    agent = OnlinePIAgent("Blackjack-v1", q_factors=part, exploration=None, seed=0).learn(20)
    table = pd.DataFrame(agent.policy_table()).dropna()
    assert len(table) > 5
    assert table["value"].abs().max() <= 1
    assert (table["standard_error"] > 0).any()
    assert all(agent.policy[row.state] == row.action for row in table.itertuples())


def test_the_commands_write_a_policy_and_go_on_from_a_saved_agent(tmp_path):
    saved, file = tmp_path / "agent.zip", tmp_path / "policy.csv"
    best = command("solve", "FrozenLake-v1", "--policy", file)
    assert pd.read_csv(file)["value"].tolist() == pytest.approx(best["values"])
    first = command("run", "FrozenLake-v1", "--steps", 30, "--gamma", 0.9, "--save", saved)
    again = command("run", "FrozenLake-v1", "--load", saved, "--steps", 0, "--policy", file)
    assert (again["policy"], again["gamma"]) == (first["policy"], 0.9)
    assert pd.read_csv(file)["value"][0] == pytest.approx(first["value"])
    assert command("run", "FrozenLake-v1", "--load", saved, "--steps", 5)["real_steps"] == 35
    refused = CliRunner().invoke(app, ["run", "FrozenLake-v1", "--load", str(saved), "--seed", "1"])
    assert "leave out" in refused.stderr


def test_the_papers_agent_and_the_version():
    result = command("run", "OnlinePI/Counterexample-v0", "--agent", "paper", "--steps", 20)
    assert result["value"] < result["optimal_value"]
    assert opi.__version__ in CliRunner().invoke(app, ["--version"]).stdout


def test_an_env_that_is_not_registered():
    name = "gymnasium.envs.toy_text:FrozenLakeEnv"
    assert command("solve", name, "-e", "is_slippery=false")["value"] == pytest.approx(0.99**5)
    refused = CliRunner().invoke(app, ["solve", "fractions:Fraction"])
    assert "not a Gymnasium env" in refused.stderr


def test_arrows_fall_back_to_ascii():
    done = subprocess.run(
        [sys.executable, "-m", "onlinepi_gym", "solve", "FrozenLake-v1"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert b"< ^ ^ ^" in done.stdout
    assert b"gamma = 0.99" in done.stdout
    assert b"?" not in done.stdout


def test_solve_and_evaluate_take_an_env_or_an_id_and_any_policy():
    best = opi.solve("FrozenLake-v1")
    assert best.values[0] == pytest.approx(0.542026, abs=1e-6)
    agent = OnlinePIAgent("FrozenLake-v1", base_policy=best.policy)
    for policy in best.policy, lambda x: best.policy[x], agent, np.eye(4)[best.policy]:
        assert opi.evaluate(gym.make("FrozenLake-v1"), policy) == pytest.approx(best.values)
    with pytest.raises(ValueError, match="The policy at state 0"):
        opi.evaluate("FrozenLake-v1", lambda x: 7)


def test_the_random_policy_on_sutton_and_bartos_gridworld():
    """Their figure 3.2 gives the first row."""
    values = opi.evaluate("OnlinePI/SuttonGridworld-v0", np.full((25, 4), 0.25))
    assert values[:5].round(1).tolist() == [3.3, 8.8, 4.4, 5.3, 1.5]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0.5, 0.4], "do not sum to 1"),
        ([1.5, -0.5], "negative"),
        ([np.nan, 1], "NaN"),
        ([0.5, 0.5], "forbidden"),
        ([1, 0, 0], "shape"),
    ],
)
def test_bad_probabilities(row, message):
    mdp = FiniteMDP.from_arrays(np.ones((1, 2, 1)), [[1, -np.inf]], gamma=0.5)
    with pytest.raises(ValueError, match=message):
        opi.evaluate(mdp, [row])


@pytest.mark.parametrize("q_factors", ["approximate", "monte_carlo"])
def test_the_table_of_a_total_reward_from_rollouts(q_factors):
    """Every step pays 2, so a state is worth twice the steps that are left."""
    env = gym.wrappers.TransformReward(gym.make("OnlinePI/Forest-v0"), lambda reward: 2.0)
    agent = OnlinePIAgent(FiniteHorizon(env, 3), gamma=1, q_factors=q_factors, seed=0).learn(3)
    values = np.array(agent.policy_table()["value"])
    assert np.unique(values[~np.isnan(values)].round(6)).tolist() == [2, 4, 6]
