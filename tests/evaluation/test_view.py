"""The view of an agent changes nothing, and a report solves its model once."""

import gymnasium as gym
import numpy as np
import pytest
from comparing import last, quick
from fork import Fork, fork_agent
from gymnasium import spaces
from typer.testing import CliRunner

from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.agent.agent import view_of
from onlinepi_gym.cli.app import app
from onlinepi_gym.dp import solvers


@pytest.mark.parametrize(
    "command",
    [
        "run FrozenLake-v1 --steps 5",
        "run FrozenLake-v1 --steps 5 --agent online-pi-real",
        "run OnlinePI/Maintenance-v0 --steps 5",
        "run OnlinePI/FourByThree-v0 --steps 5",
        "solve OnlinePI/FourByThree-v0 --trace",
    ],
)
def test_a_report_solves_its_model_once(command, tmp_path, monkeypatch):
    solved = []
    start = solvers._start
    monkeypatch.setattr(solvers, "_start", lambda *given: solved.append(given) or start(*given))
    result = CliRunner().invoke(app, [*command.split(), "--report", str(tmp_path / "page.html")])
    assert result.exit_code == 0
    assert len(solved) == 1


def test_the_values_of_the_past_policies():
    """The switch at step 0 takes the start from 11 to 14, and first shows at step 1."""
    steps, values = view_of(fork_agent("table", q_factors="exact").learn(3)).past_values()
    assert steps.tolist() == [0, 1, 4]
    assert values[:, 0].tolist() == [11, 14, 14]


@pytest.mark.parametrize("env", ["FrozenLake-v1", "Blackjack-v1"])
def test_reading_an_agent_leaves_its_run_as_it_is(env):
    options = {"q_factors": "monte_carlo", "exploration": None, "seed": 0}
    read, unread = (OnlinePIAgent(env, **options).learn(5) for _ in range(2))
    view = view_of(read)
    key = view.known_states()[0][0]
    assert view.paths(key, view.estimate(key).actions)
    assert view.player(applies_rollout=True).policy.choose(view.coder.stack([key]), None).size == 1
    for agent in read, unread:
        agent.learn(20, reset_num_timesteps=False)
    assert (read.history, read.simulator_calls) == (unread.history, unread.simulator_calls)


def test_a_score_is_of_what_predict_does_where_a_mask_forbids_the_policys_action():
    """Without action 1, the best is worth 11, and the first allowed one 3."""
    env = gym.wrappers.TransformAction(Fork(), lambda action: 2 - action, Fork.action_space)
    agent = OnlinePIAgent(env, gamma=0.5, seed=0).learn(20)
    policy, masks = view_of(agent).player(applies_rollout=False).policy, np.array([[1, 0, 1]], bool)
    assert policy.choose(np.array([0]), None).tolist() == [1]
    assert policy.choose(np.array([0]), masks).tolist() == [2]


def test_sb3_is_scored_in_a_space_that_the_agent_itself_does_not_take():
    space = spaces.OneOf([spaces.Discrete(5), spaces.Discrete(2)])
    env = gym.wrappers.TransformObservation(Fork(), lambda x: (0, x), space)
    assert last(quick(env, "a2c", budget=10, gamma=0.5), "a2c")["value"] in (3, 11, 14)
