"""Simulation on copies: faithful, blind to the future, and harmless to the live env."""

import copy
import logging
import random
import threading

import gymnasium as gym
import minigrid.wrappers
import numpy as np
import pytest
import torch
from blackjack import blackjack_value
from gymnasium import wrappers
from gymnasium.envs.toy_text import BlackjackEnv, FrozenLakeEnv
from problems import drive, shortfall
from stable_baselines3.common.monitor import Monitor
from toy_envs import CORRIDOR_VALUES, Corridor, Guess, corridor_values

from onlinepi_gym import FiniteMDP, OnlinePIAgent, SimulatorWarning

MODULE_RNG = np.random.default_rng()
POSITION = [0]


class OwnGenerator(Guess):
    def toss(self):
        return self.np_random.random()


class ModuleGenerator(Guess):
    def toss(self):
        return MODULE_RNG.random()


class ClassGenerator(Guess):
    rng = random.Random()

    def toss(self):
        return self.rng.random()


class SpaceGenerator(Guess):
    def __init__(self):
        self.noise = gym.spaces.Box(0, 1, (), seed=0)

    def toss(self):
        return self.noise.sample()


def closure():
    rng = np.random.default_rng(0)
    return Guess(lambda: rng.random())


def default_argument():
    rng = np.random.RandomState(0)
    return Guess(lambda rng=rng: rng.normal(0.5))


def local_class():
    rng = np.random.Generator(np.random.Philox(0))

    class Local(Guess):
        def toss(self):
            return rng.random()

    return Local()


@pytest.mark.parametrize(
    "make",
    [
        OwnGenerator,
        ModuleGenerator,
        ClassGenerator,
        SpaceGenerator,
        closure,
        default_argument,
        local_class,
        lambda: Guess(random.Random(0).random),
        lambda: Guess(np.random.default_rng(0).random),
        lambda: Guess(lambda: np.random.normal(0.5)),
        lambda: Guess(lambda: random.random()),
        lambda: Guess(lambda: torch.rand(()).item()),
    ],
)
def test_no_generator_is_foreseen_or_disturbed(make):
    def play(with_agent):
        for seed in (np.random.seed, random.seed, torch.manual_seed, ClassGenerator.rng.seed):
            seed(0)
        MODULE_RNG.bit_generator.state = np.random.PCG64(0).state
        env = make()
        agent = OnlinePIAgent(env, seed=0) if with_agent else None
        obs, _ = env.reset(seed=0)
        coins = []
        for _ in range(300):
            coins.append(env.step(agent.act(obs) if agent else 0)[4]["coin"])
            env.reset()
        return coins, agent

    coins, agent = play(True)
    assert coins == play(False)[0]
    assert agent.policy.tolist() == [2]
    assert np.allclose(agent.q_values(0), [0.5, 0.5, 0.6], atol=0.25)


def test_the_live_env_keeps_its_clock_statistics_files_and_window(tmp_path):
    def run(name, actions=None):
        env = gym.make("FrozenLake-v1", render_mode="rgb_array", max_episode_steps=7)
        env = Monitor(wrappers.RecordEpisodeStatistics(env), str(tmp_path / name))
        env = wrappers.TransformReward(env, lambda reward: reward - 1)
        agent, (obs, _), seen = OnlinePIAgent(env, seed=0), env.reset(seed=0), []
        for step in range(60):
            frame = env.render()
            action = agent.act(obs) if actions is None else actions[step]
            obs, reward, terminated, truncated, _ = env.step(action)
            seen.append((action, obs, reward, terminated, truncated, frame.sum()))
            if terminated or truncated:
                obs, _ = env.reset()
        rows = (tmp_path / f"{name}.monitor.csv").read_text().splitlines()[1:]
        return (
            seen,
            [row.split(",")[:2] for row in rows],
            list(env.get_wrapper_attr("length_queue")),
        )

    with_agent = run("a")
    assert with_agent == run("b", [step[0] for step in with_agent[0]])


def test_an_envs_own_file_and_logger_get_only_real_steps(tmp_path, caplog):
    class Logging(Corridor):
        def step(self, action):
            print(action, file=self.file, flush=True)
            self.logger.warning("step")
            return super().step(action)

    env = Logging()
    with (tmp_path / "log").open("w") as env.file:
        env.logger = logging.getLogger("corridor")
        assert OnlinePIAgent(env).learn(20).simulator_calls > 20
    assert len((tmp_path / "log").read_text().split()) == len(caplog.records) == 20


def test_an_env_that_edits_its_table_keeps_it_from_the_copies():
    class Melting(FrozenLakeEnv):
        def step(self, action):
            self.P[self.s][action] = [(1.0, self.s, 0.0, False)]
            return super().step(action)

    env = Melting()
    table = copy.deepcopy(env.P)
    agent, (obs, _) = OnlinePIAgent(env, simulator="copy"), env.reset()
    for _ in range(5):
        agent.act(obs)
    assert table == env.P


class Forgetful(Corridor):
    def __getstate__(self):
        return vars(self) | {"x": 0}


class ForgetfulInside(Corridor):
    class Place:
        x = 0

        def __getstate__(self):
            return {}

    def __init__(self):
        self.place = self.Place()
        super().__init__()

    x = property(lambda self: self.place.x, lambda self, x: setattr(self.place, "x", x))


class Global(Corridor):
    x = property(lambda self: POSITION[0], lambda self, x: POSITION.__setitem__(0, x))

    def is_right(self, action):
        return True


class Locked(Corridor):
    def __init__(self):
        super().__init__()
        self.guard = threading.Lock()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (Forgetful, "does not behave like|loses the attribute 'x'"),
        (ForgetfulInside, "does not behave like"),
        (Global, "outside itself, in 'POSITION'"),
        (Locked, "Locked.guard"),
    ],
)
def test_an_env_that_does_not_copy_is_explained(make, cause):
    with pytest.raises(ValueError, match=f"({cause}).*simulator=None"):
        OnlinePIAgent(make(), seed=0).learn(50)


def test_an_unseeded_source_is_reported_and_still_works():
    env = wrappers.TransformReward(
        Corridor(), lambda r: r + 1e-6 * np.random.default_rng().random()
    )
    with pytest.warns(SimulatorWarning, match="will not repeat"):
        agent = OnlinePIAgent(env, seed=0).learn(100)
    assert agent.policy.tolist() == [1] * 5


@pytest.mark.parametrize("q_factors", ["pooled", "monte_carlo"])
def test_a_simulator_of_the_users_own(q_factors):
    def simulate(x, action, rng):
        ended = action == 1 and x == 4
        return min(max(x + 2 * action - 1, 0), 4), float(ended), ended

    agent = OnlinePIAgent(Locked(), simulator=simulate, q_factors=q_factors, seed=0).learn(15)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    with pytest.raises(TypeError, match="must return"):
        OnlinePIAgent(Locked(), simulator=lambda *_: 0).learn(1)


def test_monte_carlo_on_copies():
    agent = OnlinePIAgent(Corridor(), q_factors="monte_carlo", gamma=0.5, seed=0).learn(15)
    assert np.allclose(corridor_values(agent), 0.5 ** np.arange(4, -1, -1))


@pytest.mark.parametrize("is_reset", [False, True])
def test_acting_on_another_envs_observation_is_refused(is_reset):
    agent = OnlinePIAgent("Blackjack-v1")
    if is_reset:
        agent.env.reset()
    with pytest.raises(ValueError, match="current observation"):
        drive(agent, gym.make("Blackjack-v1"), 20)


def test_a_reward_wrapper_is_solved_for_the_wrapped_reward():
    env = wrappers.TransformReward(gym.make("FrozenLake-v1"), lambda reward: reward - 0.1)
    agent = OnlinePIAgent(env, seed=0).learn(1_000)
    plain = gym.make("FrozenLake-v1")
    for outcomes in (row for actions in plain.unwrapped.P.values() for row in actions.values()):
        outcomes[:] = [(p, y, reward - 0.1, ended) for p, y, reward, ended in outcomes]
    assert shortfall(agent, FiniteMDP.from_env(plain, gamma=0.99)) <= 0.01


class AgainstAnEight(BlackjackEnv):
    """A tenth of the game's states. The dealer's other card is still hidden."""

    def reset(self, **kwargs):
        (total, _, has_ace), info = super().reset(**kwargs)
        self.dealer[0] = 8
        return (total, 8, has_ace), info


def test_blackjack():
    def best(obs, values):
        return max(values)

    def learned(obs, values):
        return values[agent.predict(obs)[0]]

    assert blackjack_value(best) == pytest.approx(-0.0431, abs=1e-4)
    agent = OnlinePIAgent(AgainstAnEight(sab=True), seed=0).learn(1_500)
    assert blackjack_value(learned, [8]) >= blackjack_value(best, [8]) - 0.01


@pytest.mark.parametrize("name", ["MiniGrid-Empty-8x8-v0", "MiniGrid-DoorKey-5x5-v0"])
def test_minigrid(name):
    env = minigrid.wrappers.FullyObsWrapper(gym.make(name))
    agent = OnlinePIAgent(env, gamma=0.95, seed=0).learn(400)
    for seed in range(40):
        obs, _ = env.reset(seed=seed)
        for _ in range(20):
            obs, reward, terminated, _, _ = env.step(agent.predict(obs)[0])
            if terminated:
                break
        assert reward > 0.9


def test_an_env_whose_generator_is_not_made_yet():
    class Slippery(Corridor):
        def is_right(self, action):
            return bool(action == 1) != (self.np_random.random() < 0.3)

    assert OnlinePIAgent(Slippery()).learn(5).simulator_calls > 5
