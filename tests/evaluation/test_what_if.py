"""Named parts, and Q-factors and values at states that were never visited."""

import io
import itertools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from problems import random_mdp

from onlinepi_gym import (
    FiniteHorizon,
    FiniteMDPEnv,
    OnlinePIAgent,
    SystemEnv,
    evaluate,
    plot_q_factors,
)

NAMES = {"state_names": ["stock", "price"], "action_names": ["sell"]}


def shop(noise=0.0, **changes):
    """A sale pays the price, which never changes. The real env has no stock, and stays so."""

    def step(x, sell, w):
        return x - np.c_[sell, 0 * sell], sell * x[:, 1] + noise * w, False

    arguments = {
        "step": step,
        "noise": lambda rng, n: rng.normal(size=n),
        "start": lambda rng, n: np.tile([0, 1], (n, 1)),
        "observation_space": spaces.Box(0, 9, (2,), np.int64),
        "action_space": spaces.Discrete(2),
        "allowed": lambda x: np.c_[x[:, 1] < 9, (x[:, 0] > 0) & (x[:, 1] < 9)],
        "gamma": 0.5,
    }
    return SystemEnv(**arguments | NAMES | changes)


def seller(env=None, **options):
    return OnlinePIAgent(env or shop(), base_policy=lambda x: 1, seed=0, **options)


KINDS = pytest.mark.parametrize("q_factors", ["approximate", "monte_carlo", "pooled"])


@KINDS
def test_q_factors_at_a_state_that_was_never_visited(q_factors):
    """Two units at the price 4 are worth 4 + 2, or half as much after a wait."""
    agent = seller(q_factors=q_factors)
    assert agent.q_values([2, 4]) == pytest.approx([3, 6])
    assert agent.q_values([0, 4]).tolist() == [0, -np.inf]
    assert agent.q_values([2, 9]).tolist() == [-np.inf, -np.inf]
    assert (len(agent.policy), agent.simulator_calls) == (0, 0)
    with pytest.raises(ValueError, match=r"\(2, 10\) is outside the space"):
        agent.q_values([2, 10])


def test_the_actions_meet_the_same_noise_and_the_figure_shows_what_is_left():
    agent = seller(shop(noise=10))
    wait, sell = agent.q_values([2, 4])
    assert (sell - wait, sell) == (pytest.approx(3), pytest.approx(6, abs=1.2))
    ax = plot_q_factors(agent, [2, 4])
    assert (ax.get_title("left"), ax.get_ylabel()) == ("State (stock=2, price=4)", "sell")
    assert "95% intervals" in ax.get_xlabel()


@KINDS
def test_a_table_at_the_states_given(q_factors):
    table = seller(q_factors=q_factors).policy_table([(3, 8), (0, 2), (3, 8), (1, 9)])
    assert (table["stock"], table["price"]) == ([3, 0, 3, 1], [8, 2, 8, 9])
    assert table["sell"][:3] == table["action"][:3] == [1, 0, 1]
    assert table["value"] == pytest.approx([14, 0, 14, np.nan], nan_ok=True)


def test_a_values_standard_error():
    """Noise of size 3 at each step gives a return the variance 9 / (1 − 1/4)."""
    table = seller(shop(noise=3)).policy_table([(1, 4)])
    assert table["standard_error"] == pytest.approx([np.sqrt(12 / 1_000)], rel=0.1)


@pytest.mark.parametrize(
    "states",
    [
        np.array([[1, 3], [1, 4]]),
        itertools.product([1], [3, 4]),
        pd.DataFrame({"price": [3, 4], "note": "text", "stock": 1}),
    ],
)
def test_the_states_may_come_in_any_usual_form(states):
    assert seller().policy_table(states)["state"] == [(1, 3), (1, 4)]


def test_no_states_one_state_and_wrong_states():
    agent = seller()
    assert agent.policy_table([])["stock"] == []
    assert agent.policy_table(np.array([1, 3]))["value"] == [3]
    with pytest.raises(ValueError, match="takes a list of observations"):
        agent.policy_table([1, 3])


def test_a_state_that_the_system_refuses_does_not_spoil_the_others():
    agent = seller(shop(allowed=None, step=lambda x, u, w: (x * [1, 2] % 11, x[:, 0], False)))
    with pytest.warns(UserWarning, match="1 of the states get no value.*outside the space"):
        table = agent.policy_table([(1, 0), (1, 5), (2, 0)])
    assert table["value"] == pytest.approx([2, np.nan, 4], rel=2e-3, nan_ok=True)


def test_many_joint_actions_are_varied_one_part_at_a_time():
    env = shop(
        step=lambda x, u, w: (x, u.sum(axis=1), True),
        action_space=spaces.MultiDiscrete([11] * 3),
        allowed=None,
        action_names=None,
    )
    q = OnlinePIAgent(env, base_policy=lambda x: (1, 2, 3)).q_values([5, 5])
    assert (q[1, 2, 3], q[1, 10, 3], np.count_nonzero(~np.isnan(q))) == (6, 14, 31)


def test_relative_values_for_the_long_run_average():
    """The state is drawn anew at each step, and pays its number. So h(x) is x less a constant."""
    env = SystemEnv(
        lambda x, u, w: (w, x - u, False),
        lambda rng, n: rng.integers(9, size=n),
        lambda rng, n: np.zeros(n, int),
        observation_space=spaces.Discrete(10),
        action_space=spaces.Discrete(2),
    )
    agent = OnlinePIAgent(env, q_factors="average", seed=0)
    assert np.isnan(agent.q_values(9)).all()
    low, high = agent.learn(12).policy_table([1, 9])["value"]
    assert (high - low, abs(high) < 10) == (pytest.approx(8, abs=1), True)
    assert np.diff(agent.q_values(9)) == pytest.approx(-1, abs=1e-3)


def test_asking_leaves_the_run_as_it_is():
    def run(asks):
        agent = OnlinePIAgent("OnlinePI/LostSales-v0", gamma=0.8, base_policy="env", seed=0).learn(
            5
        )
        if asks:
            agent.q_values([9, 1, 2, 3])
            agent.policy_table([[9, 1, 2, 3]])
        agent.learn(5, reset_num_timesteps=False)
        return agent.fits, agent.simulator_calls, dict(agent.policy)

    assert run(asks=True) == run(asks=False)


def test_rows_of_a_model_and_of_an_ordinary_env():
    agent = OnlinePIAgent(FiniteMDPEnv(mdp := random_mdp(0)), seed=0).learn(20)
    assert agent.policy_table([4, 1])["value"] == evaluate(mdp, agent.policy)[[4, 1]].tolist()
    table = OnlinePIAgent("Blackjack-v1", base_policy=lambda obs: 1).policy_table([(12, 3, 0)])
    assert (table["action"], np.isnan(table["value"]).all()) == ([1], True)


def test_the_names_are_in_the_table_the_trace_and_the_saved_agent(tmp_path):
    agent, file = seller(shop(start=lambda rng, n: np.tile([1, 4], (n, 1)))), io.BytesIO()
    with agent.trace() as trace:
        agent.learn(1)
    assert trace[0].state == (1, 4)
    for words in "at state (stock=1, price=4)", "Q((1, 4), sell=0)", "Keep sell=1":
        assert words in str(trace)
    assert repr(agent.policy).startswith("State (stock, price)  Action (sell)")
    agent.save(file)
    loaded = OnlinePIAgent.load(file, base_policy=lambda x: 1)
    loaded.policy_table().to_csv(tmp_path / "policy.csv")
    columns = "state action value standard_error stock price sell"
    assert list(pd.read_csv(tmp_path / "policy.csv")) == columns.split()


def test_the_names_follow_the_wrappers():
    def columns(env):
        return list(OnlinePIAgent(env, q_factors="pooled").policy_table())[4:]

    assert columns(FiniteHorizon(shop(), 3)) == ["stock", "price", "time", "sell"]
    swapped = gym.wrappers.TransformObservation(shop(), np.flip, spaces.MultiDiscrete([10, 10]))
    assert columns(swapped) == ["sell"]
    assert columns(gym.make_vec("OnlinePI/LostSales-v0", 2, lead_time=1)) == ["on hand", "order"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"state_names": ["stock"]}, "state_names needs one name for each part.*has 2 parts"),
        ({"state_names": "ab"}, "state_names needs"),
        ({"state_names": ["stock", 2]}, "state_names needs"),
        ({"action_names": ["wait", "sell"]}, r"Discrete\(2\) has 1 part"),
        ({"action_names": ["stock"]}, "'stock' would head two columns"),
        ({"state_names": ["stock", "value"]}, "'value' would head two columns"),
    ],
)
def test_wrong_names_are_refused(names, message):
    with pytest.raises(ValueError, match=message):
        shop(**names)


def test_predict_takes_a_data_frame_and_a_table_prints_as_one():
    agent = seller()
    frame = pd.DataFrame({"price": [3, 0], "stock": [0, 3]})
    assert agent.predict(frame)[0].tolist() == [0, 1]
    titles, first, _ = str(agent.policy_table(frame)).splitlines()
    assert titles.split()[-3:] == ["stock", "price", "sell"]
    assert first.split()[-3:] == ["0", "3", "0"]
