import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from problems import COUNTEREXAMPLE, STOCK
from typer.testing import CliRunner

from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.cli.app import app

ROOT = Path(__file__).parents[2]


def onlinepi(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def result_of(*arguments):
    outcome = onlinepi(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


@pytest.mark.parametrize("name", STOCK)
def test_the_defaults_solve_the_stock_tasks(name):
    steps = [] if name == "CliffWalking-v1" else ["--steps", 1_500]  # One has the default length.
    result = result_of("run", name, *steps)
    assert result["optimal_value"] == pytest.approx(STOCK[name], abs=1e-6)
    assert result["value"] == pytest.approx(STOCK[name], rel=0.01)


def test_a_run_repeats_and_the_shipped_file_is_the_default_agent():
    run = ("run", "FrozenLake-v1", "--steps", 200)
    same = result_of(*run), result_of(*run, "--agent", ROOT / "agents" / "online-pi.toml")
    assert same[0] | {"seconds": 0} == same[1] | {"seconds": 0}
    assert result_of(*run, "--seed", 1)["simulator_calls"] != same[0]["simulator_calls"]


def test_the_papers_agent_reports_its_local_optimum_in_costs():
    text = onlinepi(
        "run", COUNTEREXAMPLE, "--steps", 50, "--agent", ROOT / "agents/paper.toml"
    ).stdout
    assert "5.26316 from the start" in text
    assert "Optimal cost" in text
    assert "stuck in a local optimum" in text


def test_rollout_is_scored_by_what_it_applies_beside_its_base_policy(tmp_path):
    (tmp_path / "two.csv").write_text(
        "gamma,0.9\nstart,a\nstate,action,next_state,probability,cost\n"
        "a,stay,a,1,3\na,move,b,1,1\nb,stay,b,1,2\nb,move,a,1,2.5"
    )
    run = ("run", tmp_path / "two.csv", "--agent", "rollout", "--steps", 30)
    result = result_of(*run)
    assert (result["base_value"], result["value"]) == pytest.approx((-30, -19))
    assert "Rollout's cost" in onlinepi(*run).stdout
    no_table = onlinepi("run", "Blackjack-v1", "--agent", "rollout", "--steps", 30).stdout
    assert "episodes of this run" in " ".join(no_table.split())


def test_help_cuts_nothing_off():
    commands = onlinepi("--help").stdout.partition("Commands:")[2]
    assert "examples" in commands
    assert "..." not in commands


def test_examples_are_copied_and_a_users_edits_are_kept(tmp_path):
    assert not result_of("examples", tmp_path / "new")["kept"]
    machine = tmp_path / "new/envs/machine.csv"
    assert machine.read_bytes() == (ROOT / "envs/machine.csv").read_bytes()
    assert len(list(tmp_path.glob("new/lessons/*.ipynb"))) == 6
    machine.write_text("mine")
    assert result_of("examples", tmp_path / "new") == {"written": [], "kept": [str(machine)]}
    assert machine.read_text() == "mine"


def test_the_wheel_holds_the_examples_and_the_pages_script(tmp_path):
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    shutil.unpack_archive(wheel, tmp_path / "installed", "zip")
    command = [sys.executable, "-m", "onlinepi_gym", "examples", tmp_path / "copied"]
    subprocess.run(command, cwd=tmp_path / "installed", check=True)
    for folder in "envs", "agents", "docs/lessons":
        expected = {path.name for path in (ROOT / folder).iterdir() if path.is_file()}
        assert {
            path.name for path in (tmp_path / "copied" / Path(folder).name).iterdir()
        } == expected
    assert (tmp_path / "installed/onlinepi_gym/plots/walkthrough/board.js").exists()


def test_solve_takes_gamma_and_env_arguments():
    arguments = ("FrozenLake-v1", "--gamma", 0.5, "-e", "is_slippery=False", "-e", 'desc=["SFG"]')
    assert result_of("solve", *arguments)["values"] == [0.5, 1, 0]
    assert "→ → G" in onlinepi("solve", *arguments).stdout


@pytest.mark.parametrize("path", sorted((ROOT / "envs").glob("*.csv")), ids=lambda path: path.name)
def test_the_example_files_run(path, tmp_path):
    result = result_of("run", path, "--steps", 1_000, "--save", tmp_path / "agent")
    assert result["value"] == pytest.approx(result_of("solve", path)["value"], rel=0.01)
    assert OnlinePIAgent.load(tmp_path / "agent").policy.tolist() == result["policy"]


def test_an_env_without_a_table_is_scored_by_episodes():
    result = result_of("run", "Blackjack-v1", "--steps", 100)
    assert result["optimal_value"] is None
    assert -1 < result["value"] < 0.2


def test_labels_stay_text(tmp_path):
    path = tmp_path / "model.csv"
    path.write_text("state,action,next_state,probability,reward\n[/b]\x1b,[red]x,[/b]\x1b,1,1\n")
    text = onlinepi("solve", path, "--gamma", 0.5).stdout
    assert r"[/b]\x1b" in text
    assert "[red]x" in text


def test_a_printing_env_in_the_users_own_module_leaves_the_json_clean(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import gymnasium as gym\nprint('hello')\n"
        "gym.register('Mine-v0', 'gymnasium.envs.toy_text:FrozenLakeEnv')\n"
    )
    command = [Path(sys.executable).with_name("onlinepi"), "solve", "mine:Mine-v0", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["value"] == pytest.approx(STOCK["FrozenLake-v1"], abs=1e-6)


def test_the_example_script_runs():
    command = [sys.executable, ROOT / "envs" / "ticket_pricing.py"]
    learned, best = subprocess.check_output(command, text=True).splitlines()[-2:]
    assert float(learned.split()[-1]) == pytest.approx(float(best.split()[-1]), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "FrozenLak-v1"], "Did you mean 'FrozenLake-v1'"),
        (["run", "FrozenLake-v1", "--gamma", "2"], "gamma"),
        (["run", "FrozenLake-v1", "--stepz", "2"], "--steps"),
        (["run", "FrozenLake-v1", "-e", "slippery=no"], "is_slippery"),
        (["run", "FrozenLake-v1", "-e", "is_slippery=no"], "true or false"),
        (["run", "FrozenLake-v1", "-e", "slippery"], "KEY=VALUE"),
        (["run", "FrozenLake-v1", "-e", "map_name=9x9"], "9x9"),
        (["run", "FrozenLake-v1", "--agent", "none.toml"], "no file none.toml"),
        (["run", "Pendulum-v1"], "Discreti"),
        (["solve", "FrozenLake-v1", "-e", "success_rate=1.5"], "state 0, action 0"),
        (["solve", "Blackjack-v1"], "no transition table"),
        (["solve", "none.csv"], "no file none.csv"),
        (["solve", ROOT / "envs/machine.csv", "--limit", "file_bytes=10"], "file_bytes = 10"),
    ],
)
def test_errors_are_one_message(arguments, message, limits):
    outcome = onlinepi(*arguments, "--json")
    assert outcome.exit_code != 0
    assert isinstance(outcome.exception, SystemExit)
    assert (outcome.stdout, message in outcome.stderr) == ("", True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('q_factor = "exact"', "Did you mean 'q_factors'"),
        ('[q_factors]\nname = "pooled"\nrolouts = 2', "Did you mean 'rollouts'"),
        ("gamma = ", "not valid TOML"),
    ],
)
def test_a_bad_agent_file_is_named(tmp_path, text, message):
    (tmp_path / "agent.toml").write_text(text)
    error = onlinepi("run", "FrozenLake-v1", "--agent", tmp_path / "agent.toml").stderr
    assert "agent.toml" in error
    assert message in error
