"""Figures, the trace and the displays show the right numbers, and keep labels as text."""

import io
import itertools
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.bezier import BezierSegment
from matplotlib.patches import Circle
from matplotlib.quiver import Quiver
from PIL import Image
from problems import COUNTEREXAMPLE, random_mdp, replayed
from toy_envs import Corridor

import onlinepi_gym as opi
from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent
from onlinepi_gym.envs.registry import PROBLEMS
from onlinepi_gym.plots import graph, grids

PAPER = {"q_factors": "exact", "exploration": None}


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def test_arrows_values_and_ties(ax):
    assert opi.plot_policy(gym.make("OnlinePI/Gridworld-v0", map=["S.", ".G"]), ax=ax) is ax
    ties, own = (c for c in ax.collections if isinstance(c, Quiver))
    assert np.sign([own.U, own.V]).T.tolist() == [[0, 1], [0, 1], [1, 0]]
    assert (ties.X.tolist(), np.sign(ties.U).tolist()) == ([0], [1])
    assert ax.images[-1].get_array().tolist() == [[0.95, 1], [1, None]]


def test_a_policy_map_has_the_first_part_up(ax):
    env = gym.make("OnlinePI/JacksCarRental-v0", max_cars=6, max_move=2)
    opi.plot_policy_map(env, ax=ax)
    written = {text.get_position()[::-1]: int(text.get_text()) for text in ax.texts}
    mdp = env.unwrapped.mdp
    assert written == dict(zip(mdp.state_labels, opi.solve(mdp).policy - 2, strict=True))


def test_a_policy_map_needs_no_table(ax):
    agent = OnlinePIAgent("Blackjack-v1", seed=0).learn(20)
    opi.plot_policy_map(agent, fixed={2: 0}, ax=ax)
    assert ax.images[0].get_array().count() == sum(state[2] == 0 for state in agent.policy)


def test_the_graph_marks_the_trap(ax):
    opi.plot_graph(COUNTEREXAMPLE, [0, 0, 0], ax=ax)
    circles = [patch for patch in ax.patches if isinstance(patch, Circle)]
    assert [c.get_facecolor()[0] < 1 for c in circles if c.fill] == [True, True, False]
    assert [tuple(c.center) for c in circles if not c.fill] == [tuple(circles[2].center)]


def test_the_staircase_and_the_gap_are_those_of_the_run(ax):
    mdp = random_mdp(0, 5)
    agent = OnlinePIAgent(FiniteMDPEnv(mdp), seed=0, **PAPER).learn(30)
    expected = np.array([opi.evaluate(mdp, policy) for policy in replayed(agent, [0] * 5)])
    lines = opi.plot_values(agent, ax=ax).lines
    assert np.allclose(np.transpose([line.get_ydata() for line in lines])[:-1], expected)
    assert lines[0].get_xdata().tolist() == [0, *(s.step + 1 for s in agent.history), 30]
    gap = opi.plot_gap(agent).lines[0].get_ydata()
    assert np.allclose(gap[:-1], (opi.solve(mdp).values - expected).mean(axis=1))


@pytest.mark.parametrize("q_factors", ["exact", "pooled", "monte_carlo"])
def test_q_factors_have_intervals_where_their_errors_are_known(q_factors, ax):
    agent = OnlinePIAgent("OnlinePI/TwoState-v0", q_factors=q_factors, seed=0).learn(50)
    opi.plot_q_factors(agent, 0, ax=ax)
    assert bool(ax.containers) == (q_factors == "monte_carlo")
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(8.672, abs=0.3)


@pytest.mark.parametrize(
    ("plot", "size", "message"),
    [
        (opi.plot_graph, 500, "too large to draw: 500 states"),
        (opi.plot_values, 3_000, "too large to draw.*states="),
        (opi.plot_policy_map, 5, "two parts"),
    ],
)
def test_what_cannot_be_drawn_says_why(plot, size, message):
    with pytest.raises(ValueError, match=message):
        plot(OnlinePIAgent(gym.make("OnlinePI/Garnet-v0", n_states=size)))


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - {"LostSales", "SpidersAndFlies"}))
def test_every_table_gets_a_picture(name, ax):
    opi.plot_policy(f"OnlinePI/{name}-v0", ax=ax)
    assert ax.has_data()


def test_a_policy_on_a_line(ax):
    opi.plot_policy("OnlinePI/Gambler-v0", ax=ax)
    stakes = dict(zip(*ax.lines[0].get_data(), strict=True))
    values = dict(zip(*ax.figure.axes[1].lines[0].get_data(), strict=True))
    assert (stakes[25], stakes[50], len(stakes)) == (25, 50, 99)
    assert [values[25], values[50], values[75]] == pytest.approx([0.16, 0.4, 0.64])


def test_an_agent_with_no_table_is_drawn_at_the_states_that_it_has_met(ax):
    opi.plot_policy(OnlinePIAgent(Corridor(), seed=0).learn(30), ax=ax)
    assert dict(zip(*ax.lines[0].get_data(), strict=True)) == dict.fromkeys(range(5), 1)
    assert opi.plot_policy(OnlinePIAgent("Blackjack-v1", seed=0).learn(30)).images
    assert opi.plot_policy(OnlinePIAgent("CartPole-v1", seed=0).learn(3)).collections


def test_the_keys_of_a_dict_observation_name_its_parts(ax):
    space = gym.spaces.Dict(column=gym.spaces.Discrete(4), row=gym.spaces.Discrete(4))
    env = gym.wrappers.TransformObservation(
        gym.make("FrozenLake-v1"), lambda cell: {"row": cell // 4, "column": cell % 4}, space
    )
    agent = OnlinePIAgent(env, seed=0).learn(20)
    opi.plot_policy(agent, ax=ax)
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("column", "row")
    title, first, *_ = str(agent.policy).splitlines()
    assert (title.split("  ")[0], first.split("  ")[0]) == ("State (column, row)", "(0, 0)")


def test_the_base_policy_rollout_and_the_optimum():
    """Staying costs 3 and 2, and moving 1 and 2.5."""
    moves = np.eye(2)[[[0, 1], [1, 0]]]
    mdp = FiniteMDP.from_arrays(moves, costs=[[3, 1], [2, 2.5]], gamma=0.9, initial=[1, 0])
    titles = [ax.get_title() for ax in opi.plot_rollout(mdp)]
    plt.close("all")
    assert titles == [
        "Base policy: cost 30 from the start",
        "Rollout: cost 19 from the start",
        "Optimum: cost 17.11 from the start",
    ]


def test_the_two_exits_differ_and_the_graph_has_costs(ax):
    opi.plot_policy("OnlinePI/FourByThree-v0", ax=ax)
    assert {"G\n+1", "H\n−1"} <= {text.get_text() for text in ax.texts}
    assert len({patch.get_facecolor() for patch in ax.patches}) == 2
    texts = {text.get_text() for text in opi.plot_graph(COUNTEREXAMPLE, [0, 0, 0]).texts}
    assert {"loop\ncost 10\nJ = 100", "cross\ncost 0"} <= texts


@pytest.mark.parametrize("arguments", [("OnlinePI/RiverSwim-v0",), (COUNTEREXAMPLE, [0, 0, 0])])
def test_no_two_labels_of_a_graph_collide(arguments):
    ax = opi.plot_graph(*arguments)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    plt.close("all")
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_an_animations_colours_reach_down_to_the_base_policys_values(monkeypatch):
    ranges = set()
    monkeypatch.setattr(grids, "draw_grid", lambda subject, ax, ends, state: ranges.add(ends))
    opi.animate(OnlinePIAgent("CliffWalking-v1", q_factors="exact", seed=0), 3)
    ((low, high),) = ranges
    assert (low, high) == (pytest.approx(-100), -1)


def test_an_animation_is_a_gif_of_the_run(tmp_path):
    agent = OnlinePIAgent("FrozenLake-v1", seed=0)
    animation = opi.animate(agent, 3)
    animation.save(tmp_path / "run.gif")
    assert Image.open(io.BytesIO((tmp_path / "run.gif").read_bytes())).n_frames == 4
    assert agent.history == OnlinePIAgent("FrozenLake-v1", seed=0).learn(3).history
    assert "data:image/gif" in animation._repr_html_()


def test_the_trace_of_a_model_in_costs_is_in_the_papers_notation():
    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors="exact", exploration=lambda context, x: [2])
    with agent.trace() as trace:
        agent.learn(1)
    agent.learn(1)
    assert str(trace).splitlines() == [
        "k = 0, x_k = 1",
        "    Q_μ(1, loop) = 5.263 = J_μ(1)",
        "    Q_μ(1, cross) = 90",
        "    Keep μ(1) = loop, as no control has Q_μ(1, u) < J_μ(1).",
        "  extra state 3",
        "    Q_μ(3, loop) = 100 = J_μ(3)",
        "    Q_μ(3, cross) = 4.263",
        "    Switch μ(3) from loop to cross, as Q_μ(3, cross) = 4.263 < 100 = J_μ(3).",
    ]
    assert trace[0].q_factors == pytest.approx({"loop": -100 / 19, "cross": -90})


def test_tracing_changes_nothing_and_sees_every_switch():
    agent = OnlinePIAgent("FrozenLake-v1", seed=0)
    with agent.trace() as trace:
        agent.learn(30)
    assert agent.history == OnlinePIAgent("FrozenLake-v1", seed=0).learn(30).history
    switches = [(d.step, d.state) for d in trace if d.action != d.old_action]
    assert switches == [switch[:2] for switch in agent.history]


def test_labels_stay_text(ax, tmp_path):
    labels = ["<b>$\\x$", "\x1b[2J"]
    mdp = FiniteMDP.from_arrays(
        [np.eye(2)] * 2,
        [[0, 1]] * 2,
        gamma=0.5,
        axes="state,action,next",
        state_labels=labels,
        action_labels=labels,
    )
    agent = OnlinePIAgent(FiniteMDPEnv(mdp), seed=0)
    with agent.trace() as trace:
        agent.learn(9)
    for shown in mdp, opi.solve(mdp), opi.certify(mdp, [0, 0]), trace:
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
        assert "\x1b" not in repr(shown)
    opi.plot_graph(agent, ax=ax).figure.canvas.draw()
    opi.plot_q_factors(agent, 0)

    mdp.save(tmp_path / "model.npz")
    command = ["run", tmp_path / "model.npz", "--trace", "--report", tmp_path / "run.html"]
    printed = subprocess.run(
        [sys.executable, "-m", "onlinepi_gym", *command], capture_output=True, check=True
    ).stdout
    page = (tmp_path / "run.html").read_text()
    assert (printed.count(b"Step "), page.count("<img"), page.count("<b>")) == (20, 4, 0)


def test_each_label_of_a_graph_is_clear_of_the_other_edges():
    ax = opi.plot_graph(Path(__file__).parents[2] / "envs/machine.csv")
    edges = [
        patch._path_original.vertices for patch in ax.patches if hasattr(patch, "_path_original")
    ]
    curves = [BezierSegment(edge)(np.linspace(0, 1, 200)) for edge in edges]
    labels = [text for text in ax.texts if text.get_bbox_patch() is not None]
    plt.close("all")
    assert len(labels) >= 3
    for label in labels:
        own, other, *_ = sorted(
            np.hypot(*(curve - label.get_position()).T).min() for curve in curves
        )
        assert own < 0.01 < 0.2 < other, label


def test_taxi_is_drawn_as_its_map(ax):
    opi.plot_policy("Taxi-v4", ax=ax)
    assert ax.get_xlabel() == "The passenger is at R, bound for G"
    assert [text.get_position() for text in ax.texts if text.get_text() == "pickup"] == [(0, 0)]


def test_a_label_leaves_the_middle_of_its_edge_only_for_a_crossing():
    edge = np.array([[0.0, 0], [1, 0], [2, 0]])
    assert graph._clearest_point(edge, [], []) == pytest.approx([0.95, 0])
    assert abs(graph._clearest_point(edge, [np.array([[0.95, 0]])], [])[0] - 0.95) >= 0.3
