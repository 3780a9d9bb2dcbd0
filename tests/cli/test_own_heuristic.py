"""A user's own system and heuristic, on the command line."""

import json
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from onlinepi_gym.cli.advice import for_the_command_line
from onlinepi_gym.cli.app import app

SHOP = """
import numpy as np
from gymnasium import spaces
from onlinepi_gym import SystemEnv

env = SystemEnv(
    lambda x, u, w: (x, u, False, {"sold": 10 * u}),
    None,
    lambda rng, n: np.zeros((n, 2), int),
    observation_space=spaces.Box(0, 3, (2,), np.int64),
    action_space=spaces.Discrete(4),
    state_names=["stock", "price"],
    gamma=0.5,
)

def one(x):
    return 1

def two(x):
    return 2
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("models").mkdir()
    Path("models/my_shop.py").write_text(SHOP)
    Path("one.toml").write_text('base_policy = "models/my_shop.py:one"')
    yield
    sys.modules.pop("my_shop", None)


def run(arguments, command="run"):
    return CliRunner().invoke(app, [command, "models/my_shop.py:env", *arguments.split()])


def base_value(arguments):
    return json.loads(run(f"{arguments} --json").stdout)["against_base"]["base_value"]


@pytest.mark.parametrize(
    ("arguments", "action"),
    [
        ("", 0),
        ("--base-policy models/my_shop.py:two", 2),
        ("--agent one.toml", 1),
        ("--agent one.toml --base-policy models/my_shop.py:two", 2),
    ],
)
def test_the_run_starts_from_the_heuristic(arguments, action):
    assert base_value(f"--steps 1 {arguments}") == pytest.approx(2 * action, rel=2e-3)


def test_with_no_heuristic_the_output_says_how_to_give_one():
    assert "--base-policy" in run("--steps 1").stdout


def test_a_saved_agent_needs_the_heuristic_only_until_a_fit_replaces_it():
    run("--agent one.toml --steps 1 --save early.zip")
    assert run("--load early.zip").stderr.endswith("Pass it again: --base-policy module:name.\n")
    again = "--load early.zip --base-policy my_shop:one --steps 20 --save late.zip"
    assert base_value(again) == pytest.approx(2, rel=2e-3)
    alone = json.loads(run("--load late.zip --steps 0 --json").stdout)
    assert alone["value"] == pytest.approx(6)
    assert "--base-policy module:name" in alone["certificate"]


def test_a_comparison_takes_the_same_file():
    found = run("--agent one.toml --seeds 1 --budget 1 --time-limit 3 --jobs 1 --json", "compare")
    assert json.loads(found.stdout)["summary"][0]["value"] == 1 + 1 / 2 + 1 / 4


def test_the_report_of_a_large_problem_has_its_pictures_and_its_measures():
    shown = run("--agent one.toml --steps 20 --report run.html --policy policy.csv").stdout
    assert "Mean sold 30 ± 0 a step, against 10 ± 0" in " ".join(shown.split())
    page = Path("run.html").read_text()
    for name in "The policy", "Where it differs", "Learning curve":
        assert f'<img alt="{name}"' in page
    assert ("Gain over the base policy</th>" in page, "slider" in page) == (True, False)
    assert ("sold</th>" in page, "Mean sold" in page) == (True, False)
    assert Path("policy.csv").read_text().splitlines()[0].endswith("stock,price")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("one", "must be named as module:name"),
        ("nowhere:one", "No module named 'nowhere'"),
        ("models/my_shop.py:three", "has no attribute 'three'"),
        ("models/my_shop.py:env", "not a function of the observation"),
        ("env", "The base policy env needs an env that has the attribute base_policy"),
    ],
)
def test_a_wrong_heuristic_is_named(name, message):
    result = run(f"--base-policy {name}")
    assert (result.exit_code, message in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("advice", "line"),
    [
        ("use q_factors='average'.", 'q_factors = "average"'),
        ("Pass simulator=None.", 'simulator = "none"'),
    ],
)
def test_advice_for_python_gets_its_line_of_toml(advice, line):
    assert for_the_command_line(advice).endswith(f"for --agent, in lines such as {line}.")


def test_run_takes_the_long_run_average():
    arguments = ["run", "OnlinePI/RiverSwim-v0", "--average", "--steps", "300"]
    printed = CliRunner().invoke(app, arguments).stdout
    assert "RiverSwim-v0, the long-run average" in printed
    assert "Average reward" in printed
