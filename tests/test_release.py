"""Programs written against the latest release, and the files that it saved, keep working."""

import json
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from interface import describe

from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.agent.saving.older_formats import one_round
from onlinepi_gym.spaces.actions import Actions

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "interface.json").read_text())
FORMAT_1 = json.loads((FIXTURES / "agents-v1" / "expected.json").read_text())
# The schedule and the horizon start anew. An example's value served only a scikit-learn model.
REPLACED_IN_FORMAT_3 = {"header.json", "q/schedule", "q/effects"}
MOVED_IN_FORMAT_3 = {
    "q/network": "q/adopted",
    "q/earlier": "q/examples/0",
    "q/latest": "q/examples/1",
}
MERGED_IN_FORMAT_4 = ("advantages", "is_untried")  # They had two rounds of rollouts.
FORMAT_3 = json.loads((FIXTURES / "agents-v3" / "expected.json").read_text())
FORMAT_2 = json.loads((FIXTURES / "agents-v2" / "expected.json").read_text())


def accepts_old_calls(old, new):
    """Say whether every call that fitted the `old` parameters fits the `new` ones."""

    def positional(parameters):
        return [text.split()[0] for text in parameters if "positional_" in text]

    def required(parameters):
        return {text.split()[0] for text in parameters if not text.endswith("optional")}

    named = {text.split()[0] for text in old if "var_" not in text}
    return (
        named <= {text.split()[0] for text in new}
        and positional(new)[: len(positional(old))] == positional(old)
        and required(new) <= required(old)
    )


def test_every_released_name_argument_flag_and_id_still_exists():
    now = describe()
    assert sorted(RELEASED.keys() - now.keys()) == []
    assert [name for name, old in RELEASED.items() if not accepts_old_calls(old, now[name])] == []


@pytest.mark.parametrize(
    "new",
    [
        ["a positional_or_keyword"],
        ["b positional_or_keyword optional", "a positional_or_keyword"],
        ["a positional_or_keyword", "b keyword_only optional"],
        ["a positional_or_keyword", "b positional_or_keyword"],
    ],
)
def test_a_lost_moved_or_newly_required_argument_is_noticed(new):
    assert not accepts_old_calls(
        ["a positional_or_keyword", "b positional_or_keyword optional"], new
    )


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"q_factors": name}
            for name in ("pooled", "monte_carlo", "exact", "optimistic", "approximate", "average")
        ),
        *({"exploration": name} for name in ("guided", "uniform", "restarts", "none", None)),
        {"exploration": "parallel", "q_factors": "exact"},
        *({"improvement": name} for name in ("best", "first", "sampled")),
        *({"simulator": name} for name in ("auto", "table", "copy", "none", None)),
    ],
    ids=str,
)
def test_every_released_choice_of_a_part_still_runs(options):
    assert OnlinePIAgent("OnlinePI/Forest-v0", **options).learn(3).num_timesteps == 3


@pytest.mark.parametrize("name", FORMAT_1)
def test_an_agent_of_format_1_opens_whole_and_goes_on(name, tmp_path):
    """`expected.json` holds what the release itself said of each agent."""
    expected, path = FORMAT_1[name], FIXTURES / "agents-v1" / f"{name}.zip"
    observations = np.array(expected["observations"])
    OnlinePIAgent.load(path).save(tmp_path / "again")
    for file in path, tmp_path / "again":
        agent = OnlinePIAgent.load(file)
        assert agent.predict(observations)[0].tolist() == expected["actions"]
        assert agent.num_timesteps == expected["steps"]
        assert agent.simulator_calls == expected["simulator_calls"]
        assert agent.n_switches == len(agent.history) == expected["switches"]
        assert json.loads(json.dumps(agent.history[-1])) == expected["last_switch"]

        agent.set_env(expected["env"])
        q_values = agent.q_values(agent.history[-1].state)
        assert np.allclose(q_values, expected["q_values"], equal_nan=True)
        assert agent.learn(25, reset_num_timesteps=False).num_timesteps == expected["steps"] + 25


@pytest.mark.parametrize("name", FORMAT_2)
def test_an_agent_of_format_2_opens_whole_and_goes_on(name, tmp_path):
    """The two networks differ in whether the base policy's action is one of their inputs."""
    expected, path = FORMAT_2[name], FIXTURES / "agents-v2" / f"{name}.zip"
    OnlinePIAgent.load(path).save(tmp_path / "again")
    with np.load(path) as released, np.load(tmp_path / "again.zip") as again:
        for member in set(released) - REPLACED_IN_FORMAT_3:
            folder, _, name = member.rpartition("/")
            if name in MERGED_IN_FORMAT_4:
                assert (
                    again[f"{MOVED_IN_FORMAT_3[folder]}/{name}"].shape == released[member].shape[:2]
                )
            elif folder in MOVED_IN_FORMAT_3 and name != "values":
                assert np.array_equal(
                    again[f"{MOVED_IN_FORMAT_3[folder]}/{name}"], released[member]
                )
            elif folder not in MOVED_IN_FORMAT_3:
                assert np.array_equal(again[member], released[member]), member

    agent = OnlinePIAgent.load(tmp_path / "again", expected["env"])
    assert agent.predict(np.array(expected["observations"]))[0].tolist() == expected["actions"]
    assert agent.num_timesteps == expected["steps"]
    assert agent.simulator_calls == expected["simulator_calls"]
    assert agent.n_switches == len(agent.history) == expected["switches"]
    assert json.loads(json.dumps(agent.fits)) == expected["fits"]
    assert agent.learn(15, reset_num_timesteps=False).num_timesteps == expected["steps"] + 15


def test_a_pooled_agent_of_format_2_keeps_its_q_factors_and_its_history():
    expected = FORMAT_2["pooled"]
    agent = OnlinePIAgent.load(FIXTURES / "agents-v2" / "pooled.zip")
    assert list(agent.history[-1]) == expected["last_switch"]
    assert np.allclose(agent.q_values(agent.history[-1].state), expected["q_values"])


@pytest.mark.parametrize(("version", "name"), [*((3, name) for name in FORMAT_3), (4, "network")])
def test_an_agent_of_format_3_or_4_opens_whole_and_goes_on(version, name, tmp_path):
    folder = FIXTURES / f"agents-v{version}"
    expected = json.loads((folder / "expected.json").read_text())[name]
    path = folder / f"{name}.zip"
    OnlinePIAgent.load(path).save(tmp_path / "again")
    with np.load(path) as released, np.load(tmp_path / "again.zip") as again:
        for member in set(released) - {"header.json", "q/ages"}:  # Copies save no walkers.
            if version == 3 and member.endswith(MERGED_IN_FORMAT_4):
                assert again[member].shape == released[member].shape[:2]
            else:
                assert np.array_equal(again[member], released[member]), member

    agent = OnlinePIAgent.load(path, expected["env"])
    assert agent.predict(np.array(expected["observations"]))[0].tolist() == expected["actions"]
    assert agent.simulator_calls == expected["simulator_calls"]
    assert agent.n_switches == expected["switches"]
    assert json.loads(json.dumps(agent.fits)) == expected["fits"]
    assert agent.learn(3, reset_num_timesteps=False).num_timesteps == expected["steps"] + 3


def test_a_choice_that_lost_the_first_of_two_rounds_stays_behind_those_of_the_second():
    first, second = [0, 5, -9, -1, np.nan], [0, -3, np.nan, np.nan, np.nan]
    found = one_round(np.array([first, second]).T[None], Actions.of(spaces.Discrete(5)))
    assert np.array_equal(found, [[0, -3, -9, -3, np.nan]], equal_nan=True)


def test_an_agent_of_format_3_keeps_its_learned_value():
    expected = FORMAT_3["average"]
    agent = OnlinePIAgent.load(FIXTURES / "agents-v3" / "average.zip", expected["env"])
    assert agent.q_values(expected["q_at"]) == pytest.approx(expected["q_values"], rel=1e-4)
