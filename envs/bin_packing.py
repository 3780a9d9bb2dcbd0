"""A `SystemEnv` with masks and a fixed horizon: packing items into bins as they come.

Each of 1,000 items has the size 2, or with probability 0.2 the size 3, and a bin holds 9. Opening
a bin costs the room that is left in it, and filling that room earns it back. So the total reward
is minus the room that is wasted in the end. The instance is from Balaji and others
(2019). The heuristic wastes 131.5 on average.

Run `python envs/bin_packing.py`.
"""

import numpy as np
from gymnasium import spaces

from onlinepi_gym import OnlinePIAgent, SystemEnv

N_ITEMS = 1_000
BIN = 9
# The state is the item's size, the number of bins that are filled to 1, 2, …, 8, and the time. An
# action is the level of the bin that takes the item, so 0 opens a new one.
ITEM, TIME = 0, BIN
LEVELS = np.arange(BIN)


def step(state, level, next_item):
    item = state[:, ITEM].copy()
    is_new, is_still_open = level == 0, level + item < BIN
    state[~is_new, level[~is_new]] -= 1
    state[is_still_open, (level + item)[is_still_open]] += 1
    state[:, ITEM] = next_item
    state[:, TIME] += 1
    return state, np.where(is_new, item - BIN, item), state[:, TIME] == N_ITEMS


def noise(rng, n):
    return np.where(rng.random(n) < 0.2, 3, 2)


def start(rng, n):
    state = np.zeros((n, BIN + 1), int)
    state[:, ITEM] = noise(rng, n)
    return state


def allowed(state):
    has_bin = (state[..., :BIN] > 0) | (LEVELS == 0)
    return has_bin & (LEVELS + state[..., [ITEM]] <= BIN)


def heuristic(state):
    """Best fit: take the fullest bin that has room."""
    return np.where(allowed(state), LEVELS, 0).max(axis=-1)


env = SystemEnv(
    step,
    noise,
    start,
    observation_space=spaces.Box(0, N_ITEMS, (BIN + 1,), np.int64),
    action_space=spaces.Discrete(BIN),
    allowed=allowed,
    gamma=1,
    state_names=["item", *(f"bins at {level}" for level in range(1, BIN)), "time"],
    action_names=["level"],
)

if __name__ == "__main__":
    agent = OnlinePIAgent(env, base_policy=heuristic, seed=0)
    print(agent.learn(seconds=30).certificate())
