"""Envs that could make the agent wrong in silence, or crash its copies."""

import itertools
import warnings

import gymnasium as gym
import matplotlib.pyplot as plt
import minigrid.wrappers
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from problems import STOCK, drive
from stable_baselines3.common.vec_env import DummyVecEnv
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import Approximate, MonteCarlo, OnlinePIAgent
from onlinepi_gym.support.object_graph import OutsideVariables


def episode_return(env, agent, seed=0):
    obs, _ = env.reset(seed=seed)
    total, is_over = 0.0, False
    while not is_over:
        obs, reward, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        total += reward
        is_over = terminated or truncated
    return total


class InPlace(Corridor):
    """Writes every observation, even that of a reset, to one array."""

    def __init__(self, reuses=True, as_dict=False):
        super().__init__()
        self.reuses, self.as_dict, self.array = reuses, as_dict, np.zeros(1, np.int64)
        box = spaces.Box(0, 4, (1,), np.int64)
        self.observation_space = spaces.Dict(cell=box) if as_dict else box

    def observe(self):
        self.array[0] = self.x
        array = self.array if self.reuses else self.array.copy()
        return {"cell": array} if self.as_dict else array


@pytest.mark.parametrize("simulator", ["auto", None])
@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize("own_loop", [False, True])
def test_a_reused_observation_gives_the_run_of_fresh_ones(simulator, as_dict, own_loop):
    def run(reuses):
        agent = OnlinePIAgent(TimeLimit(InPlace(reuses, as_dict), 9), simulator=simulator, seed=0)
        drive(agent, agent.env, 150) if own_loop else agent.learn(150)
        return agent

    reused = run(True)
    assert reused.history == run(False).history
    observe = (lambda x: {"cell": [x]}) if as_dict else (lambda x: [x])
    assert np.allclose(corridor_values(reused, observe), CORRIDOR_VALUES)


@pytest.mark.parametrize(
    "vector",
    [
        lambda fns: SyncVectorEnv(fns, copy=False),
        lambda fns: SyncVectorEnv(fns, autoreset_mode=AutoresetMode.SAME_STEP),
        DummyVecEnv,
    ],
)
def test_a_reused_observation_on_a_vector_env(vector):
    env = vector([lambda: TimeLimit(InPlace(), 7)] * 2)
    agent = OnlinePIAgent(env, simulator=None, seed=0).learn(600)
    assert np.allclose(corridor_values(agent, lambda x: [x]), CORRIDOR_VALUES)
    assert agent.q_values([3])[0] == pytest.approx(0.99**3)


def test_a_reused_observation_with_observe_alone():
    env, rng = InPlace(), np.random.default_rng(0)
    agent, (obs, _) = OnlinePIAgent(env, simulator=None, base_policy=lambda obs: 1), env.reset()
    for action in rng.integers(2, size=500).tolist():
        next_obs, reward, terminated, truncated, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated, truncated)
        obs = env.reset()[0] if terminated else next_obs
    agent.act(obs)
    assert np.allclose(corridor_values(agent, lambda x: [x]), CORRIDOR_VALUES)


TAKEN = []


class Treasure(gym.Env):
    """A treasure at the far end pays once in an episode. Subclasses note that outside the env."""

    observation_space, action_space = spaces.Discrete(12), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.x = 0
        self.put_back()
        return 0, {}

    def step(self, action):
        self.x = min(max(self.x + 2 * action - 1, 0), 11)
        return self.x, float(self.x == 10 and self.take()), False, False, {}


class InAGlobal(Treasure):
    def put_back(self):
        TAKEN.clear()

    def take(self):
        TAKEN.append(1)
        return len(TAKEN) == 1


class InTheClass(Treasure):
    is_there = True

    def put_back(self):
        InTheClass.is_there = True

    def take(self):
        was_there, InTheClass.is_there = InTheClass.is_there, False
        return was_there


@pytest.mark.parametrize(
    ("kind", "name"), [(InAGlobal, "TAKEN"), (InTheClass, "InTheClass.is_there")]
)
def test_state_outside_the_env_is_refused_however_far_from_the_start(kind, name):
    env = TimeLimit(kind(), 30)
    with pytest.raises(ValueError, match=f"outside itself, in '{name}'"):
        OnlinePIAgent(env, seed=0).learn(200)
    assert env.unwrapped.take()  # The copies' change has been undone.


def test_a_counter_or_a_cache_outside_the_env_is_harmless():
    cache = {}

    class Counting(Corridor):
        steps = 0

        def step(self, action):
            Counting.steps += 1
            cache[self.x, action] = True
            return super().step(action)

    agent = OnlinePIAgent(Counting(), seed=0).learn(200)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    assert Counting.steps == 200 + agent.simulator_calls


class Timed(Corridor):
    """Pays for being on the right, and terminates by a clock that it may keep to itself."""

    def __init__(self, shows_time=False, slip=0.0):
        super().__init__()
        self.shows_time, self.slip, self.t = shows_time, slip, 0
        self.observation_space = spaces.Discrete(50)

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return super().reset(seed=seed)

    def observe(self):
        return self.x + 5 * self.t if self.shows_time else self.x

    def step(self, action):
        self.t += 1
        super().step(action if self.np_random.random() >= self.slip else 1 - action)
        return self.observe(), float(self.x), self.t == 8, False, {}


@pytest.mark.parametrize("slip", [0.0, 0.2])
@pytest.mark.parametrize("simulator", ["auto", None])
def test_a_hidden_clock_is_reported_once_and_nothing_is_certified(simulator, slip, tmp_path):
    with pytest.warns(UserWarning, match="after 8 steps.*time in the observation") as caught:
        agent = OnlinePIAgent(Timed(slip=slip), simulator=simulator, seed=0).learn(1_500)
    assert len(caught) == 1
    agent.save(tmp_path / "agent")
    for found in agent.certificate(), OnlinePIAgent.load(tmp_path / "agent").certificate():
        assert (found.globally_optimal, found.gap_bound) == (False, np.inf)
        assert found.start_gap_bound == np.inf
        assert "clock" in str(found)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda name=name: gym.make(name) for name in [*STOCK, "Blackjack-v1"]),
        lambda: minigrid.wrappers.FullyObsWrapper(gym.make("MiniGrid-Empty-5x5-v0")),
        lambda: Timed(shows_time=True, slip=0.2),
    ],
)
def test_no_clock_is_reported_where_there_is_none(make):
    with warnings.catch_warnings(action="error", category=UserWarning):
        for simulator, steps in ("copy", 250), (None, 3_000):
            agent = OnlinePIAgent(make(), simulator=simulator, seed=0).learn(steps)
            assert "clock" not in str(agent.certificate())


class HiddenCoin(gym.Env):
    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.coin = self.np_random.integers(2)
        return 0, {}

    def step(self, action):
        return 0, float(action == self.coin), True, False, {}


@pytest.mark.parametrize("q_factors", ["pooled", "monte_carlo", "approximate"])
def test_hidden_state_is_named_and_nothing_is_certified(q_factors):
    found = OnlinePIAgent(HiddenCoin(), q_factors=q_factors, seed=0).learn(150).certificate()
    assert (found.globally_optimal, found.gap_bound) == (False, np.inf)
    assert "observation does not show" in str(found)


class Held(gym.Wrapper):
    """Each action is held for four steps."""

    def step(self, action):
        total = 0.0
        for _ in range(4):
            obs, reward, terminated, truncated, info = self.env.step(action)
            total += reward
            if terminated or truncated:
                break
        return obs, total, terminated, truncated, info


def test_discretised_mountain_car_reaches_the_goal():
    def make():
        return gym.wrappers.DiscretizeObservation(Held(gym.make("MountainCar-v0")), bins=20)

    agent = OnlinePIAgent(make(), seed=0).learn(500)
    assert np.mean([episode_return(make(), agent, seed) > -200 for seed in range(20)]) >= 0.9


@pytest.mark.parametrize(("size", "steps"), [(10, 4_000), (20, 20_000)])
def test_a_tiny_step_cost_does_not_stop_exploration_without_a_simulator(size, steps):
    env = gym.make("OnlinePI/DeepSea-v0", size=size)
    agent = OnlinePIAgent(env, gamma=0.99, simulator=None, seed=0).learn(steps)
    assert episode_return(env, agent) == pytest.approx(0.99)


class Shop(gym.Env):
    """Sell the one item on the best of four days. Its data, and its masks, end with the last."""

    PRICES = (2, 1, 5, 3)
    action_space = spaces.Discrete(2)
    observation_space = spaces.MultiDiscrete([5, 2])

    def __init__(self, truncates):
        self.truncates = truncates

    def reset(self, *, seed=None, options=None):
        self.day, self.stock = 0, 1
        return np.array([0, 1]), {}

    def action_masks(self):
        return [True, self.PRICES[self.day] > 0]

    def step(self, action):
        sold = min(action, self.stock)
        reward = sold * self.PRICES[self.day]
        self.day, self.stock = self.day + 1, self.stock - sold
        return np.array([self.day, self.stock]), reward, False, self.truncates and self.day == 4, {}


class ShopWithoutMasks(Shop):
    action_masks = None


SHORT = ["pooled", MonteCarlo(rollouts=16, horizon=8), Approximate(horizon=8, refit=20)]


@pytest.mark.parametrize("q_factors", SHORT)
@pytest.mark.parametrize(
    "make",
    [
        lambda: Shop(True),
        lambda: TimeLimit(Shop(False), 4),
        lambda: TimeLimit(ShopWithoutMasks(False), 4),
    ],
)
def test_an_env_that_cannot_be_stepped_past_its_end(make, q_factors):
    def heuristic(obs):
        return int(Shop.PRICES[obs[0]] == 3)

    agent = OnlinePIAgent(make(), q_factors=q_factors, base_policy=heuristic, seed=0).learn(150)
    assert episode_return(make(), agent) == 5


class Treadmill(Corridor):
    """Pays 1 a step for ever, but its episodes last three steps."""

    def __init__(self, truncates, fails_at):
        super().__init__()
        self.truncates, self.fails_at = truncates, fails_at

    def step(self, action):
        self.x += 1
        if self.x == self.fails_at:
            raise RuntimeError("too far")
        return 0, 1.0, False, self.truncates and self.x == 3, {}


@pytest.mark.parametrize("q_factors", ["pooled", MonteCarlo(rollouts=16)])
@pytest.mark.parametrize(
    "make",
    [
        lambda: Treadmill(True, 4),
        lambda: TimeLimit(Treadmill(False, 4), 3),
        lambda: TimeLimit(Treadmill(False, None), 3),
    ],
)
def test_truncation_is_no_termination_even_where_copies_cannot_go_on(make, q_factors):
    agent = OnlinePIAgent(make(), q_factors=q_factors, gamma=0.5, seed=0).learn(7)
    assert agent.q_values(0) == pytest.approx([2, 2], abs=1e-3)


@pytest.mark.parametrize("q_factors", SHORT[1:])
def test_an_error_before_the_limit_is_the_users(q_factors):
    agent = OnlinePIAgent(TimeLimit(Treadmill(False, 7), 7), q_factors=q_factors)
    with pytest.raises(RuntimeError, match="too far"):
        agent.learn(1)


@pytest.mark.parametrize("simulator", ["auto", None])
def test_an_env_may_hold_an_object_whose_class_has_no_module(simulator):
    """So does an env that runs Box2D."""
    env = Corridor()
    env.world = eval("type('Handle', (), {})", {})()
    agent = OnlinePIAgent(env, simulator=simulator, seed=0).learn(150).learn(1)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_the_search_for_shared_state_stays_out_of_drawing_code():
    class Drawn(InAGlobal):
        def render(self):
            return STOCK

        def display(self):
            plt.subplots()

    outside = OutsideVariables()
    outside.search([Drawn])
    assert "TAKEN" in outside.variables
    assert "STOCK" not in outside.variables
    assert len(outside.variables) < 15


class Large:
    """A variable that counts how often it is pickled."""

    def __init__(self):
        self.counter = itertools.count()

    def __reduce__(self):
        next(self.counter)
        return bytes, (bytes(200_000),)


def test_a_large_variable_is_seldom_compared_and_hides_no_other():
    class Reading(Corridor):
        data = Large()

    class Hiding(InAGlobal):
        data = Reading.data

    agent = OnlinePIAgent(Reading(), seed=0).learn(500)
    assert 2 <= next(Reading.data.counter) <= 6 + agent.simulator_calls / 2_000
    with pytest.raises(ValueError, match="outside itself, in 'TAKEN'"):
        OnlinePIAgent(TimeLimit(Hiding(), 30), seed=0).learn(200)
