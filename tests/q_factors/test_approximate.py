"""Approximate Q-factors, the test of a fit, and the safety of a user's heuristic."""

import json
import runpy
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from problems import loop_of
from typer.testing import CliRunner

from onlinepi_gym import Approximate, OnlinePIAgent, Pooled, SystemEnv, plot_learning_curve
from onlinepi_gym.cli.app import app
from onlinepi_gym.plots import style

ROOT = Path(__file__).parents[2]
exact_cost = runpy.run_path(str(ROOT / "benchmarks" / "lost_sales_cost.py"))["exact_cost"]
POINTS = np.random.default_rng(0).uniform(-1, 1, (500, 2))


def lost_sales(**options):
    return gym.make("OnlinePI/LostSales-v0", lead_time=2, **options)


def cost(agent, lead_time=2, penalty=9):
    return exact_cost(lambda x: agent.predict(x)[0], lead_time, penalty, "poisson")


def contexts(reward, action_space=None, **options):
    """Each state is a fresh point in a square, so the best action is that of the best reward."""

    def draw(rng, n):
        return rng.uniform(-1, 1, (n, 2))

    return SystemEnv(
        lambda x, u, w: (w, reward(x, u), False),
        draw,
        draw,
        observation_space=spaces.Box(-1, 1, (2,), np.float64),
        action_space=action_space or spaces.Discrete(2),
        gamma=0.5,
        **options,
    )


def same_signs(x):
    return np.where(x[..., 0] * x[..., 1] > 0, 1, 0)


def guess_the_signs(x, u):
    return np.where(u == same_signs(x), 1.0, 0.0)


@pytest.fixture(scope="module")
def improved():
    return OnlinePIAgent(lost_sales(), base_policy="env", seed=0).learn(80)


def test_it_comes_close_to_zipkins_optimum(improved):
    assert cost(OnlinePIAgent(lost_sales(), base_policy="env")) == pytest.approx(6.316, abs=1e-3)
    assert 6.093 < cost(improved) < 6.094 * 1.005


def test_it_needs_no_heuristic():
    assert cost(OnlinePIAgent(lost_sales(), seed=0).learn(90)) < 6.094 * 1.01


def test_the_default_policy_is_not_linear():
    agent = OnlinePIAgent(contexts(guess_the_signs), seed=0).learn(80)
    assert np.mean(agent.predict(POINTS)[0] == same_signs(POINTS)) > 0.95


def test_a_fit_that_is_worse_is_never_adopted():
    part = Approximate(policy="LogisticRegression", refit=20)
    env = contexts(guess_the_signs)
    agent = OnlinePIAgent(env, base_policy=same_signs, q_factors=part, seed=0).learn(90)
    assert [fit.is_adopted for fit in agent.fits] == [False] * 4
    assert np.array_equal(agent.predict(POINTS)[0], same_signs(POINTS))


def test_a_heuristic_that_is_hard_to_imitate_is_improved_where_it_is_wrong():
    def stripes(x):
        return np.floor(50 * x[..., 0]).astype(int) % 2

    def heuristic(x):
        return np.where(x[..., 1] > 0.5, 0, stripes(x))

    def best(x):
        return np.where(x[..., 1] > 0.5, 1, stripes(x))

    env = contexts(lambda x, u: np.where(u == best(x), 1.0, 0.0))
    agent = OnlinePIAgent(env, base_policy=heuristic, seed=0).learn(150)
    assert np.mean(agent.predict(POINTS)[0] == best(POINTS)) > 0.97


def test_the_horizon_reaches_a_late_effect():
    """Action 1 costs 1 now, and pays 3 after 60 steps."""

    def step(x, u, w):
        time, has_invested = x.T
        has_invested = np.where(time == 0, u, has_invested)
        reward = np.where(time == 60, 3 * has_invested, 0) - np.where(time == 0, u, 0)
        return np.c_[time + 1, has_invested], reward + w, time == 60

    env = SystemEnv(
        step,
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: np.zeros((n, 2), int),
        observation_space=spaces.MultiDiscrete([62, 2]),
        action_space=spaces.Discrete(2),
    )
    agent = OnlinePIAgent(env, gamma=0.99, seed=0).learn(150)
    assert agent.predict(np.array([0, 0]))[0] == 1
    assert agent.act(*env.reset()) == 1


def test_masks_bind_in_rollouts_in_act_and_in_predict():
    def reward(x, u):
        assert (x[u == 2, 0] > 0).all()
        return u

    env = contexts(reward, spaces.Discrete(3), allowed=lambda x: x[:, :1] > [-2, -2, 0])
    agent = OnlinePIAgent(env, seed=0).learn(40)
    assert np.array_equal(agent.predict(POINTS)[0], np.where(POINTS[:, 0] > 0, 2, 1))


def test_predict_warns_if_it_has_no_mask(tmp_path):
    env = contexts(lambda x, u: u, allowed=lambda x: x[:, :1] > [-2, 0])
    OnlinePIAgent(env, seed=0).learn(40).save(tmp_path / "agent")
    with pytest.warns(UserWarning, match="may name a forbidden action"):
        OnlinePIAgent.load(tmp_path / "agent").predict(POINTS)


def test_plain_rollout_on_a_system_improves_on_the_heuristic():
    env = lost_sales()
    agent = OnlinePIAgent(env, base_policy=lambda x: 0 * x[..., 0], update_policy=False, seed=0)
    assert agent.act(*env.reset(seed=0)) > 0


def test_many_agents_are_improved_one_at_a_time():
    def wanted(x):
        return np.where(np.tile(x, 10) > 0, 2, 1)

    env = contexts(lambda x, u: (u == wanted(x)).sum(axis=1), spaces.MultiDiscrete([3] * 20))
    agent = OnlinePIAgent(env, seed=0).learn(35)
    assert np.mean(agent.predict(POINTS)[0] == wanted(POINTS)) > 0.95


def test_the_run_does_not_depend_on_the_threads():
    one, two, again = (
        OnlinePIAgent(lost_sales(), base_policy="env", q_factors=Approximate(workers=n), seed=0)
        for n in (1, 2, 2)
    )
    assert one.learn(12).fits == two.learn(12).fits == again.learn(12).fits != []


def test_a_saved_agent_predicts_and_goes_on_exactly(improved, tmp_path):
    first = OnlinePIAgent(lost_sales(), base_policy="env", seed=0).learn(50)
    first.save(tmp_path / "agent")
    states = np.argwhere(np.ones((10, 8)))
    masks = np.arange(21) <= 20 - states.sum(axis=1, keepdims=True)
    alone = OnlinePIAgent.load(tmp_path / "agent")
    assert np.array_equal(alone.predict(states, action_masks=masks)[0], first.predict(states)[0])
    loaded = OnlinePIAgent.load(tmp_path / "agent", first.env)
    assert np.array_equal(loaded.predict(states)[0], first.predict(states)[0])
    assert loaded.learn(30, reset_num_timesteps=False).fits == improved.fits


def test_without_its_env_an_agent_says_when_it_needs_the_envs_base_policy(tmp_path):
    OnlinePIAgent(lost_sales(), base_policy="env").save(tmp_path / "agent")
    with pytest.raises(ValueError, match="loaded without an env"):
        OnlinePIAgent.load(tmp_path / "agent").predict(np.array([1, 1]))


def test_a_heuristic_is_called_on_batches_only_if_that_gives_the_same():
    def wrong_on_a_batch(x):
        return np.where(x[..., 0] > 0, 1, 0) if x.ndim == 1 else np.zeros(len(x), int)

    for heuristic, is_quick in (same_signs, True), (wrong_on_a_batch, False):
        base = loop_of(OnlinePIAgent(contexts(guess_the_signs), base_policy=heuristic)).policy.base
        assert base.choose(POINTS, None).tolist() == [heuristic(x) for x in POINTS]
        assert base.is_quick == is_quick


def test_what_it_keeps_stops_growing_when_no_state_recurs(monkeypatch):
    for module in "live.problem", "q_factors.approximate":
        monkeypatch.setattr(f"onlinepi_gym.{module}.STATES_WITH_A_FIT", 200)
    part = Approximate(horizon=1, rollouts=1, samples=50, refit=100)
    agent = OnlinePIAgent(contexts(guess_the_signs), q_factors=part, exploration=None, seed=0)
    sizes = []
    for _ in range(2):
        loop = loop_of(agent.learn(220))
        sizes.append(sum(array.nbytes for array in loop.estimator.to_arrays().values()))
        assert len(loop.problem.visits.last) <= len(agent.policy) <= 210
    assert sizes[1] < 1.2 * sizes[0]


def test_the_certificate_gives_both_values_with_true_intervals():
    env = contexts(lambda x, u: u * (1 + x[:, 0]) + 3)
    agent = OnlinePIAgent(env, seed=0).learn(40)
    calls, certificate = agent.simulator_calls, agent.certificate()
    found = certificate.against_base
    scale = (1 - 0.5**found.steps) / (1 - 0.5)
    assert found.base_value == pytest.approx(3 * scale)
    assert found.gain == pytest.approx(scale, abs=2 * found.gain_margin)
    assert 0 < found.gain_margin < 0.01
    assert "better than the base policy" in str(certificate)
    assert not certificate.globally_optimal
    assert agent.simulator_calls == calls


def test_the_learning_curve_shows_each_adopted_fit(improved):
    ax = plot_learning_curve(improved, ax=style.figure(6, 4).subplots())
    gains = [fit.against_base.gain for fit in improved.fits if fit.is_adopted]
    assert ax.containers[0].lines[0].get_ydata().tolist() == gains != []
    with pytest.raises(ValueError, match="fitted no policy"):
        plot_learning_curve(OnlinePIAgent("FrozenLake-v1"))


def test_the_command_starts_from_the_heuristic_and_reports_the_gain(tmp_path):
    page = tmp_path / "run.html"
    arguments = ["run", "OnlinePI/LostSales-v0", "--steps", "30", "--json", "--report", str(page)]
    result = json.loads(CliRunner().invoke(app, arguments).stdout)
    found = result["against_base"]
    assert 7 < -found["base_value"] / 100 < 10
    assert found["gain"] > found["gain_margin"] > 0
    assert "Learning curve" in page.read_text()
    assert "Base policy" in page.read_text()


@pytest.mark.usefixtures("full_size")
def test_the_example_improves_on_the_shortest_queue():
    farm = runpy.run_path(str(ROOT / "envs" / "server_farm.py"))
    agent = OnlinePIAgent(farm["env"], base_policy=farm["shortest_queue"], seed=0).learn(9)
    assert agent.fits[0].against_base.gain > agent.fits[0].against_base.gain_margin


class Shelf(gym.Env):
    """Lost sales as an ordinary env, with integer observations."""

    action_space = spaces.Discrete(12)

    def __init__(self, lead_time):
        self.observation_space = spaces.Box(0, 200, (lead_time,), np.int64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = [0] * self.observation_space.shape[0]
        return np.array(self.x), {}

    def step(self, action):
        surplus = self.x[0] - int(self.np_random.poisson(5))
        self.x = [*self.x[1:], int(action)]
        self.x[0] = min(self.x[0] + max(surplus, 0), 200)
        return np.array(self.x), float(min(-surplus, 9 * surplus)), False, False, {}


def order_up_to(level):
    return lambda x: np.clip(level - x.sum(axis=-1), 0, 11)


def test_pooled_q_factors_keep_a_good_heuristic_and_improve_a_poor_one():
    def change(lead_time, level, **options):
        agent = OnlinePIAgent(Shelf(lead_time), base_policy=order_up_to(level), seed=0, **options)
        before = cost(agent, lead_time)
        return cost(agent.learn(400), lead_time) / before

    assert change(2, 19) < 1.02
    assert change(2, 19, q_factors=Pooled(guard_base=False)) > 1.05
    assert change(1, 20) < 0.8


def test_pooled_q_factors_warn_once_where_states_seldom_recur():
    part = Pooled(horizon=1)
    options = {"base_policy": order_up_to(45), "exploration": None, "seed": 0}
    agent = OnlinePIAgent(Shelf(8), q_factors=part, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        agent.learn(1_100)
    assert ["q_factors='approximate'" in str(warning.message) for warning in caught] == [True]


def test_an_ordinary_env_gets_the_same_method():
    agent = OnlinePIAgent(Shelf(2), q_factors="approximate", base_policy=order_up_to(26), seed=0)
    assert cost(agent) > 10
    assert cost(agent.learn(90)) < 6.094 * 1.05
