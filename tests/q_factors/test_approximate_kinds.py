"""Approximate Q-factors on problems of the kinds that once defeated them, and how they are run."""

import copy
import json
import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit
from problems import loop_of
from toy_envs import Drifting
from typer.testing import CliRunner

from onlinepi_gym import Approximate, Fit, OnlinePIAgent, Pooled, SystemEnv
from onlinepi_gym.cli.app import app
from onlinepi_gym.support import budget

EXAMPLES = Path(__file__).parents[2] / "envs"


def system(step, start, high, noise=None, gamma=0.99):
    return SystemEnv(
        step,
        noise,
        lambda rng, n: np.tile(start, (n, 1)),
        observation_space=spaces.Box(0, high, (len(start),), np.int64),
        action_space=spaces.Discrete(2),
        gamma=gamma,
    )


def test_seats_are_kept_for_fares_that_come_long_after_the_rollouts_end():
    """Of 10 seats, each sells for 1 in the first 30 steps, and for 3 in the last 30 of 100.

    Under the heuristic none is left for long, so that keeping one gains nothing near its path.
    """

    def step(x, u, asks):
        seats, time = x.T
        fare = np.select([time < 30, time >= 70], [1, 3]) * asks
        sold = u * np.minimum(seats, fare > 0)
        return np.c_[seats - sold, time + 1], sold * fare, time == 99

    env = system(step, [10, 0], 100, lambda rng, n: rng.random(n) < 0.8, gamma=1)
    part = Approximate(horizon=4)
    agent = OnlinePIAgent(env, q_factors=part, base_policy=lambda x: x[..., 0] * 0 + 1, seed=0)
    found = agent.learn(140).certificate()
    assert found.against_base.base_value == pytest.approx(10)
    assert found.against_base.value > 25
    assert found.long_run is None


def soil(gamma):
    """Taking pays 2 and not 1, and after 50 of those in a row nothing pays again."""

    def step(x, u, w):
        is_ruined = x[:, 0] == 50
        return np.where(is_ruined, 50, u * (x[:, 0] + 1))[:, None], ~is_ruined * (1 + u), False

    return system(step, [0], 50, gamma=gamma)


def debt(gamma):
    """Borrowing pays 1 now, and then costs 0.02 a step for ever. The debt is at most 20."""

    def step(x, u, w):
        borrowed = u * (x[:, 0] < 20)
        return x + borrowed[:, None], borrowed - 0.02 * x[:, 0], False

    return system(step, [0], 20, gamma=gamma)


def test_the_certificate_says_when_the_discount_harms_the_long_run_and_its_remedy_works():
    found = OnlinePIAgent(debt(0.9), seed=0).learn(10).certificate()
    assert found.against_base.gain > 0
    assert (found.long_run.value, found.long_run.base_value) == pytest.approx((-0.4, 0))
    assert "worse than the base policy, as the discount" in str(found)
    assert "q_factors='average'" in str(found)
    assert "Long-run gain" in found._repr_html_()

    agent = OnlinePIAgent(debt(0.9), q_factors="average", seed=0).learn(30)
    assert agent.predict(np.array([0]))[0] == 0
    assert agent.certificate().long_run.value == 0


def test_the_long_run_average_is_maximised_with_no_table(tmp_path):
    agent = OnlinePIAgent(soil(0.5), q_factors="average", seed=0).learn(60)
    found = agent.certificate()
    assert found.long_run is found.against_base
    assert found.long_run.base_value == 1
    assert 1.8 < found.long_run.value < 1.981  # At best, one step in 50 is a rest.
    assert np.abs(agent.q_values(np.array([0]))).max() < 500  # They are relative to the average.
    agent.save(tmp_path / "agent")
    loaded = OnlinePIAgent.load(tmp_path / "agent", agent.env)
    assert loop_of(loaded).settings.q_factors == Approximate(average=True)
    assert loaded.certificate().long_run == found.long_run


def test_the_long_run_average_is_refused_where_episodes_end():
    with pytest.raises(ValueError, match=r"never ends.*gamma=1"):
        OnlinePIAgent("CartPole-v1", q_factors="average", seed=0).learn(1)


def corridor(length):
    """Single random steps to the right would hardly ever get through, as a step left is long."""

    def step(x, u, w):
        x = np.maximum(x + np.where(u == 1, 1, -3)[:, None], 0)
        return x, np.full(len(x), -1), x[:, 0] == length

    return TimeLimit(system(step, [0], length), 60)


def test_with_no_heuristic_it_searches_until_something_pays():
    agent = OnlinePIAgent(corridor(40), seed=0).learn(60)
    assert agent.predict(np.arange(40)[:, None])[0].all()


def test_it_warns_once_if_nothing_pays():
    with pytest.warns(UserWarning, match="every reward was the same") as caught:
        agent = OnlinePIAgent(corridor(10**7), seed=0).learn(10)
    assert (len(caught), agent.fits) == (1, [])


@pytest.mark.usefixtures("full_size")
def test_a_huge_penalty_does_not_hide_a_small_cost():
    """Demand is at most 2, so it is enough to buy below a stock of 2."""

    def step(x, u, demand):
        stock = x[:, 0] + 3 * u - demand
        return np.clip(stock, 0, 9)[:, None], np.where(stock < 0, -1e7, -0.01 * stock), False

    env = system(step, [0], 9, lambda rng, n: rng.integers(3, size=n), gamma=0.6)
    agent = OnlinePIAgent(env, base_policy=lambda x: np.where(x[..., 0] < 6, 1, 0), seed=0)
    assert agent.learn(100).predict(np.arange(8)[:, None])[0].tolist() == [1, 1] + [0] * 6


@pytest.mark.parametrize("policy", [None, "LogisticRegression"])
def test_a_huge_constant_input_is_ignored(policy):
    def draw(rng, n):
        return np.c_[rng.normal(size=n), np.full(n, 1.766e18)]

    env = SystemEnv(
        lambda x, u, w: (w, u * x[:, 0], False),
        draw,
        draw,
        observation_space=spaces.Box(-np.inf, np.inf, (2,), np.float64),
        action_space=spaces.Discrete(2),
        gamma=0.5,
    )
    agent = OnlinePIAgent(env, q_factors=Approximate(policy), seed=0).learn(10)
    assert agent.predict(np.array([[-0.3, 1.766e18], [0.3, 1.766e18]]))[0].tolist() == [0, 1]


class Dice(gym.Env):
    """The observation is a fresh throw of some dice, in a space with room for many more."""

    observation_space = spaces.MultiDiscrete([6] * 8)
    action_space = spaces.Discrete(2)
    n_steps = 0

    def __init__(self, n_dice):
        self.n_dice = n_dice

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(8, int), {}

    def step(self, action):
        Dice.n_steps += 1
        throw = self.np_random.integers(6, size=8) * (np.arange(8) < self.n_dice)
        return throw, float(np.sum(action)), False, False, {}


@pytest.mark.parametrize(
    ("n_dice", "options", "kind"),
    [
        (3, {}, Pooled),
        (6, {}, Approximate),
        (6, {"simulator": lambda x, u, rng: (rng.integers(6, size=8), 0, False)}, Approximate),
        (6, {"simulator": None}, Pooled),
        (6, {"update_policy": False}, Pooled),
    ],
)
def test_auto_asks_at_once_whether_simulated_states_recur(n_dice, options, kind):
    Dice.n_steps = 0
    agent = OnlinePIAgent(Dice(n_dice), **options)
    assert type(loop_of(agent).settings.q_factors) is kind
    if not options:
        assert agent.simulator_calls == Dice.n_steps >= 2_000


def test_auto_keeps_a_table_where_the_masks_tie_the_parts_together():
    class Paired(Dice):
        action_space = spaces.MultiDiscrete([5, 5])

        def action_masks(self):
            return np.eye(5, dtype=bool).ravel()

    assert loop_of(OnlinePIAgent(Paired(8)).learn(2)).settings.q_factors == Pooled()


@pytest.mark.parametrize("env_id", ["Blackjack-v1", "FrozenLake-v1"])
def test_a_small_space_stays_pooled_with_no_probe(env_id):
    agent = OnlinePIAgent(env_id, simulator="copy")
    assert (loop_of(agent).settings.q_factors, agent.simulator_calls) == (Pooled(), 0)


def test_a_huge_joint_action_goes_part_by_part_and_is_warned_of():
    env = Dice(1)
    env.action_space = spaces.MultiDiscrete([50] * 3)
    with pytest.warns(UserWarning, match="one part of the action at a time"):
        assert OnlinePIAgent(env, seed=0).learn(1).simulator_calls < 50**3
    with pytest.warns(UserWarning, match="125,000 joint actions.*agent_by_agent"):
        OnlinePIAgent(env, q_factors="pooled")


@pytest.fixture
def slow_env(monkeypatch):
    """Each step of this env or of a copy takes a millisecond, by the only clock that is read."""
    monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=lambda: Dice.n_steps / 1_000))
    Dice.n_steps = 0
    return Dice(8)


@pytest.mark.parametrize("seconds", [1, 6])
def test_learning_for_some_seconds_stops_even_in_the_middle_of_a_step(slow_env, seconds):
    agent = OnlinePIAgent(slow_env, gamma=0.5, q_factors="approximate", seed=0)
    agent.learn(seconds=seconds)
    assert seconds <= Dice.n_steps / 1_000 <= seconds + 0.15  # A batch of copies is 0.128 s.
    assert agent.learn(3, seconds=1e6).num_timesteps == 3


def test_short_calls_add_up_to_a_fit(slow_env):
    agent = OnlinePIAgent(slow_env, gamma=0.5, q_factors="approximate", seed=0)
    for _ in range(12):
        agent.learn(seconds=0.7, reset_num_timesteps=False)
    assert agent.predict(np.ones(8, int))[0] == 1


def test_act_keeps_to_its_time_budget_and_a_fit_goes_on_over_many_calls(slow_env):
    agent = OnlinePIAgent(slow_env, gamma=0.5, q_factors="approximate", time_budget=0.3, seed=0)
    agent.learn(1)
    for _ in range(60):
        before = Dice.n_steps
        agent.learn(1, reset_num_timesteps=False)
        assert Dice.n_steps - before <= 300
    assert agent.predict(np.ones(8, int))[0] == 1


def test_an_agent_in_the_middle_of_a_fit_gives_its_policys_action_and_can_be_copied(tmp_path):
    agent = OnlinePIAgent(debt(0.99), time_budget=0, seed=0)
    assert agent.act(*agent.env.reset()) == 0  # With no value yet, borrowing looks better.
    agent.save(tmp_path / "agent")
    for other in copy.deepcopy(agent), OnlinePIAgent.load(tmp_path / "agent", agent.env):
        assert other.learn(3).simulator_calls > agent.simulator_calls


def test_the_log_tells_of_the_fits_and_the_time_left_every_few_seconds(slow_env, capsys):
    agent = OnlinePIAgent(slow_env, gamma=0.5, q_factors="approximate", verbose=1, seed=0)
    agent.learn(seconds=12)
    lines = [line.replace("|", "").split() for line in capsys.readouterr().out.splitlines()]
    logged = [(words[0].split("/")[-1], words[1]) for words in lines if len(words) == 2]
    left = [int(value) for name, value in logged if name == "time_left"]
    assert left[0] >= 8
    assert left[-1] == 0
    assert -np.diff(left).min() <= 4
    assert (dict(logged)["fits_adopted"], dict(logged)["rollout_steps"]) == ("1", "1")
    assert f"1 of {len(agent.fits)} fits adopted" in repr(agent)


def test_learn_needs_a_limit_that_makes_sense():
    agent = OnlinePIAgent("FrozenLake-v1")
    with pytest.raises(TypeError, match="total_timesteps, or seconds"):
        agent.learn()
    with pytest.raises(ValueError, match="seconds"):
        agent.learn(seconds=-1)
    assert agent.learn(seconds=0).num_timesteps == 0


def test_the_command_takes_seconds():
    def steps(*arguments):
        result = CliRunner().invoke(app, ["run", "FrozenLake-v1", "--json", *arguments])
        return json.loads(result.stdout)["real_steps"]

    assert (steps("--seconds", "0"), steps("--seconds", "999", "--steps", "5")) == (0, 5)


def test_the_run_does_not_depend_on_the_processes():
    one, two = (
        OnlinePIAgent(Drifting(), gamma=0.8, q_factors=Approximate(workers=n), seed=0).learn(14)
        for n in (None, 2)
    )
    assert one.fits == two.fits != []
    assert one.simulator_calls == two.simulator_calls


@pytest.mark.parametrize(
    ("name", "options", "published", "tolerance"),
    [
        ("bin_packing", {}, -131.5, 3),
        ("dual_sourcing", {"q_factors": "average"}, -221.68, 0.3),
        ("criss_cross", {"q_factors": "average"}, -17.99, 2.5),  # Its runs start empty.
    ],
)
def test_an_examples_heuristic_has_its_known_score(name, options, published, tolerance):
    example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    agent = OnlinePIAgent(example["env"], base_policy=example["heuristic"], **options)
    assert agent.certificate().against_base.base_value == pytest.approx(published, abs=tolerance)


def test_the_airlines_heuristic_earns_less_than_its_plan():
    example = runpy.run_path(str(EXAMPLES / "airline.py"))
    agent = OnlinePIAgent(example["env"], base_policy=example["heuristic"])
    assert 0.8 < agent.certificate().against_base.base_value / -example["PLAN"].fun < 1


def test_the_users_features_are_not_asked_about_an_end():
    prices = np.array([1.0, 3.0, 2.0])

    def step(x, u, w):
        return x + 1, u * prices[x[:, 0]], (u == 1) | (x[:, 0] == 2)

    part = Approximate(features=lambda x: prices[x])
    agent = OnlinePIAgent(system(step, [0], 3, gamma=1), q_factors=part, seed=0).learn(10)
    assert agent.predict(np.array([[0], [1]]))[0].tolist() == [0, 1]


def test_an_agent_that_was_saved_on_a_system_goes_on_with_copies(tmp_path):
    OnlinePIAgent(debt(0.5), seed=0).learn(2).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", debt(0.5), simulator="copy").learn(9)
    assert agent.predict(np.array([0]))[0] == 1


@pytest.mark.parametrize(("gain", "action"), [(-0.5, 1), (-2, 0)])
def test_act_does_not_follow_the_value_of_a_candidate_that_is_clearly_worse(gain, action):
    agent = OnlinePIAgent(debt(0.5), seed=0)
    loop_of(agent).policy.fits.append(Fit(0, 0, False, gain, 1.0, None))
    assert agent.act(*agent.env.reset()) == action


@pytest.mark.parametrize(("bias", "action"), [(0.5, 1), (1.5, 0)])
def test_act_leaves_the_policy_only_for_a_gain_beyond_the_values_bias(bias, action):
    """Borrowing gains 1 − 0.02."""
    agent = OnlinePIAgent(debt(0.5), seed=0).learn(1)
    loop_of(agent).estimator.iteration.bias = bias
    assert agent.act(*agent.env.reset()) == action


def test_the_first_test_sees_the_end_of_a_long_episode():
    """Cashing in early pays 1, and waiting until step 1,500 pays 2."""

    def step(x, u, w):
        time, has_cashed = x.T
        cashes = u * (1 - has_cashed)
        reward = cashes + np.where(time == 1_499, 2 * (1 - has_cashed - cashes), 0)
        return np.c_[time + 1, has_cashed + cashes], reward + 1e-3 * (time % 2), time == 1_499

    env, part = system(step, [0, 0], 1_500, gamma=1), Approximate(refit=1)
    agent = OnlinePIAgent(env, q_factors=part, base_policy=lambda x: 0 * x[..., 0], seed=0).learn(2)
    assert [(fit.is_adopted, fit.gain < -0.5) for fit in agent.fits] == [(False, True)]


def test_a_deep_copy_of_an_agent_keeps_the_features_of_a_tables_labels():
    agent = OnlinePIAgent("OnlinePI/Gridworld-v0", q_factors="approximate", seed=0)
    features = loop_of(copy.deepcopy(agent)).estimator.iteration.value.features
    assert features(np.array([1])).tolist() == [list(agent.env.unwrapped.mdp.state_labels[1])]


class Faulty(gym.Env):
    """Follow the sign of the first number. The second is 1, or now and then a given fault."""

    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = spaces.Discrete(2)

    def __init__(self, fault):
        self.fault = fault

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.normal()
        return np.array([self.x, self.fault if self.np_random.random() < 0.1 else 1]), {}

    def step(self, action):
        reward = float((self.x > 0) == action)
        return self.reset()[0], reward, True, False, {}


@pytest.mark.parametrize("fault", [np.nan, -np.inf, 1e308])
def test_an_observation_that_is_not_finite_is_refused(fault):
    with pytest.raises(ValueError, match=r"holds (nan|-inf|1e\+308).*features="):
        OnlinePIAgent(Faulty(fault), seed=0).learn(30)


def test_features_can_leave_a_nan_out(tmp_path):
    part = Approximate(features=lambda x: x[..., :1])
    OnlinePIAgent(Faulty(np.nan), q_factors=part, seed=0).learn(14).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", q_factors=part)
    assert agent.predict(np.array([[-1, np.nan], [1, np.nan]]))[0].tolist() == [0, 1]


def test_a_model_that_cannot_be_fitted_fails_at_every_call_and_leaves_the_warning_filters():
    part, filters = Approximate(value={"name": "Ridge", "alpha": -1}), list(warnings.filters)
    agent = OnlinePIAgent(debt(0.5), q_factors=part, seed=0)
    for _ in range(2):
        with pytest.raises(ValueError, match="alpha"):
            agent.learn(1, seconds=1e6)
    assert not any("Convergence" in str(one) for one in warnings.filters if one not in filters)
