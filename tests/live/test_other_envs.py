"""Habits of other people's envs: each is accepted with the right result, or refused by name."""

import threading

import gymnasium as gym
import numpy as np
import pygame
import pytest
from gymnasium import spaces
from gymnasium.envs.toy_text import FrozenLakeEnv
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from problems import drive, shortfall, stock_model
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.monitor import Monitor
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import OnlinePIAgent, SimulatorWarning, compare_agents


class Pair(gym.Env):
    """One joint choice, which pays the sum of its parts."""

    observation_space = spaces.Discrete(1)

    def __init__(self, mask, dtype=np.int64):
        self.mask = mask
        self.action_space = spaces.MultiDiscrete([len(mask[0])] * 2, dtype)

    def action_masks(self):
        return np.array(self.mask, bool)

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        assert action in self.action_space
        assert all(row[choice] for row, choice in zip(self.mask, action, strict=True))
        return 0, float(sum(action)), True, False, {}


@pytest.mark.parametrize(
    ("mask", "best"),
    [([[1, 0], [1, 0]], [0, 0]), ([[0, 1], [1, 0]], [1, 0]), ([[1, 1, 0], [1, 0, 0]], [1, 0])],
)
def test_a_mask_with_a_row_for_each_part(mask, best):
    agent = OnlinePIAgent(Pair(mask), seed=0).learn(20)
    assert agent.predict(0)[0].tolist() == best
    assert agent.predict(0, action_masks=np.array(mask))[0].tolist() == best
    assert agent.predict([0, 0], action_masks=np.array([mask, mask]))[0].tolist() == [best, best]


def test_a_comparison_scores_the_allowed_joint_action():
    found = compare_agents(Pair([[0, 1], [1, 0]]), "online-pi", seeds=1, budget=20, jobs=1)
    assert found.failures == []
    assert found.summary[0]["value"] == 1


@pytest.mark.parametrize("dtype", [np.int32, np.uint8])
def test_actions_have_the_type_of_their_space(dtype, tmp_path):
    OnlinePIAgent(Pair([[1, 1], [1, 1]], dtype), seed=0).learn(9).save(tmp_path / "agent")
    action = OnlinePIAgent.load(tmp_path / "agent").predict(0)[0]
    assert (action.dtype, action.tolist()) == (dtype, [1, 1])


class MaskInObservation(Corridor):
    """Going left is forbidden at the wall."""

    def __init__(self, dtype=np.int8):
        super().__init__()
        mask = spaces.Box(0, 1, (2,), dtype)
        self.observation_space = spaces.Dict(cell=spaces.Discrete(5), action_mask=mask)

    def observe(self):
        dtype = self.observation_space["action_mask"].dtype
        return {"cell": self.x, "action_mask": np.array([self.x > 0, 1], dtype)}

    def step(self, action):
        assert self.x > 0 or action == 1
        return super().step(action)


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
@pytest.mark.parametrize(
    "options", [{}, {"simulator": None}, {"q_factors": "monte_carlo", "gamma": 0.3}]
)
def test_a_mask_in_the_observation(options, dtype):
    env = MaskInObservation(dtype)
    start = env.reset()[0]
    agent = OnlinePIAgent(env, seed=0, **options)
    assert agent.predict(start)[0] == 1
    assert agent.learn(60).q_values(start)[0] == -np.inf
    assert set(agent.policy.values()) == {1}


class ScalarForBox(Corridor):
    def __init__(self):
        super().__init__()
        self.observation_space = spaces.Box(0, 4, (1,), np.int64)


class ArraysOfOne(Corridor):
    def observe(self):
        return np.array([self.x])

    def step(self, action):
        observation, reward, terminated, truncated, info = super().step(action)
        return observation, np.array([reward]), np.array([terminated]), truncated, info


class Pickled(Corridor, gym.utils.EzPickle):
    def __init__(self):
        Corridor.__init__(self)
        gym.utils.EzPickle.__init__(self)


class Sprites(Corridor):
    """The position is that of a sprite in a group."""

    def __init__(self):
        self.group = pygame.sprite.Group()
        walker = pygame.sprite.Sprite(self.group)
        walker.rect, walker.image = pygame.Rect(0, 0, 1, 1), pygame.Surface((1, 1))
        super().__init__()

    x = property(
        lambda self: self.group.sprites()[0].rect.x,
        lambda self, x: setattr(self.group.sprites()[0].rect, "x", x),
    )


def with_attribute_p(value):
    env = Corridor()
    env.P = value
    return env


@pytest.mark.parametrize(
    "make",
    [
        ScalarForBox,
        ArraysOfOne,
        Pickled,
        Sprites,
        lambda: with_attribute_p([3.0, 5.0]),
        lambda: with_attribute_p([np.eye(5), np.eye(5)]),
        lambda: with_attribute_p({"price": 3}),
        lambda: with_attribute_p({x: {u: [(1.0, x)] for u in (0, 1)} for x in range(5)}),
        lambda: with_attribute_p([]),
    ],
)
def test_an_ordinary_env_is_accepted(make):
    agent = OnlinePIAgent(make(), seed=0)
    with agent.trace():
        agent.learn(60, callback=lambda names, _: names["rewards"].shape == (1,))
    assert agent.num_timesteps == 60
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_a_table_that_cannot_be_read_is_passed_over_with_a_warning():
    table = {x: {u: [(0.5, x, 0.0, False)] for u in (0, 1)} for x in range(5)}
    with pytest.warns(SimulatorWarning, match="sum to 0.5"):
        agent = OnlinePIAgent(with_attribute_p(table), seed=0)
    assert np.allclose(corridor_values(agent.learn(60)), CORRIDOR_VALUES)
    with pytest.raises(ValueError, match=r"sum to 0\.5"):
        OnlinePIAgent(with_attribute_p(table), q_factors="exact")


def test_a_dict_named_p_that_is_state_is_copied():
    class InP(Corridor):
        def __init__(self):
            self.P = {}
            super().__init__()

        x = property(lambda self: self.P["x"], lambda self, x: self.P.update(x=x))

    assert np.allclose(corridor_values(OnlinePIAgent(InP(), seed=0).learn(60)), CORRIDOR_VALUES)


def test_an_ezpickle_whose_attributes_do_not_copy_is_refused():
    env = Pickled()
    env.world = threading.Lock()
    with pytest.raises(ValueError, match=r"Pickled\.world"):
        OnlinePIAgent(env)


class FourResults(Corridor):
    def step(self, action):
        return 0, 0.0, False, {}


class BareReset(Corridor):
    def reset(self, *, seed=None, options=None):
        return 0


class NoSeed(Corridor):
    def reset(self):
        return 0


class NoGymnasium:
    reset = step = observation_space = action_space = None


@pytest.mark.parametrize("simulator", ["auto", None])
@pytest.mark.parametrize(
    "make",
    [FourResults, BareReset, NoSeed, NoGymnasium, lambda: gym.wrappers.TimeLimit(FourResults(), 5)],
)
def test_the_old_gym_api_is_named(make, simulator):
    with pytest.raises((TypeError, ValueError), match=r"old Gym API.*shimmy"):
        OnlinePIAgent(make(), simulator=simulator).learn(5)


def test_the_old_gym_api_is_named_in_the_users_own_loop():
    env = FourResults()
    with pytest.raises(ValueError, match="old Gym API"):
        drive(OnlinePIAgent(env), env, 1)


@pytest.mark.parametrize("simulator", ["auto", "copy"])
@pytest.mark.parametrize("name", ["FrozenLake-v1", "OnlinePI/SuttonGridworld-v0"])
def test_action_masker_keeps_the_table_and_its_masks_bind(name, simulator):
    env = ActionMasker(gym.make(name), lambda env: np.arange(4) != env.unwrapped.s % 4)
    agent = OnlinePIAgent(env, simulator=simulator, seed=0).learn(200)
    assert agent.certificate().proved == (simulator == "auto")
    forbidden = [agent.q_values(state)[state % 4] for state in range(16)]
    assert -np.inf in forbidden
    assert not np.isfinite(forbidden).any()


def test_dict_info_to_list_is_harmless():
    env = gym.wrappers.vector.DictInfoToList(SyncVectorEnv([lambda: gym.make("Taxi-v4")] * 2))
    agent = OnlinePIAgent(env, seed=0).learn(800)
    assert agent.certificate().proved
    assert shortfall(agent, stock_model("Taxi-v4")) < 1e-9


@pytest.mark.parametrize("make", [lambda: gym.make("FrozenLake-v1"), FrozenLakeEnv])
def test_an_async_vector_envs_builders_are_not_called_again(make, tmp_path):
    env = AsyncVectorEnv([lambda: Monitor(make(), str(tmp_path / "log"))])
    env.reset(seed=0)
    for _ in range(100):
        env.step([1])
    logged = (tmp_path / "log.monitor.csv").read_text()
    agent = OnlinePIAgent(env, q_factors="exact", seed=0).learn(50)
    env.close()
    assert (tmp_path / "log.monitor.csv").read_text().startswith(logged)
    assert shortfall(agent, stock_model("FrozenLake-v1")) < 1e-9
