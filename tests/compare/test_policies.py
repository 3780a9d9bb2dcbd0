"""`compare_policies`, against closed forms and exact values."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit, TransformReward
from problems import random_mdp
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from onlinepi_gym import (
    FiniteHorizon,
    FiniteMDPEnv,
    OnlinePIAgent,
    SystemEnv,
    compare_policies,
    evaluate,
    evaluate_average,
)
from onlinepi_gym.evaluation.policy_comparison import PolicyComparison
from onlinepi_gym.evaluation.scorer import Scored, has_settled
from onlinepi_gym.simulators.runs import Runs, Scoring
from onlinepi_gym.support.markup import with_margin


def one_by_one(env):
    """The same problem, behind a wrapper that makes it an ordinary env."""
    return TransformReward(env, lambda reward: reward)


FORMS = pytest.mark.parametrize("form", [lambda env: env, one_by_one], ids=["batches", "steps"])


def counter(end=None, noise=0.0, **options):
    """The state counts the steps up to 4. A step pays that count, plus the action, plus noise."""

    def step(x, u, w):
        measures = {"count": x, "pair": np.c_[u, 2 * u]}
        return np.minimum(x + 1, 4), x + u + noise * w, x + 1 == end, measures

    return SystemEnv(
        step,
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: np.zeros(n, int),
        observation_space=spaces.Discrete(5),
        action_space=spaces.Discrete(2),
        **options,
    )


def always(action):
    return lambda x: np.full(np.shape(x), action)


BOTH = {"zero": always(0), "one": always(1)}


def column(found, key):
    return [row[key] for row in found.summary]


@FORMS
@pytest.mark.parametrize(
    ("end", "options", "values", "count"),
    [
        (3, {"gamma": 0.5}, [0 + 1 / 2 + 2 / 4, 1 + 2 / 2 + 3 / 4], 1),
        (3, {"gamma": 1}, [3, 6], 1),
        (3, {"gamma": 0}, [0, 1], 0),
        (None, {"gamma": 1, "steps": 6}, [14, 20], 14 / 6),
        (None, {"average": True, "steps": 32}, [4, 5], 4),
    ],
)
def test_each_objective_by_hand(form, end, options, values, count):
    found = compare_policies(form(counter(end)), BOTH, runs=4, **options)
    assert column(found, "policy") == ["zero", "one"]
    assert column(found, "value") == pytest.approx(values)
    assert column(found, "gain") == pytest.approx([0, values[1] - values[0]])
    assert column(found, "value_margin") == column(found, "gain_margin") == [0, 0]
    assert found.summary[1]["measures"] == pytest.approx(
        {"count": count, "pair[0]": 1, "pair[1]": 2}
    )


@FORMS
def test_a_time_limit_ends_a_run_unless_steps_or_the_average_replace_it(form):
    env = TimeLimit(form(counter()), 3)
    found = compare_policies(env, BOTH, gamma=1, runs=2)
    assert column(found, "value") == [3, 6]
    assert "were cut, without later rewards: 100% for zero" in " ".join(str(found).split())
    assert column(compare_policies(env, BOTH, gamma=1, runs=2, steps=6), "value") == [14, 20]
    assert column(compare_policies(env, BOTH, average=True, runs=2), "value") == [4, 5]
    env.reset()
    assert [env.step(0)[3] for _ in range(3)] == [False, False, True]


def test_a_fixed_horizon_is_simulated_in_batches():
    rules = {"late": lambda obs: np.where(obs // 5 == 2, 1, 0)}
    found = compare_policies(FiniteHorizon(counter(), 3), rules, gamma=1)
    assert (found.summary[0]["value"], found.runs > 10_000) == (4, True)


@FORMS
def test_the_noise_is_shared_and_the_margin_is_students(form):
    def compare(seed):
        return compare_policies(form(counter(4, noise=3)), BOTH, gamma=1, runs=400, seed=seed)

    zero, one = compare(0).summary
    assert zero["value_margin"] == pytest.approx(1.966 * 3 * 2 / 20, rel=0.1)
    assert (one["gain"], one["gain_margin"]) == pytest.approx((4, 0), abs=1e-9)
    assert compare(0).summary == [zero, one] != compare(1).summary


@pytest.mark.parametrize("source", ["own", "global"])
def test_an_action_that_draws_more_does_not_put_the_noise_out_of_step(source):
    class Greedy(gym.Env):
        observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            return 0, {}

        def step(self, action):
            reward = (self.np_random if source == "own" else np.random).random()
            self.np_random.random(5 * action)
            return 0, reward, False, False, {"note": "text", "rare": 6} if action else {}

    before = np.random.get_state()[1].tolist()
    zero, one = compare_policies(Greedy(), BOTH, runs=20, steps=5).summary
    assert (one["gain"], one["gain_margin"], zero["value_margin"] > 0) == (0, 0, True)
    assert (zero["measures"], one["measures"]) == ({"rare": 0}, {"rare": 6})
    assert np.random.get_state()[1].tolist() == before


def covered(found, exact):
    one = found.summary[1]
    return [
        abs(one["value"] - exact[1]) <= one["value_margin"],
        abs(one["gain"] - (exact[1] - exact[0])) <= one["gain_margin"],
    ]


def test_the_intervals_cover_the_exact_values_of_a_table():
    mdp, policies = random_mdp(0, gamma=0.5), {"zero": [0] * 6, "one": [1] * 6}
    exact = [mdp.initial @ evaluate(mdp, policy) for policy in policies.values()]
    hits = [covered(compare_policies(mdp, policies, runs=40, seed=s), exact) for s in range(200)]
    assert np.mean(hits, axis=0) == pytest.approx([0.95, 0.95], abs=0.04)


def queue(arrivals, start=0):
    """At each step a customer arrives, or else one is served. The cost is the queue's length."""
    return SystemEnv(
        lambda x, u, w: (np.clip(x + np.where(w < arrivals, 1, -1), 0, 9_999), -x, False),
        lambda rng, n: rng.random(n),
        lambda rng, n: np.full(n, start),
        observation_space=spaces.Discrete(10_000),
        action_space=spaces.Discrete(1),
    )


@pytest.mark.parametrize(
    ("load", "start", "steps"), [(0.5, 0, 4_000), (0.5, 600, 16_000), (0.9, 0, 16_000)]
)
def test_the_runs_are_as_long_as_a_queue_needs_to_settle(load, start, steps):
    found = compare_policies(queue(load / (1 + load), start), {"serve": always(0)}, average=True)
    [row] = found.summary
    assert found.steps == steps
    assert row["value"] == pytest.approx(-load / (1 - load), abs=1.5 * row["value_margin"])


def test_runs_that_are_too_short_are_warned_of():
    with pytest.warns(UserWarning, match="runs of serve had not settled.*steps="):
        found = compare_policies(queue(0.6), {"serve": always(0)}, average=True, steps=400)
    assert "not settled" in found._repr_html_()
    with pytest.warns(UserWarning, match="were cut.*100% for zero.*10,000 steps"):
        compare_policies(counter(), {"zero": always(0)}, gamma=1, runs=2)


@pytest.mark.parametrize(
    ("drift", "memory", "expected"), [(0, 0, True), (1, 0, False), (-1, 0, False), (0, 1, False)]
)
def test_settling_needs_no_drift_and_no_memory(drift, memory, expected):
    rng, runs = np.random.default_rng(0), Runs.empty(100)
    runs.times[:] = 1
    runs.rewards[:] = rng.normal(size=(100, 8)) + memory * rng.normal(size=(100, 1))
    runs.rewards[:, 0] += 1_000  # Only the end of the warm-up counts.
    runs.rewards[:, 1] += drift
    assert has_settled(runs) == expected


def test_a_measures_margin_is_that_of_a_ratio_of_sums():
    """The mean is 12 / 4. The runs are off it by 2, −3 and 1, and Student's t is 4.303."""
    runs = Runs.empty(3)
    runs.measured_steps[:] = [1, 2, 1]
    runs.measures["late"] = np.array([5.0, 3.0, 4.0])
    [row] = PolicyComparison(Scored({"only": runs}, Scoring(2)), gamma=1).summary
    assert row["measures"] == {"late": 3}
    assert row["measure_margins"]["late"] == pytest.approx(4.303 * (7 / 3) ** 0.5 / (4 / 3), 1e-3)


@FORMS
def test_a_semi_markov_average_is_for_a_unit_of_time(form):
    env = gym.make("OnlinePI/Maintenance-v0")
    policy = env.unwrapped.mdp.action_mask.argmax(axis=1)
    [row] = compare_policies(form(env), {"first": policy}, average=True, runs=20, steps=800).summary
    exact = evaluate_average(env.unwrapped.mdp, policy).gain
    assert row["value"] == pytest.approx(exact, abs=1.5 * row["value_margin"])


@FORMS
def test_agents_and_models_are_scored_as_their_predictions(form):
    env = form(FiniteMDPEnv(mdp := random_mdp(1, gamma=0.5)))
    agent, model = OnlinePIAgent(FiniteMDPEnv(mdp), seed=0).learn(50), PPO("MlpPolicy", env, seed=0)
    policies = {"agent": agent, "model": model, "random": "random"}
    calls = agent.simulator_calls
    found = compare_policies(DummyVecEnv([lambda: env]), policies, runs=100)
    for row, policy in zip(found.summary, [agent, model, np.full((6, 3), 1 / 3)], strict=True):
        exact = mdp.initial @ evaluate(mdp, policy)
        assert row["value"] == pytest.approx(exact, abs=1.5 * row["value_margin"])
    assert agent.simulator_calls == calls


@FORMS
@pytest.mark.filterwarnings("ignore:.*mask forbids")
def test_a_forbidden_action_is_never_run(form):
    env = form(counter(3, allowed=lambda x: np.c_[x != 1, x == 1]))
    policies = BOTH | {"model": MaskablePPO("MlpPolicy", env, seed=0), "random": "random"}
    assert column(compare_policies(env, policies, gamma=1, runs=3), "value") == [4] * 4


def test_a_mask_that_only_advises_does_not_help_a_policy_that_ignores_it():
    [row] = compare_policies("Taxi-v4", {"drop off": always(5)}, gamma=1, runs=9).summary
    assert row["value"] == -10 * 200


def test_the_table():
    found = compare_policies(counter(3), {"zero": always(0), "<b>": always(1)}, gamma=1, runs=4)
    assert str(found).splitlines()[:3] == [
        "Policy  Total reward    Gain over zero  count  pair[0]  pair[1]",
        "zero           3 ± 0                    1 ± 0    0 ± 0    0 ± 0",
        "<b>            6 ± 0  3 ± 0, or 100.0%  1 ± 0    1 ± 0    2 ± 0",
    ]
    assert "&lt;b&gt;" in found._repr_html_()


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((-361.234, 1.26), "-361.2 ± 1.3"),
        ((28_512.4, 130), "28,512 ± 130"),
        ((-0.00001, 0.02), "0.000 ± 0.020"),
        ((3e-9, 2e-10), "3e-09 ± 2e-10"),
        ((7, np.inf), "7 ± inf"),
    ],
)
def test_an_estimate_has_the_digits_of_its_margin(numbers, text):
    assert with_margin(*numbers) == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": always(0)}, "must be a dict that names each policy"),
        ({"policies": {}}, "must be a dict that names each policy"),
        ({"policies": {"rule": "best"}}, "The policy 'rule' is 'best'"),
        ({"policies": {"rule": "env"}}, "an env that has the attribute base_policy"),
        ({"policies": {"rule": always(7)}}, "The policy 'rule' at state 0"),
        ({"average": True, "gamma": 0.9}, "has no discount"),
        ({"average": True}, "gamma=1 in the place of average=True"),
        ({"average": True, "env": one_by_one(counter(3))}, "ended an episode"),
        ({"runs": 0}, "runs must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"env": VecNormalize(DummyVecEnv([lambda: gym.make("CartPole-v1")]))}, "VecNormalize"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare_policies(**{"env": counter(3), "policies": BOTH} | arguments)


@pytest.mark.parametrize("env", ["OnlinePI/LostSales-v0", counter()])
def test_evaluate_points_here_when_there_is_no_table(env):
    with pytest.raises(ValueError, match="compare_policies"):
        evaluate(env, always(0))


class Tempting(gym.Env):
    """Action 1 pays more, and is forbidden."""

    observation_space = gym.spaces.Discrete(1)
    action_space = gym.spaces.Discrete(2)

    def __init__(self, is_seeded=True):
        self.own = None if is_seeded else np.random.default_rng(0)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, action + (self.own or self.np_random).random(), True, False, {}

    def action_masks(self):
        return np.array([True, False])


def test_a_policy_that_gains_by_a_forbidden_action_is_named():
    with pytest.warns(UserWarning, match="'rude' chose an action that the env's mask") as caught:
        found = compare_policies(Tempting(), {"good": [0], "rude": [1]}, runs=8)
    assert len(caught) == 1
    assert "met the same noise" in str(found).replace("\n", " ")


def test_the_same_noise_is_not_claimed_of_an_env_with_its_own():
    with pytest.warns(UserWarning, match="may not meet the same noise"):
        found = compare_policies(Tempting(is_seeded=False), {"one": [0], "same": [0]}, runs=8)
    assert "same noise" not in str(found).replace("\n", " ")


def test_a_class_is_not_taken_for_an_old_env():
    with pytest.raises(TypeError, match=r"Pass an instance, as Tempting\(\)"):
        compare_policies(Tempting, {"good": [0]})


@FORMS
@pytest.mark.filterwarnings("ignore:.*not settled")
def test_the_warm_up_is_the_first_quarter(form):
    """Eight steps pay 0, 1, 2, 3, 4, 4, 4 and 4."""
    found = compare_policies(form(counter()), BOTH, average=True, runs=2, steps=8)
    assert found.summary[0]["value"] == 3.5
