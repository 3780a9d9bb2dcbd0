"""`SystemEnv`, its vector env and simulator, and the lost-sales problem."""

import dataclasses
from collections import namedtuple
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from problems import loop_of
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from onlinepi_gym import OnlinePIAgent, SystemEnv, SystemVectorEnv


def step(x, u, w):
    """Walk on 0 to 9. Going right pays 1 more, beside a very noisy reward. It ends at 9."""
    following = np.clip(x + 2 * u[:, None] - 1, 0, 9)
    return following, u + 100 * w, following[:, 0] == 9


def walk(**changes):
    arguments = {
        "step": step,
        "noise": lambda rng, n: rng.normal(size=n),
        "start": lambda rng, n: rng.integers(3, size=(n, 1)),
        "observation_space": spaces.Box(0, 9, (1,), np.int64),
        "action_space": spaces.Discrete(2),
        "gamma": 0.9,
    }
    return SystemEnv(**arguments | changes)


@pytest.mark.filterwarnings("ignore:.*not having a spec")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"allowed": lambda x: np.c_[x > 0, x >= 0]},
        {"observation_space": spaces.Box(0, 9, (1,), np.float32)},
        {"observation_space": spaces.MultiDiscrete([10])},
    ],
)
def test_it_passes_both_checkers(changes):
    check_env(walk(**changes))
    check_for_sb3(walk(**changes))


def test_ppo_learns_on_it():
    env = gym.wrappers.TimeLimit(walk(step=lambda x, u, w: (x, u, False)), 10)
    model = PPO("MlpPolicy", env, n_steps=128, learning_rate=0.01, seed=0).learn(256)
    assert model.predict(np.array([[0], [1], [2]]), deterministic=True)[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"step": lambda x, u, w: (np.c_[x, x], w, False)},
            r"step returned states of shape \(1, 2",
        ),
        ({"step": lambda x, u, w: (x, np.c_[w, w], False)}, "step returned a reward of shape"),
        ({"step": lambda x, u, w: (x, w * np.nan, False)}, "step returned the reward NaN"),
        ({"step": lambda x, u, w: (x * np.nan, w, False)}, "step returned the state.*NaN"),
        ({"step": lambda x, u, w: (x + 10, w, False)}, "step returned the state.*outside"),
        ({"step": lambda x, u, w: (x + 0.5, w, False)}, "step returned the state.*outside"),
        ({"step": lambda x, u, w: (x, w)}, r"step must return \(next_x"),
        ({"start": lambda rng, n: np.full((n, 1), -1)}, "start returned the state.*outside"),
        ({"start": lambda rng, n: np.zeros((n, 2))}, "start returned states of shape"),
        ({"noise": lambda rng, n: rng.normal()}, r"noise\(rng, 1\) returned an array of shape"),
        ({"noise": lambda rng, n: np.full(n, np.nan)}, "noise returned NaN"),
        ({"allowed": lambda x: np.ones((len(x), 3))}, "allowed returned a mask of shape"),
        ({"allowed": lambda x: np.zeros((len(x), 2))}, "allowed leaves no action"),
        ({"action_space": spaces.Box(0, 1)}, "action_space must be Discrete"),
    ],
)
def test_a_fault_is_named_with_its_function(changes, message):
    def use():
        env = walk(**changes)
        env.reset(seed=0)
        env.step(0)

    with pytest.raises(ValueError, match=message):
        use()


ONE = torch.nn.Parameter(torch.tensor(1.0))


@pytest.mark.parametrize(
    ("own_step", "rewards"),
    [
        (lambda x, u, w: (x + 1, -1.0, np.False_), [-1, -1, -1]),
        (lambda x, u, w: (x + 1, -2 * x, x < 0), [0, -2, -4]),
        (lambda x, u, w: (x[:, 0] + 1, u, 0), [1, 0, 1]),
        (
            lambda x, u, w: (ONE * torch.as_tensor(x + 1), ONE * torch.as_tensor(u), False),
            [1, 0, 1],
        ),
    ],
)
def test_a_result_with_one_meaning_is_read(own_step, rewards):
    envs = SystemVectorEnv(walk(step=own_step, start=lambda rng, n: np.arange(n) % 3), 3)
    envs.reset(seed=0)
    found = [one.tolist() for one in envs.step(np.array([1, 0, 1]))[:3]]
    assert found == [[[1], [2], [3]], rewards, [False] * 3]


@pytest.mark.parametrize(
    "container",
    [
        namedtuple("Noise", "demand price"),
        dataclasses.make_dataclass("Noise", ["demand", "price"], frozen=True),
        SimpleNamespace,
    ],
)
def test_noise_keeps_its_fields(container):
    env = walk(
        step=lambda x, u, w: (x, u * w.demand * w.price, False),
        noise=lambda rng, n: container(demand=np.full(n, 2), price=ONE * torch.full((n,), 1.5)),
    )
    agent = OnlinePIAgent(env, q_factors="monte_carlo", update_policy=False, seed=0)
    obs, _ = env.reset(seed=0)
    agent.act(obs)
    assert agent.q_values(obs).tolist() == [0, 3]


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint64, np.int32, np.float16])
def test_a_narrow_type_does_not_wrap_round(dtype):
    env = walk(
        step=lambda x, u, w: (x, -(x[:, 0] ** 11) - 300 * u[:, 0], False),
        start=lambda rng, n: np.full((n, 1), 8),
        allowed=lambda x: np.c_[x - 9 < 0, x >= 0],
        observation_space=spaces.Box(0, 9, (1,), dtype),
        action_space=spaces.MultiDiscrete([2], dtype=np.uint8),
    )
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [1, 1]
    obs, reward, *_ = env.step([1])
    assert obs.dtype == dtype
    assert reward == pytest.approx(-(8**11) - 300, abs=1024 if dtype == np.float16 else 0)


def test_a_function_that_only_works_on_one_state_is_caught_in_simulation():
    env = walk(step=lambda x, u, w: (x, np.array([w.sum()]), False))
    with pytest.raises(ValueError, match="step returned a reward of shape"):
        OnlinePIAgent(env).learn(1)


def test_the_vector_env_resets_on_the_step_after_an_end():
    envs = SystemVectorEnv(walk(start=lambda rng, n: np.arange(7, 7 + n)[:, None] % 9), 2)
    assert envs.reset(seed=0)[0].tolist() == [[7], [8]]
    x, _, terminated, _, _ = envs.step(np.array([1, 1]))
    assert (x.tolist(), terminated.tolist()) == ([[8], [9]], [False, True])
    x, rewards, terminated, _, _ = envs.step(np.array([0, 1]))
    assert (x.tolist(), rewards[1], terminated.any()) == ([[7], [7]], 0, False)


def test_the_actions_of_a_comparison_get_exactly_the_same_noise():
    agent = OnlinePIAgent(walk(), q_factors="monte_carlo", update_policy=False, seed=0).learn(1)
    returns = loop_of(agent).context.roll_out(0, [0, 1], 50, 4)
    assert returns.std() > 50
    assert returns[1] - returns[0] == pytest.approx(np.ones(50))


def test_lost_sales_follows_its_equations():
    env = gym.make("OnlinePI/LostSales-v0", lead_time=3, penalty=7)
    x, _ = env.reset(seed=0)
    for order in [6, 4, 5, 0, 3, 7, 2] * 5:
        order = min(order, env.unwrapped.action_masks().sum() - 1)
        following, reward, *_ = env.step(order)
        left = following[0] - x[1]
        assert following[1:].tolist() == [x[2], order]
        assert 0 <= left <= x[0]
        assert reward == -left if left > 0 else reward % 7 == 0
        x = following


@pytest.mark.parametrize(
    ("demand", "penalty", "lead_time", "cost"),
    [("poisson", 9, 4, 7.27), ("geometric", 4, 2, 10.70)],
)
def test_base_stock_costs_what_zipkin_published(demand, penalty, lead_time, cost):
    options = {"demand": demand, "penalty": penalty, "lead_time": lead_time}
    policy = gym.make("OnlinePI/LostSales-v0", **options).unwrapped.base_policy
    envs = gym.make_vec("OnlinePI/LostSales-v0", 2_000, **options)
    x, costs = envs.reset(seed=0)[0], []
    for _ in range(600):
        x, rewards, *_ = envs.step(policy(x))
        costs.append(-rewards.mean())
    assert np.mean(costs[200:]) == pytest.approx(cost, rel=0.005)


def measured(x, u, w):
    return *step(x, u, w), {"right": u == 1, "both": np.c_[x, -x], "one": 1.5}


def test_the_measures_of_a_step_are_its_info():
    env = walk(step=measured, start=lambda rng, n: np.full((n, 1), 8))
    env.reset(seed=0)
    info = env.step(0)[-1]
    assert (info["right"], info["both"].tolist(), info["one"]) == (False, [8, -8], 1.5)
    envs = SystemVectorEnv(env, 2)
    envs.reset(seed=0)
    assert envs.step(np.array([1, 0]))[-1]["right"].tolist() == [True, False]
    info = envs.step(np.array([1, 1]))[-1]  # The first copy only resets.
    assert (info["both"].tolist(), info["_both"].tolist()) == ([[0, 0], [7, -7]], [False, True])


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (lambda x: False, "fourth result of step must be a dict.*TimeLimit"),
        (lambda x: {"note": "low"}, "the measure 'note' as numbers"),
        (lambda x: {"size": np.ones(7)}, r"the measure 'size' of shape \(7,\)"),
        (lambda x: {"action_mask": x}, "allowed="),
        (lambda x: {"total": x.sum()}, "rows must not affect one another"),
    ],
)
def test_wrong_measures_are_refused(measures, message):
    envs = SystemVectorEnv(walk(step=lambda x, u, w: (*step(x, u, w), measures(x))), 16)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        envs.step(np.zeros(16, int))
