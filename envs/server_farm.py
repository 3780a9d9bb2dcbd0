"""A `SystemEnv`: sending jobs to servers of different speeds. Run `python envs/server_farm.py`.

In each period a job may arrive, and must join one queue. Each server may finish a job. Every
waiting job costs 1 a period. There are 41⁶ states, which is far too many to list.
"""

import numpy as np
from gymnasium import spaces

from onlinepi_gym import OnlinePIAgent, SystemEnv

ARRIVAL = 0.7
SPEEDS = np.array([0.35, 0.25, 0.12, 0.08, 0.05, 0.03])
CAPACITY = 40
N = len(SPEEDS)


def step(queues, server, noise):
    arrives, finishes = noise
    queues[np.arange(len(queues)), server] += arrives
    queues = np.clip(queues - finishes, 0, CAPACITY)
    return queues, -queues.sum(axis=1), False


def noise(rng, n):
    return rng.binomial(1, ARRIVAL, n), rng.binomial(1, SPEEDS, (n, N))


def start(rng, n):
    return np.zeros((n, N), int)


def shortest_queue(queues):
    """The usual heuristic. It takes one state or a batch."""
    return queues.argmin(axis=-1)


env = SystemEnv(
    step,
    noise,
    start,
    observation_space=spaces.Box(0, CAPACITY, (N,), np.int64),
    action_space=spaces.Discrete(N),
    gamma=0.99,
    state_names=[f"queue {server}" for server in range(N)],
    action_names=["server"],
)

if __name__ == "__main__":
    agent = OnlinePIAgent(env, base_policy=shortest_queue, seed=0).learn(150)
    print(agent.certificate())
