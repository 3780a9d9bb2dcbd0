"""Fixed horizons: backward induction, and the time as part of the state."""

import json

import gymnasium as gym
import numpy as np
import pytest
import quantecon
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from problems import loop_of, random_arrays
from typer.testing import CliRunner

import onlinepi_gym as opi
from onlinepi_gym import FiniteHorizon, FiniteMDP, OnlinePIAgent, SystemEnv, solve_finite_horizon
from onlinepi_gym.cli.app import app


@pytest.mark.filterwarnings("ignore:infinite horizon")
@given(seed=st.integers(0, 10**6), gamma=st.sampled_from([0.5, 1.0]), horizon=st.integers(1, 6))
def test_backward_induction_agrees_with_quantecons(seed, gamma, horizon):
    transitions, rewards = random_arrays(seed, 5, 3)
    last = np.random.default_rng(seed).normal(size=5)
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=gamma, axes="state,action,next")
    theirs = quantecon.markov.DiscreteDP(rewards, transitions, gamma)
    values, policy = quantecon.markov.backward_induction(theirs, horizon, last)
    found = opi.solve_finite_horizon(mdp, horizon, last)
    assert found.values == pytest.approx(values)
    assert np.array_equal(found.policy, policy)


@pytest.mark.parametrize(
    ("name", "steps", "chance"),
    [("FrozenLake-v1", 100, 0.744190), ("FrozenLake8x8-v1", 200, 0.913220)],
)
def test_the_best_chance_of_crossing_a_lake_in_time(name, steps, chance):
    expected = pytest.approx(chance, abs=1e-6)
    assert opi.solve_finite_horizon(name, steps, gamma=1).values[0, 0] == expected
    assert opi.solve(FiniteHorizon(gym.make(name), steps), gamma=1).values[0] == expected


def test_terminal_values_are_costs_in_a_model_of_costs():
    mdp = FiniteMDP.from_arrays(np.ones((1, 1, 1)), costs=[[2.0]], gamma=0.5)
    assert opi.solve_finite_horizon(mdp, 1, [10]).values.tolist() == [[-7], [-10]]
    with pytest.raises(ValueError, match="terminal_values must hold"):
        opi.solve_finite_horizon(mdp, 1, [1, 2])


class Walk(gym.Env):
    """Stay at the start for 1 a step, or walk 6 cells for 10 a step. It ends after 10 steps."""

    observation_space, action_space = spaces.Discrete(7, start=3), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.t = 0
        return 3, {}

    def step(self, action):
        reward = 10.0 if self.x == 6 else float(self.x == 0 and action == 0)
        self.x, self.t = min(self.x + int(action), 6), self.t + 1
        return self.x + 3, reward, self.t >= 10, False, {}


def play(env, agent):
    obs, total, ended = env.reset(seed=0)[0], 0, False
    while not ended:
        obs, reward, ended, _, _ = env.step(agent.predict(obs)[0])
        total += reward
    return total


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("steps", "best"), [(10, 40), (6, 6)])
def test_on_copies_the_policy_depends_on_the_time_left(seed, steps, best):
    agent = OnlinePIAgent(FiniteHorizon(Walk(), steps), seed=seed).learn(100)
    assert play(FiniteHorizon(Walk(), steps), agent) == best


def test_the_warning_about_a_hidden_clock_names_the_wrapper():
    with pytest.warns(UserWarning, match=r"FiniteHorizon\(env, 10\)"):
        OnlinePIAgent(Walk(), seed=0).learn(500)


@pytest.mark.filterwarnings("ignore:.*(unwrapped|not having a spec)")
@pytest.mark.parametrize("make", [Walk, lambda: gym.make("Blackjack-v1").unwrapped])
def test_the_wrapper_passes_the_checker(make):
    check_env(FiniteHorizon(make(), 4), skip_render_check=True)


def test_the_observations_and_the_end():
    env = FiniteHorizon(Walk(), 2)
    assert env.reset()[0] == 0
    assert env.step(1)[:4] == (1 * 7 + 1, 0, False, False)
    assert env.step(1)[:4] == (2 * 7 + 2, 0, True, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    assert FiniteHorizon(gym.make("CartPole-v1"), 5).reset()[0]["time"] == 0
    with pytest.warns(UserWarning, match="max_episode_steps=101"):
        FiniteHorizon(gym.make("FrozenLake-v1"), 101)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exploration", ["guided", "restarts"])
def test_the_table_and_its_masks_are_kept(exploration):
    inner = gym.make("OnlinePI/Inventory-v0", capacity=4)
    options = {"gamma": 1, "q_factors": "exact", "exploration": exploration, "seed": 0}
    agent = OnlinePIAgent(FiniteHorizon(inner, 4), **options).learn(600)
    best = opi.solve_finite_horizon(inner, 4, gamma=1)
    assert agent.certificate().proved
    assert agent.policy_table()["value"] == pytest.approx(best.values.ravel())


def test_taxis_masks_hold_at_every_time():
    taxi = gym.make("Taxi-v4")
    agent = OnlinePIAgent(FiniteHorizon(taxi, 3), seed=0).learn(10)
    masks = loop_of(agent).context.masks
    assert masks[1_000 + 77].tolist() == taxi.unwrapped.action_mask(77).astype(bool).tolist()


@pytest.mark.parametrize("space", [spaces.Discrete(9, start=1), spaces.Box(1, 9, (), np.int64)])
def test_a_system_is_still_simulated_in_batches(space):
    """Each step either earns the stock, or adds 1 to it. In 6 steps, the best total is 12."""
    sizes = []

    def step(x, u, w):
        sizes.append(len(x))
        return np.minimum(x + u, 9), np.where(u == 0, x, 0), False

    def make():
        options = {"observation_space": space, "action_space": spaces.Discrete(2)}
        return FiniteHorizon(SystemEnv(step, None, lambda rng, n: np.ones(n, int), **options), 6)

    agent = OnlinePIAgent(make(), gamma=1, seed=0).learn(200)
    assert max(sizes) > 100
    assert play(make(), agent) == 12


def test_the_envs_heuristic_is_kept():
    env = FiniteHorizon(gym.make("OnlinePI/LostSales-v0", lead_time=2), 10)
    agent = OnlinePIAgent(env, gamma=1, base_policy="env", seed=0).learn(30)
    found = agent.certificate().against_base
    assert loop_of(agent).policy.base.is_quick
    assert found.gain > found.gain_margin


def test_the_commands_take_a_horizon(tmp_path):
    def result(*arguments):
        common = ["--horizon", "120", "--gamma", "1", "--json"]
        done = CliRunner().invoke(app, [*arguments, "FrozenLake-v1", *common])
        assert "time limit" not in done.stderr
        return json.loads(done.stdout)

    best = pytest.approx(opi.solve_finite_horizon("FrozenLake-v1", 120, gamma=1).values[0, 0])
    assert result("solve")["value"] == best
    assert result("run", "--steps", "5")["optimal_value"] == best
    few = ["--agent", "online-pi", "--seeds", "1", "--budget", "50", "--jobs", "1"]
    compared = result("compare", *few, "--out", str(tmp_path))
    assert compared["settings"]["envs"]["FrozenLake-v1"]["optimal_value"] == best


def tank(in_costs=False, gamma=1):
    """Keeping pays the level, and draining lowers it. A full tank cannot be kept."""
    moves, pay = np.eye(3)[[[0, 0], [1, 0], [2, 1]]], np.array([[0, 0], [1, 0], [2, 0]])
    return FiniteMDP.from_arrays(
        moves,
        **{"costs": -pay} if in_costs else {"rewards": pay},
        gamma=gamma,
        axes="state,action,next",
        action_mask=[[True, True], [True, True], [False, True]],
        state_labels=["empty", "half", "full"],
    )


@pytest.mark.parametrize(
    ("in_costs", "given"),
    [
        (False, [0, -np.inf, -np.inf]),
        (False, {"half": -np.inf, "full": -np.inf}),
        (True, {1: np.inf, 2: np.inf}),
    ],
)
def test_a_final_state_can_be_barred(in_costs, given):
    found = solve_finite_horizon(tank(in_costs), 3, given)
    assert found.values[:3].tolist() == [[0, 2, 1], [0, 1, 0], [0, 0, -np.inf]]
    assert found.policy[:, 1:].tolist() == [[0, 1], [0, 1], [1, 1]]


def test_terminal_values_by_label_and_bad_ones():
    assert solve_finite_horizon(tank(), 2, {"empty": 100}).values[0].tolist() == [100, 101, 100]
    assert solve_finite_horizon(tank(gamma=0), 1, [-np.inf] * 3).values[0].tolist() == [0, 1, 0]
    for values, message in ({"ful": 1}, "'full'"), ([0, 0, np.inf], "holds inf"), ([0], "shape"):
        with pytest.raises(ValueError, match=message):
            solve_finite_horizon(tank(), 2, values)
