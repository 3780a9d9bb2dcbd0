"""Comparisons: honest accounting, exact scores, statistics, and long runs."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from comparing import LAKE, last, quick, wait_for
from problems import COUNTEREXAMPLE, STOCK, random_mdp
from stable_baselines3 import DQN
from toy_envs import Corridor

from onlinepi_gym import Comparison, FiniteMDP, OnlinePIAgent, evaluate
from onlinepi_gym.compare.statistics import summarise

ROOT = Path(__file__).parents[2]


def test_a_miniature_comparison_with_the_real_sb3(tmp_path):
    given = {
        "online-pi": "simulator",
        "online-pi-real": "real steps",
        "online-pi-mc": "simulator",
        "online-pi-exact": "matrices",
        "rollout": "simulator",
        **dict.fromkeys(["q-learning", "dqn", "ppo", "maskable-ppo"], "real steps"),
    }
    found = quick(LAKE, list(given), budget=1_101, out=tmp_path)
    assert not found.failures
    assert {row["agent"]: row["given"] for row in found.summary} == given
    assert [row["agent"] for row in found.summary if row["masks"]] == ["maskable-ppo"]
    for agent in given:
        end = last(found, agent)
        assert end["optimal_value"] == pytest.approx(STOCK[LAKE], abs=1e-6)
        assert (end["simulator_calls"] > 0) == (given[agent] == "simulator")
        assert end["transitions"] == 1_101 or given[agent] == "simulator"
    assert last(found, "online-pi-exact")["return"] == pytest.approx(0.7402, abs=1e-4)
    with (tmp_path / "results.csv").open() as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == [
            r["value"] for r in found.rows
        ]
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"]
    assert Comparison.load(tmp_path).rows == found.rows


def test_our_agent_stops_within_one_step_of_the_budget_and_is_scored_exactly():
    end = last(quick("Taxi-v4", budget=900), "online-pi")
    agent = OnlinePIAgent("Taxi-v4", seed=0).learn(end["real_steps"] - 1)
    assert agent.num_timesteps + agent.simulator_calls < 900 <= end["transitions"]
    agent.learn(1, reset_num_timesteps=False)
    assert agent.simulator_calls == end["simulator_calls"]
    mdp = FiniteMDP.from_env(agent.env, gamma=0.99)
    assert end["value"] == pytest.approx(mdp.initial @ evaluate(mdp, agent.policy))


def test_dqn_is_the_one_that_sb3_trains_alone():
    options = {"learning_rate": 1e-3, "target_update_interval": 50}
    found = quick("OnlinePI/Garnet-v0", {"mine": {"algorithm": "dqn", **options}}, budget=400)
    env = gym.make("OnlinePI/Garnet-v0")
    policy = (
        DQN("MlpPolicy", env, gamma=0.95, seed=0, **options)
        .learn(400)
        .predict(np.arange(100), deterministic=True)[0]
    )
    mdp = env.unwrapped.mdp
    assert last(found, "mine")["value"] == pytest.approx(mdp.initial @ evaluate(mdp, policy))


def test_q_learning_reaches_the_optimum_and_rollout_takes_one_step_towards_it():
    assert last(quick("CliffWalking-v1", "q-learning", budget=30_000), "q-learning")[
        "value"
    ] == pytest.approx(STOCK["CliffWalking-v1"])
    mdp = random_mdp(1, 8)
    transitions, rewards = mdp.to_arrays()
    improved = (rewards + 0.9 * transitions @ evaluate(mdp, [0] * 8)).argmax(axis=1)
    agents = {"rollout": {"update_policy": False, "q_factors": "exact"}}
    assert last(quick(mdp, agents), "rollout")["value"] == pytest.approx(
        mdp.initial @ evaluate(mdp, improved)
    )


def test_an_env_with_no_table_is_scored_by_episodes():
    found = quick(
        {"corridor": Corridor, "cards": "Blackjack-v1"},
        ["online-pi", "ppo"],
        budget=60,
        time_limit=8,
    )
    assert not found.failures
    row = found.summary[0]
    assert (row["value"], row["return"], row["within"]) == (pytest.approx(0.99**4), 1, None)


def test_time_in_evaluation_is_not_training_time(monkeypatch):
    clock = [0.0]

    def slow(*arguments):
        clock[0] += 100
        return evaluate(*arguments)

    monkeypatch.setattr("onlinepi_gym.evaluation.exact.evaluate", slow)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    end = last(quick(), "online-pi")
    assert (end["seconds"], end["evaluation_seconds"]) == (0, clock[0]) != (0, 0)


def test_statistics_count_runs_that_never_arrive_or_do_not_stay():
    def run(*values):
        fixed = dict.fromkeys(
            ["simulator_calls", "return", "evaluation_seconds", "compile_seconds"], 0
        )
        rows = [
            fixed | {"real_steps": 10 * i, "seconds": i, "value": v} for i, v in enumerate(values)
        ]
        return {"env": "e", "agent": "a", "given": "", "masks": False, "checkpoints": rows}

    about = {"optimal_value": 1.0, "unit": 1.0}
    runs = [run(0, 1, 1, 1, 1), run(0, 1, 0.98, 1, 1), run(0, 0, 0.995, 1, 1), run(0, 1, 1, 1, 0.2)]
    row = summarise(runs, about)
    assert (row["within"], row["is_bound"], row["transitions_to_1pct"], row["value"]) == (
        3,
        False,
        25,
        1,
    )
    assert 10 <= row["transitions_to_1pct_low"] < 25 < row["transitions_to_1pct_high"] <= 40
    row = summarise([*runs[1:], run(0, 0, 0, 0, 0)], about)
    assert (row["within"], row["is_bound"], row["transitions_to_1pct"]) == (2, True, 35)


def scaled(factor):
    return lambda: gym.wrappers.TransformReward(Corridor(), lambda reward: factor * reward)


def test_only_the_same_settings_reuse_a_run(tmp_path, no_pictures):
    def new_runs(*arguments, **options):
        before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*")}
        assert not quick(
            *arguments, **{"budget": 20, "time_limit": 6} | options, out=tmp_path
        ).failures
        return sum(path.stat().st_mtime_ns != before.get(path) for path in tmp_path.glob("runs/*"))

    assert [new_runs(), new_runs(), new_runs(seeds=3)] == [1, 0, 2]
    for change in [
        {"budget": 21},
        {"gamma": 0.9},
        {"time_limit": 7},
        {"env_kwargs": {"is_slippery": False}},
    ]:
        assert new_runs(**change) == 1
    assert new_runs(LAKE, {"online-pi": {"improvement": "first"}}) == 1
    assert [new_runs({"e": random_mdp(seed)}) for seed in (0, 1, 0)] == [1, 1, 0]
    assert [new_runs({"e": scaled(factor)}) for factor in (1, 2, 1)] == [1, 1, 0]
    for policies in [partial(min, 0), partial(min, 1)], [bool, np.sign]:
        assert [new_runs(LAKE, {"a": {"base_policy": policy}}) for policy in policies] == [1, 1]
    for path in tmp_path.glob("runs/*"):
        path.write_text(path.read_text()[:-9])
    assert new_runs() == 1


class Broken(Corridor):
    def step(self, action):
        raise RuntimeError("the belt snapped")


class Fatal(Corridor):
    def step(self, action):
        os._exit(1)


def test_a_run_that_fails_or_kills_its_process_is_reported_and_the_rest_go_on():
    found = quick(
        {"fatal": Fatal, "broken": Broken, "fine": Corridor},
        "q-learning",
        budget=9,
        jobs=2,
        time_limit=5,
    )
    assert [(run["env"], run["error"]) for run in found.failures] == [
        ("fatal", "Its worker process died."),
        ("broken", "RuntimeError: the belt snapped"),
    ]
    assert [row["env"] for row in found.summary] == ["fine"]


def test_names_stay_text(tmp_path):
    name = "=<script>$x^$</script>"
    quick({name: COUNTEREXAMPLE}, {name: "online-pi"}, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "range of the optimal" in page or "largest cost" in page
    assert (tmp_path / "results.csv").read_text().splitlines()[1].startswith(f"'{name},'{name}")


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ("dqm", "Did you mean 'dqn'"),
        ({"a": {"algorithm": "dqn", "learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"a": {"gamma": 0.5}}, "sets gamma"),
        (["ppo", "ppo"], "Two agents"),
        ([], "at least one"),
    ],
)
def test_bad_agents(agents, message):
    with pytest.raises(ValueError, match=message):
        quick(LAKE, agents)


def test_without_sb3_the_message_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ValueError, match=r"pip install 'onlinepi-gym\[sb3\]'"):
        quick(LAKE, "dqn")


def test_every_shipped_agent_file_runs():
    files = {path.stem: path for path in ROOT.glob("agents/*.toml")}
    spiders = "OnlinePI/SpidersAndFlies-v0", str(files.pop("many-agents"))
    assert not quick(*spiders, budget=5, time_limit=2).failures
    assert not quick(LAKE, sorted(map(str, files.values())), budget=5).failures


def test_values_that_are_all_infinite_still_make_a_report(tmp_path):
    found = quick("CliffWalking-v1", "q-learning", gamma=1, seeds=2, budget=3, out=tmp_path)
    assert Comparison.load(tmp_path).summary[0]["value"] == found.summary[0]["value"] == -np.inf
    assert "<img" in (tmp_path / "report.html").read_text()


def test_a_foreign_or_newer_folder_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="would be overwritten"):
        quick(out=tmp_path)
    (tmp_path / "settings.json").write_text(
        json.dumps({"format": "onlinepi_gym comparison", "version": 9})
    )
    with pytest.raises(ValueError, match="version 9"):
        quick(out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_comparison_of_format_1_opens_whole(tmp_path):
    found = Comparison.load(
        shutil.copytree(ROOT / "tests/fixtures/comparison-v1", tmp_path / "old")
    )
    assert [(row["agent"], row["runs"]) for row in found.summary] == [
        ("online-pi-exact", 2),
        ("q-learning", 2),
    ]
    assert found.summary[0]["value"] == pytest.approx(STOCK[LAKE], abs=1e-6)
    found.save(tmp_path / "new")
    assert Comparison.load(tmp_path / "new").rows == found.rows
    assert "online-pi-exact" in str(found)


def test_a_comparison_of_format_2_opens_whole():
    found = Comparison.load(ROOT / "tests/fixtures/comparison-v2")
    (row,) = found.summary
    assert (found.settings["seconds"], found.settings["budget"]) == (1.5, None)
    assert (row["value"], row["value_error"]) == pytest.approx((-45 * 1.99, 2.0), abs=4)


def test_the_command_resumes_after_a_kill(tmp_path):
    command = [sys.executable, "-m", "onlinepi_gym", "compare", LAKE, "--agent", "q-learning"]
    command += ["--seeds", "4", "--budget", "10000", "--jobs", "1", "--out", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: list(tmp_path.glob("runs/*.json")))
        process.kill()
    kept = {path: path.read_bytes() for path in tmp_path.glob("runs/*.json")}
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert result["summary"][0]["runs"] == 4
    assert kept == {path: path.read_bytes() for path in kept}


def test_a_baseline_discounts_by_duration_or_is_refused():
    found = quick("OnlinePI/Maintenance-v0", ["q-learning", "dqn"], budget=3_000)
    assert found.summary[0]["within"] == 1
    assert "semi-Markov" in found.failures[0]["error"]
