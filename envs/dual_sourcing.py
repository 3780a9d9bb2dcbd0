"""A `SystemEnv` whose action has two parts: buying from a quick supplier and from a slow one.

A quick order arrives at once and costs 110 a unit. A slow one takes four periods and costs 100.
Demand is 0 to 4 units, each equally likely. A unit in stock costs 5 a period, and one that is owed
495. The instance is from Gijsbrechts and others (2022). Beyond the 200 a period that any policy
pays for its goods, the heuristic costs 21.68 on average, and the best policy 20.612.

Run `python envs/dual_sourcing.py`.
"""

import numpy as np
from gymnasium import spaces

from onlinepi_gym import OnlinePIAgent, SystemEnv

PRICES = np.array([110, 100])
HOLDING, BACKLOG = 5, 495
LARGEST_ORDER = 5
LOWEST_STOCK, HIGHEST_STOCK = -30, 40


def step(state, orders, demand):
    """The state is the stock, and the slow orders that arrive in one, two and three periods."""
    stock = state[:, 0] + orders[:, 0] - demand
    cost = orders @ PRICES + np.where(stock > 0, HOLDING * stock, -BACKLOG * stock)
    measures = {"owed": np.maximum(-stock, 0), "bought quickly": orders[:, 0]}
    stock = np.clip(stock + state[:, 1], LOWEST_STOCK, HIGHEST_STOCK)
    return np.column_stack([stock, state[:, 2:], orders[:, 1]]), -cost, False, measures


def noise(rng, n):
    return rng.integers(5, size=n)


def start(rng, n):
    return np.full((n, 4), 2)


def heuristic(state):
    """The best dual-index rule: quick orders fill the stock up to 4, and slow ones all up to 11."""
    quick = np.clip(4 - state[..., 0], 0, LARGEST_ORDER)
    slow = np.clip(11 - quick - state.sum(axis=-1), 0, LARGEST_ORDER)
    return np.stack([quick, slow], axis=-1)


env = SystemEnv(
    step,
    noise,
    start,
    observation_space=spaces.MultiDiscrete(
        [HIGHEST_STOCK - LOWEST_STOCK + 1] + [LARGEST_ORDER + 1] * 3, start=[LOWEST_STOCK, 0, 0, 0]
    ),
    action_space=spaces.MultiDiscrete([LARGEST_ORDER + 1] * 2),
    state_names=["stock", "due in 1", "due in 2", "due in 3"],
    action_names=["quick order", "slow order"],
)

if __name__ == "__main__":
    agent = OnlinePIAgent(env, base_policy=heuristic, q_factors="average", seed=0)
    print(agent.learn(seconds=20).certificate())
