"""Each message that names a remedy, with that remedy applied to the case that caused it."""

import io
import threading
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from comparing import LAKE, quick
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv
from matplotlib import pyplot
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from toy_envs import Corridor, Drifting

import onlinepi_gym as opi
from onlinepi_gym import FiniteMDP, OnlinePIAgent

MOVES = np.eye(2)[[[0, 1], [0, 0]]]  # By state, action and next state.


def learn(env, steps=1, **options):
    return OnlinePIAgent(env, seed=0, **options).learn(steps)


def saved(agent):
    file = io.BytesIO()
    agent.save(file)
    return file


def model(rewards=((0, 1), (1, 0)), gamma=0.9, **options):
    return FiniteMDP.from_arrays(MOVES, rewards, gamma=gamma, axes="state,action,next", **options)


def locked(env):
    """As Box2D's world, a lock has no copy."""
    env.lock = threading.Lock()
    return env


class Lander(gym.Env):
    observation_space, action_space = spaces.Box(-1, 1, (1,)), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return self.np_random.uniform(-1, 1, 1).astype(np.float32), float(action), True, False, {}


class Ram(gym.Env):
    """No state recurs."""

    observation_space, action_space = spaces.Box(0, 255, (8,), np.uint8), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.integers(256, size=8, dtype=np.uint8), {}

    def step(self, action):
        return self.reset()[0], float(action), False, False, {}


class Switches(Corridor):
    """An action of many flags, of which a mask may allow only one to be set."""

    def __init__(self, n_flags, is_tied=False):
        super().__init__()
        self.action_space = spaces.MultiBinary(n_flags)
        self.mask = [number.bit_count() < 2 for number in range(2**n_flags)] if is_tied else None

    def step(self, action):
        return 0, float(action[0]), True, False, self.info()

    def info(self):
        return {"action_mask": self.mask}


class Clocked(Corridor):
    def reset(self, *, seed=None, options=None):
        self.time = 0
        return super().reset(seed=seed)

    def step(self, action):
        self.time += 1
        return super().step(action)[0], float(self.x), self.time == 4, False, {}


def simulate(observation, action, rng):
    return observation, float(action), True


def signs(env):
    return wrappers.TransformObservation(env, lambda x: int(x[0] > 0), spaces.Discrete(2))


def gridded(env):
    return wrappers.DiscretizeObservation(env, bins=4)


def doubled(env):
    return wrappers.TransformReward(env, lambda reward: 2 * reward)


def checked(comparison):
    for failure in comparison.failures:
        raise ValueError(failure["error"])


def right(observation):
    return 1


def case(words, fault, *remedies):
    return pytest.param(words, fault, remedies, id=words[:40])


BY_AGENT = {"improvement": "agent_by_agent"}
CASES = [
    case(
        "Pass a simulator of your own.*pass simulator=None",
        lambda: learn(locked(Corridor()), q_factors="monte_carlo"),
        lambda: learn(locked(Corridor()), q_factors="monte_carlo", simulator=simulate),
        lambda: learn(locked(Corridor()), q_factors="pooled", simulator=None),
    ),
    case(
        "simulator=None, and discretise any observations that are floats",
        lambda: learn(locked(Lander())),
        lambda: learn(locked(Lander()), simulator=simulate),
        lambda: learn(signs(locked(Lander())), simulator=None),
    ),
    case(
        r"no simulator needs.*DiscretizeObservation, or give[^.]*\.$",
        lambda: learn(locked(Lander()), simulator=None, q_factors="approximate"),
        lambda: learn(gridded(locked(Lander())), simulator=None),
    ),
    case(
        "no simulator needs.*TransformObservation",
        lambda: learn(Drifting(), simulator=None),
        lambda: learn(signs(Drifting()), simulator=None),
    ),
    case(
        "pass q_factors='approximate', and leave.*update_policy at",
        lambda: learn(Lander(), update_policy=False),
        lambda: learn(Lander(), q_factors="approximate"),
        lambda: learn(signs(Lander()), update_policy=False),
    ),
    case(
        "Q-learning needs finitely many states. Discretise",
        lambda: checked(quick(Lander, "q-learning", budget=20)),
        lambda: checked(quick(lambda: signs(Lander()), "q-learning", budget=20)),
    ),
    case(
        "With simulator=None, use pooled",
        lambda: learn(Corridor(), simulator=None, q_factors="monte_carlo"),
        lambda: learn(Corridor(), simulator=None, q_factors="pooled"),
    ),
    case(
        "exploration='restarts' needs a table.*Leave that argument out",
        lambda: learn(Corridor(), exploration="restarts"),
        lambda: learn(Corridor()),
    ),
    case(
        "simulator='table' needs a table.*Leave that argument out",
        lambda: learn(Lander(), simulator="table"),
        lambda: learn(Lander()),
    ),
    case(
        "Use q_factors='approximate', which generalises, with update_policy=True",
        lambda: learn(Ram(), 520, q_factors="pooled", update_policy=False),
        lambda: learn(Ram(), q_factors="approximate", update_policy=True),
    ),
    case(
        "this agent has no simulator.$",
        lambda: learn(Ram(), 520, simulator=None),
    ),
    case(
        "vectorization_mode='sync'",
        lambda: learn(gym.make_vec("CartPole-v1", 2)),
        lambda: learn(gym.make_vec("CartPole-v1", 2, vectorization_mode="sync")),
        lambda: learn(DummyVecEnv([partial(gym.make, "CartPole-v1")])),
    ),
    case(
        "wrap each env, not the vector",
        lambda: learn(wrappers.vector.ClipReward(SyncVectorEnv([Corridor]), 0, 1)),
        lambda: learn(SyncVectorEnv([lambda: wrappers.ClipReward(Corridor(), 0, 1)])),
    ),
    case(
        "Pass it norm_obs=False",
        lambda: learn(VecNormalize(DummyVecEnv([Lander]))),
        lambda: learn(VecNormalize(DummyVecEnv([Lander]), norm_obs=False)),
    ),
    case(
        "Make it the outermost wrapper",
        lambda: learn(doubled(wrappers.NormalizeReward(Corridor()))),
        lambda: learn(wrappers.NormalizeReward(doubled(Corridor()))),
    ),
    case(
        r"FiniteHorizon\(env, 4\)",
        lambda: learn(Clocked(), 600),
        lambda: learn(opi.FiniteHorizon(Clocked(), 4), 600),
    ),
    case(
        "and a simulator, use q_factors='monte_carlo'",
        lambda: learn(Switches(13), q_factors="pooled", **BY_AGENT),
        lambda: learn(Switches(13), q_factors="monte_carlo", **BY_AGENT),
    ),
    case(
        "Pass q_factors='approximate' to say that you mean this",
        lambda: OnlinePIAgent(Switches(14)),
        lambda: learn(Switches(14), q_factors="approximate"),
    ),
    case(
        "'monte_carlo' and improvement='agent_by_agent' try one part",
        lambda: OnlinePIAgent(Switches(14), q_factors="monte_carlo"),
        lambda: learn(Switches(14), q_factors="monte_carlo", **BY_AGENT),
    ),
    case(
        "Pass improvement='best'",
        lambda: learn(Switches(5, is_tied=True), q_factors="approximate"),
        lambda: learn(Switches(5, is_tied=True), q_factors="approximate", improvement="best"),
    ),
    case(
        "Use q_factors='approximate', with gamma=1",
        lambda: learn(Lander(), q_factors="average"),
        lambda: learn(Lander(), q_factors="approximate", gamma=1),
    ),
    case(
        "Use a discount, or gamma = 1",
        lambda: learn(LAKE, q_factors="average"),
        lambda: learn(LAKE, gamma=1),
    ),
    case(
        "Use a gamma below 1, or, if no episode ever ends, the average",
        lambda: opi.solve("OnlinePI/Forest-v0", gamma=1),
        lambda: opi.solve("OnlinePI/Forest-v0", gamma=0.9),
        lambda: learn("OnlinePI/Forest-v0", q_factors="average"),
    ),
    case(
        "Pass a function of the observation",
        lambda: learn(Lander(), base_policy=[1]),
        lambda: learn(Lander(), base_policy=right),
    ),
    case(
        r"pass FiniteMDPEnv\(mdp\)",
        lambda: learn(model()),
        lambda: learn(opi.FiniteMDPEnv(model())),
    ),
    case(
        r"for an id, gymnasium.make\(id\)",
        lambda: opi.FiniteHorizon(LAKE, 3),
        lambda: opi.FiniteHorizon(gym.make(LAKE), 3),
        lambda: opi.FiniteHorizon(opi.FiniteMDPEnv(model()), 3),
    ),
    case(
        "pass env.unwrapped",
        lambda: opi.SystemVectorEnv(gym.make("OnlinePI/LostSales-v0"), 2),
        lambda: opi.SystemVectorEnv(gym.make("OnlinePI/LostSales-v0").unwrapped, 2),
    ),
    case(
        r"load\(path, base_policy=...\)",
        lambda: OnlinePIAgent.load(saved(learn("Blackjack-v1", base_policy=lambda obs: 0))),
        lambda: OnlinePIAgent.load(
            saved(learn("Blackjack-v1", base_policy=lambda obs: 0)), base_policy=lambda obs: 0
        ),
    ),
    case(
        "Pass env= to load",
        lambda: OnlinePIAgent.load(saved(learn(LAKE))).learn(1),
        lambda: OnlinePIAgent.load(saved(learn(LAKE)), env=LAKE).learn(1),
    ),
    case(
        "Use plot_policy or plot_q_factors",
        lambda: opi.plot_gap(learn(Lander(), 2)),
        lambda: opi.plot_policy(learn(Lander(), 2)),
        lambda: opi.plot_q_factors(learn(Lander(), 2), np.zeros(1)),
    ),
    case(
        "With a table, use plot_gap",
        lambda: opi.plot_learning_curve(learn(LAKE)),
        lambda: opi.plot_gap(learn(LAKE)),
    ),
    case(
        "For any other problem, use plot_policy",
        lambda: opi.plot_policy_map(learn(Corridor())),
        lambda: opi.plot_policy(learn(Corridor())),
    ),
    case(
        "Pass its class or a factory.*'policy': agent",
        lambda: quick(LAKE, learn(LAKE)),
        lambda: checked(quick(LAKE, OnlinePIAgent, budget=20)),
        lambda: checked(quick(LAKE, {"name": {"policy": learn(LAKE)}})),
    ),
    case(
        "no heuristic of its own.*Pass a function",
        lambda: checked(quick(LAKE, "heuristic")),
        lambda: checked(quick(LAKE, right)),
    ),
    case(
        "Pass a function that builds it",
        lambda: quick(locked(Corridor()), right),
        lambda: checked(quick(lambda: locked(Corridor()), right)),
    ),
    case(
        "Add the state to terminal, or give it 0",
        lambda: model(terminal_values={1: 5}),
        lambda: model(terminal_values={1: 5}, terminal=[1]),
        lambda: model(terminal_values={1: 0}),
    ),
    case(
        "pass them as terminal_values.*set them to 0",
        lambda: model(terminal=[1]),
        lambda: model(terminal=[1], terminal_values={1: 1}),
        lambda: model([[0, 1], [0, 0]], terminal=[1]),
    ),
    case(
        "Pass one of: .*state,action,next",
        lambda: FiniteMDP.from_arrays(MOVES, [0, 1], gamma=0.9),
        lambda: FiniteMDP.from_arrays(MOVES, [0, 1], gamma=0.9, axes="state,action,next"),
    ),
    case(
        "use gymnasium.make",
        lambda: FiniteMDP.from_env(LAKE, gamma=0.9),
        lambda: FiniteMDP.from_env(gym.make(LAKE), gamma=0.9),
    ),
]


@pytest.mark.parametrize(("words", "fault", "remedies"), CASES)
def test_the_remedy_works(words, fault, remedies):
    if "DiscretizeObservation" in words and not hasattr(wrappers, "DiscretizeObservation"):
        pytest.skip("This Gymnasium does not have the wrapper, and the message names another.")
    with warnings.catch_warnings(action="error", category=UserWarning):
        with pytest.raises((ValueError, TypeError, UserWarning), match=words):
            fault()
        for remedy in remedies:
            remedy()
    pyplot.close("all")
