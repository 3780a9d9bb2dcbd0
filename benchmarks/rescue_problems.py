"""Small problems, each of which the fitted method solves only with one of its rescues."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from large_tasks import Task
from lost_sales_cost import Policy

from onlinepi_gym import SystemEnv

_OFFERS = 10


def seats() -> Task:
    """Of 10 seats, each sells for 1 in the first 30 steps, and for 3 in the last 30 of 100.

    Under the heuristic none is left for long, so that keeping one gains nothing near its path.
    """

    def step(x: Any, u: Any, asks: Any) -> Any:
        left, time = x.T
        fare = np.where(asks, np.select([time < 30, time >= 70], [1, 3]), 0)
        sold = np.where((fare > 0) & (left > 0), u, 0)
        return np.c_[left - sold, time + 1], sold * fare, time == 99

    def noise(rng: np.random.Generator, n: int) -> Any:
        return rng.random(n) < 0.8

    def start(rng: np.random.Generator, n: int) -> Any:
        return np.tile([10, 0], (n, 1))

    def score(policy: Policy) -> float:
        rng, total = np.random.default_rng(1), 0.0
        x = start(rng, 1_000)
        for _ in range(100):
            x, rewards, _ = step(x, policy(x), noise(rng, len(x)))
            total += rewards.mean()
        return total

    states, actions = spaces.Box(0, 100, (2,), np.int64), spaces.Discrete(2)
    env = SystemEnv(step, noise, start, observation_space=states, action_space=actions, gamma=1)
    return Task(env, {"base_policy": lambda x: np.ones_like(x[..., 0])}, score)


def stripes() -> Task:
    """The best action alternates in 100 stripes. The heuristic knows them, but errs at the top.

    The score is the share of the states at which the action is the best.
    """

    def alternating(x: Any) -> Any:
        return np.floor(50 * x[..., 0]).astype(int) % 2

    def best(x: Any) -> Any:
        return np.where(x[..., 1] > 0.5, 1, alternating(x))

    def heuristic(x: Any) -> Any:
        return np.where(x[..., 1] > 0.5, 0, alternating(x))

    def step(x: Any, u: Any, next_x: Any) -> Any:
        return next_x, np.where(u == best(x), 1.0, 0.0), False

    def draw(rng: np.random.Generator, n: int) -> Any:
        return rng.uniform(-1, 1, (n, 2))

    def score(policy: Policy) -> float:
        x = draw(np.random.default_rng(1), 10_000)
        return float(np.mean(policy(x) == best(x)))

    states, actions = spaces.Box(-1, 1, (2,), np.float64), spaces.Discrete(2)
    env = SystemEnv(step, draw, draw, observation_space=states, action_space=actions, gamma=0.5)
    return Task(env, {"base_policy": heuristic}, score)


class Offers(gym.Env[Any, Any]):
    """Accept one of ten uniform offers. The env shows the time, and truncates after the last."""

    observation_space = spaces.Box(0, _OFFERS, (2,), np.float64)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.time = 0
        return self._next_offer(), {}

    def step(self, action: Any) -> Any:
        reward = self.offer if action == 1 else 0.0
        self.time += 1
        return self._next_offer(), reward, bool(action == 1), self.time == _OFFERS, {}

    def _next_offer(self) -> Any:
        self.offer = self.np_random.random()
        return np.array([self.offer, self.time])


def offers() -> Task:
    """The heuristic takes the first offer, which is worth 0.5. The optimum is 0.861."""

    def score(policy: Policy) -> float:
        amounts, value = np.linspace(0, 1, 1_001), 0.0
        for time in reversed(range(_OFFERS)):
            accepts = policy(np.c_[amounts, np.full(len(amounts), time)]) == 1
            value = float(np.where(accepts, amounts, value).mean())
        return value

    return Task(Offers(), {"base_policy": lambda x: 1, "gamma": 1}, score)
