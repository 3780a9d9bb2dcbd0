"""Small envs with no table, each with a habit that simulation must cope with."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Corridor(gym.Env):
    """Five cells. Action 1 goes right, and leaving by the right pays 1. Action 0 goes left."""

    def __init__(self):
        self.observation_space, self.action_space = spaces.Discrete(5), spaces.Discrete(2)
        self.x = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0
        return self.observe(), self.info()

    def step(self, action):
        is_right = self.is_right(action)
        ended = is_right and self.x == 4
        self.x = min(max(self.x + (1 if is_right else -1), 0), 4)
        return self.observe(), float(ended), ended, False, self.info()

    def is_right(self, action):
        return bool(action == 1)

    def observe(self):
        return self.x

    def info(self):
        return {}


class Guess(gym.Env):
    """Guess a fair coin for 1, or take a sure 0.6. Foresight would make guessing pay."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(3)

    def __init__(self, draw=None):
        self.draw = draw

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        coin = int(self.toss() < 0.5)
        return 0, 0.6 if action == 2 else float(action == coin), True, False, {"coin": coin}

    def toss(self):
        return self.draw()


def corridor_values(agent, observe=lambda x: x):
    return [np.max(agent.q_values(observe(x))) for x in range(5)]


CORRIDOR_VALUES = [0.99 ** (4 - x) for x in range(5)]


class Drifting(gym.Env):
    """Steer a point to 0. It draws from its own generator and from NumPy's global one."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.normal()
        return np.array([self.x]), {}

    def step(self, action):
        self.x += action - 0.5 + 0.1 * self.np_random.normal()
        reward = -abs(self.x) + 0.1 * np.random.normal()
        return np.array([self.x]), reward, abs(self.x) < 0.05, False, {}
