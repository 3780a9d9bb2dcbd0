"""The pictures of a policy that is asked at every cell of a slice."""

import re

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium import spaces

from onlinepi_gym import (
    Approximate,
    FiniteHorizon,
    OnlinePIAgent,
    SystemEnv,
    plot_policy,
    plot_policy_map,
)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def dice(high=40, **changes):
    """Each part is drawn anew from 10 to 14, but "d" from up to 30. Action 1 pays a − c."""

    def draw(rng, n):
        return rng.integers(10, [15, 15, 15, 31], (n, 4))

    arguments = {
        "step": lambda x, u, w: (w, u * (x[:, 0] - x[:, 2] - 0.5), False),
        "observation_space": spaces.Box(0, high, (4,), np.int64),
        "action_space": spaces.Discrete(2),
        "state_names": ["a", "b", "c", "d"],
        "action_names": ["bet"],
        "gamma": 0.3,
    }
    return SystemEnv(noise=draw, start=draw, **arguments | changes)


def best(x):
    return np.where(x[..., 0] > x[..., 2], 1, 0)


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def cells(ax):
    return ax.images[0].get_array()


def bar(ax):
    return ax.images[0].colorbar.ax


@pytest.fixture(scope="module")
def agent():
    return OnlinePIAgent(
        dice(), q_factors=Approximate(refit=2), base_policy=lambda x: 0, seed=0
    ).learn(7)


def test_the_map_has_predicts_action_in_every_cell(agent):
    calls = agent.simulator_calls
    ax = plot_policy_map(agent, fixed={"b": 11, 3: 20})
    states = [[a, 11, c, 20] for a in range(41) for c in range(41)]
    assert np.array_equal(cells(ax), agent.predict(states)[0].reshape(41, 41))
    assert (ax.get_ylabel(), ax.get_xlabel(), bar(ax).get_ylabel()) == ("a", "c", "bet")
    assert "Held at b = 11, d = 20." in ax.get_title("left")
    rings = ax.collections[0].get_offsets()  # Each stands for two cells by two.
    assert (len(rings), rings.min(), rings.max()) == (9, 10.5, 14.5)
    assert agent.simulator_calls == calls


def test_the_parts_that_matter_are_chosen_and_the_others_are_typical():
    ax = plot_policy(OnlinePIAgent(dice(), base_policy=best))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("a", "c")
    assert ticks(ax.xaxis) == ticks(ax.yaxis) == list(map(str, range(8, 17)))
    assert np.array_equal(cells(ax), np.tri(9, k=-1))
    assert "Held at b = 12, d = 20." in ax.get_title("left")


def test_where_it_differs_from_the_heuristic(agent):
    ax = plot_policy(agent, against_base=True)
    assert ticks(bar(ax).yaxis) == ["=", "0→1"]
    assert (cells(ax)[6, 2], cells(ax)[2, 6]) == (1, 0)  # At a = 14 and c = 10, and the reverse.


def test_many_kinds_of_change_are_drawn_as_differences():
    env = dice(action_space=spaces.Discrete(9), step=lambda x, u, w: (w, -u, False))
    options = {"q_factors": Approximate(refit=2), "seed": 0}
    agent = OnlinePIAgent(env, base_policy=lambda x: x[..., 3] % 9, **options).learn(5)
    ax = plot_policy_map(agent, fixed={0: 12, 1: 12}, against_base=True)
    assert bar(ax).get_ylabel() == "bet, less the base policy's"
    differences = np.array(ticks(bar(ax).yaxis), int)[cells(ax).astype(int)]
    assert differences[12, 10:19].tolist() == [-1, -2, -3, -4, -5, -6, -7, -8, 0]


def test_each_part_of_the_action_has_a_panel_within_the_axes_given():
    parts = {"action_space": spaces.MultiDiscrete([2, 3]), "action_names": ["bet", "raise"]}
    env = dice(step=lambda x, u, w: (w, 0, False), **parts)
    agent = OnlinePIAgent(env, base_policy=lambda x: np.stack([best(x), x[..., 0] % 3], axis=-1))
    figure, (left, right) = plt.subplots(1, 2)
    assert plot_policy(agent, ax=right) is right
    maps = [ax for ax in figure.axes if ax.images]
    assert [bar(ax).get_ylabel() for ax in maps] == ["bet", "raise"]
    assert cells(maps[1])[:3, 0].tolist() == [2, 0, 1]
    assert left.get_position().x1 < right.get_position().x0 < maps[1].get_position().x0


def test_a_state_with_no_allowed_action_stays_empty_and_masks_bind():
    env = dice(high=30, allowed=lambda x: np.c_[x[:, 0] < 20, x[:, 0] < 16])
    found = cells(plot_policy_map(OnlinePIAgent(env, base_policy=lambda x: 1), fixed={2: 9, 3: 9}))
    assert found[:, 0].tolist() == [1] * 16 + [0] * 4 + [None] * 11


def test_one_part_is_a_line():
    env = gym.make("OnlinePI/LostSales-v0", lead_time=1)
    ax = plot_policy(OnlinePIAgent(env, base_policy=lambda x: max(9 - x[0], 0)), against_base=True)
    stock, orders = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) == ("on hand", "order", 2)
    assert np.array_equal(orders, np.maximum(9 - np.array(stock), 0))


def test_floats_on_copies_and_the_parts_of_a_dict():
    agent = OnlinePIAgent("CartPole-v1", base_policy=lambda x: int(x[2] + x[3] > 0), seed=0)
    ax = plot_policy(agent.learn(1))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("observation[2]", "observation[3]")
    assert (cells(ax).shape, cells(ax)[0, 0], cells(ax)[-1, -1]) == ((60, 60), 0, 1)
    timed = OnlinePIAgent(FiniteHorizon(dice(), 4), base_policy=lambda x: x["time"] // 2 % 2)
    assert plot_policy(timed).get_xlabel() == "time"


def test_an_agent_with_no_env_is_drawn_around_its_known_states(agent, tmp_path):
    agent.save(tmp_path / "agent")
    alone = OnlinePIAgent.load(tmp_path / "agent")
    assert plot_policy(alone).get_ylabel() == "a"
    with pytest.raises(ValueError, match="loaded without it"):
        plot_policy(alone, against_base=True)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"e": 1}, "Unknown part of the state 'e'"),
        ({4: 1}, "the positions 0 to 3"),
        ({"b": 41}, "from 0 to 40"),
        ({"b": 1.5}, "cannot be 1.5"),
        ({0: 1, 1: 1, 2: 1}, "needs states of two parts"),
    ],
)
def test_wrong_fixed_values_are_refused(agent, fixed, message):
    with pytest.raises(ValueError, match=message):
        plot_policy_map(agent, fixed=fixed)


def test_a_table_has_another_figure_for_its_base_policy():
    with pytest.raises(ValueError, match="plot_rollout"):
        plot_policy(OnlinePIAgent("FrozenLake-v1"), against_base=True)


def test_the_others_are_not_held_where_the_policy_does_nothing():
    def bets_if_rich(x):
        return np.where(x[..., 3] > 26, best(x), 0)

    agent = OnlinePIAgent(dice(), base_policy=bets_if_rich, q_factors="approximate", seed=0).learn(
        1
    )
    ax = plot_policy_map(agent, names=["c", "a"])
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("c", "a")
    assert cells(ax)[10, 14] == 1 != cells(ax)[14, 10]
    assert int(re.search(r"d = (\d+)", ax.get_title("left"))[1]) > 26
    with pytest.raises(ValueError, match="not fixed"):
        plot_policy_map(agent, names=["c", "a"], fixed={"a": 11})
