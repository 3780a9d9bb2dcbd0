"""The built-in problems against published values, maps, and rendering."""

import inspect

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import load_env_creator
from gymnasium.utils.env_checker import check_env
from problems import same_model, shortfall
from quantecon.markov import DiscreteDP
from scipy.stats import poisson

from onlinepi_gym import FiniteMDP, OnlinePIAgent, solve
from onlinepi_gym.mdp.base import sparse_form

IDS = [name for name in gym.registry if name.startswith("OnlinePI/")]


def model(name, **kwargs):
    return gym.make(f"OnlinePI/{name}-v0", **kwargs).unwrapped.mdp


@pytest.mark.parametrize(
    ("name", "gamma", "states", "values", "tolerance"),
    [
        ("Counterexample", 0.9, [0, 1, 2], [0, 0, 0], 1e-9),
        ("TwoState", 0.9, [0, 1], [-425 / 58, -445 / 58], 1e-9),
        ("Forest", 0.9, [0, 1, 2], [26.244, 29.484, 33.484], 1e-9),
        ("SuttonGridworld", 0.9, range(5), [22.0, 24.4, 22.0, 19.4, 17.5], 0.05),
        ("SuttonGridworld", 0.9, range(20, 25), [14.4, 16.0, 14.4, 13.0, 11.7], 0.05),
        ("JacksCarRental", 0.9, [0, 440], [421.414063, 636.989607], 1e-6),
        ("RiverSwim", 0.95, [0], [4.669300], 1e-6),
    ],
)
def test_published_values(name, gamma, states, values, tolerance):
    mdp = model(name)
    assert mdp.gamma == gamma
    assert np.allclose(solve(mdp).values[list(states)], values, rtol=0, atol=tolerance)


def test_inventory_against_a_sum_over_demands():
    demands = np.arange(60)
    chances = poisson.pmf(demands, 3)
    rewards, transitions = np.full((13, 13), -np.inf), np.zeros((13, 13, 13))
    for stock, order in np.argwhere(np.add.outer(range(13), range(13)) <= 12):
        left = stock + order - demands
        costs = 6 * (order > 0) + 2 * order + 0.5 * left.clip(0) + 8 * (-left).clip(0)
        rewards[stock, order] = -chances @ costs
        np.add.at(transitions[stock, order], left.clip(0), chances)
    solution = solve(model("Inventory"))
    assert np.allclose(solution.values, DiscreteDP(rewards, transitions, 0.95).solve().v)
    assert solution.policy.tolist() == [9, 8, 7] + [0] * 10


def test_machine_replacement_against_renewal_theory():
    def cost(threshold):
        """From new: the cost of a cycle over one minus its discount."""
        total, weight = 0, 1
        for level in range(threshold):
            total += weight * 2 * level / (1 - 0.95 * 0.6)
            weight *= 0.95 * 0.4 / (1 - 0.95 * 0.6)
        return (total + weight * 20) / (1 - 0.95 * weight)

    solution = solve(model("MachineReplacement"))
    assert solution.costs[0] == pytest.approx(min(map(cost, range(8))))
    assert solution.policy.argmax() == np.argmin([*map(cost, range(8))]) == 3


def test_garnet_is_seeded_and_has_distinct_successors():
    assert same_model(model("Garnet", seed=1), model("Garnet", seed=1))
    transitions, rewards = model("Garnet", n_states=7, n_actions=2, successors=6).to_arrays()
    assert (np.count_nonzero(transitions, axis=2) == 6).all()
    assert rewards.shape == (7, 2)
    assert (
        sparse_form(model("Garnet", seed=2)).digest != sparse_form(model("Garnet", seed=1)).digest
    )


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("name", IDS)
def test_every_id_passes_the_checker_renders_and_ends(name, monkeypatch):
    env = gym.make(name, render_mode="rgb_array")
    monkeypatch.setitem(env.metadata, "render_fps", 1_000)
    check_env(env.unwrapped)
    assert env.spec.max_episode_steps
    env.reset(seed=0)
    frames = {env.render().tobytes()}
    for _ in range(10):
        if env.step(env.action_space.sample())[2]:
            env.reset()
        frames.add(env.render().tobytes())
    assert len(frames) > 1 or "River" in name or "Forest" in name


@pytest.mark.parametrize(
    "name",
    [
        "TwoState",
        "Forest",
        "RiverSwim",
        "Inventory",
        "MachineReplacement",
        "Gridworld",
        "SuttonGridworld",
        "Garnet",
    ],
)
def test_the_default_agent_solves_it(name):
    assert shortfall(OnlinePIAgent(f"OnlinePI/{name}-v0", seed=0).learn(600)) <= 0.01


def test_text_and_a_human_with_no_display(monkeypatch, capsys):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    env = gym.make("OnlinePI/Gridworld-v0", map=["S.", "#G"], render_mode="human")
    env.reset()
    env.step(2)
    assert capsys.readouterr().out == "@ .\n# G\n\nS @\n# G\n\n"


def test_record_video(tmp_path):
    env = gym.make("OnlinePI/Gridworld-v0", render_mode="rgb_array", max_episode_steps=4)
    with gym.wrappers.RecordVideo(env, tmp_path / "videos", lambda episode: episode == 0) as env:
        OnlinePIAgent(env).learn(5)
    assert [video.stat().st_size > 1_000 for video in tmp_path.glob("videos/*.mp4")] == [True]


def test_a_map_has_walls_slip_and_rewards(tmp_path):
    text = "; A comment.\nGamma = 0,5\nslip: 20%\nstep: -1\n~: -3\np: 7 ends\n\nS~\n#p\n"
    (tmp_path / "map.txt").write_text(text, encoding="utf-16", newline="\r\n")
    env = OnlinePIAgent(str(tmp_path / "map.txt")).env.unwrapped
    assert list(env.mdp.state_labels) == [(0, 0), (0, 1), (1, 1)]
    assert (env.mdp.gamma, env.mdp.initial.tolist()) == (0.5, [1, 0, 0])
    assert env.P[1][1] == [(0.8, 2, 6, True), (0.1, 1, -4, False), (0.1, 0, -1, False)]
    assert same_model(env.mdp, model("Gridworld", map=text))
    plain = model("Gridworld", map=text, slip=0, step_reward=0, rewards={"~": 0}, gamma=0.9)
    assert np.allclose(solve(plain).values, [6.3, 7, 0])
    env.mdp.save(tmp_path / "grid.npz")
    assert FiniteMDP.load(tmp_path / "grid.npz").state_labels == env.mdp.state_labels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S..\n.?G\n", r"line 2, column 2: '\?'"),
        ("\n  S..\n  .G\n", "line 3, column 5: this row has 2 cells"),
        ("S. G\n", "line 1, column 3: ' '"),
        ("slop: 1\nSG", "line 1, column 1.*Did you mean 'slip'"),
        ("slip: 2\nSG", "line 1, column 7: slip must"),
        ("step: much\nSG", "line 1, column 7: 'much' is not a number"),
        ("SG\nslip: 0", "line 2, column 1.*above the rows"),
        ("slip: 0\n", "no rows"),
        ("#G\n", "no cell to walk on"),
    ],
)
def test_a_malformed_map_names_its_line_and_column(text, message):
    with pytest.raises(ValueError, match=message):
        model("Gridworld", map=text)


SIZES = [
    ("Forest", "n_ages"),
    ("JacksCarRental", "max_cars"),
    ("JacksCarRental", "max_move"),
    ("RiverSwim", "length"),
    ("Inventory", "capacity"),
    ("MachineReplacement", "n_levels"),
    ("Garnet", "n_states"),
    ("Garnet", "n_actions"),
    ("Gambler", "goal"),
    ("DeepSea", "size"),
    ("LostSales", "lead_time"),
    ("SpidersAndFlies", "n_spiders"),
    ("SpidersAndFlies", "n_flies"),
    ("SpidersAndFlies", "size"),
]


def test_every_size_parameter_is_listed():
    found = set()
    for env_id in IDS:
        parameters = inspect.signature(load_env_creator(gym.spec(env_id).entry_point)).parameters
        for name, parameter in parameters.items():
            if type(parameter.default) is int and name != "seed":
                found.add((gym.spec(env_id).name, name))
    assert found == set(SIZES)


@pytest.mark.parametrize(("name", "parameter"), SIZES)
def test_a_problem_checks_its_size_first(name, parameter, limits):
    """The limit is lowered so that a missing check fails the test, and not the machine."""
    limits.unpacked_bytes = 10**6
    with pytest.raises(ValueError, match=f"{parameter}=100000.*past the limit"):
        gym.make(f"OnlinePI/{name}-v0", render_mode="ansi", **{parameter: 100_000})


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Forest", {"n_ages": 10**9}),
        ("Gambler", {"goal": 10**6}),
        ("Inventory", {"capacity": 1_000}),
        ("DeepSea", {"size": 2_000}),
        ("Garnet", {"n_states": 10**7}),
        ("Garnet", {"n_states": 10**4, "successors": 10**4}),
        ("Gridworld", {"map": "S" + "." * 2_000_000}),
        ("SpidersAndFlies", {"size": 10**10}),
    ],
)
def test_the_default_limits_refuse_what_is_too_large(name, arguments):
    with pytest.raises(ValueError, match="past the limit"):
        gym.make(f"OnlinePI/{name}-v0", **arguments)


@pytest.mark.parametrize("name", ["Forest", "RiverSwim", "Inventory", "Gambler", "DeepSea"])
def test_a_problem_at_the_limit_is_built(name, limits):
    limits.enumerated_states = model(name).n_states
    model(name)
    limits.enumerated_states -= 1
    with pytest.raises(ValueError, match="The states with"):
        model(name)
