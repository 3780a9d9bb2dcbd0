"""A `SystemEnv` that is judged by its long-run average: the criss-cross queueing network.

Jobs arrive at queues 1 and 3, which share a server. Those from queue 1 go on to queue 2, which has
a server of its own. A step is one tick of a clock at which one event may happen, and every job in
the network costs 1 a step. The rates are the balanced heavy traffic of Dai and Gluzman (2022).
The heuristic holds 17.99 jobs on average, and the best policy 15.228.

Run `python envs/criss_cross.py`.
"""

import numpy as np
from gymnasium import spaces

from onlinepi_gym import OnlinePIAgent, SystemEnv

ARRIVAL_1, ARRIVAL_3, SERVICE_2, SHARED_SERVICE_1, SHARED_SERVICE_3 = range(5)
RATES = np.array([0.9, 0.9, 1.0, 2.0, 2.0])
SERVE_1, SERVE_3 = range(2)
CAPACITY = 199


def step(queues, choice, event):
    cost = queues.sum(axis=1)
    first, second, third = queues.T
    serves_1 = (first > 0) & ((choice == SERVE_1) | (third == 0))  # The server never idles.
    first[(event == ARRIVAL_1) & (first < CAPACITY)] += 1
    third[(event == ARRIVAL_3) & (third < CAPACITY)] += 1
    second[(event == SERVICE_2) & (second > 0)] -= 1
    third[(event == SHARED_SERVICE_3) & ~serves_1 & (third > 0)] -= 1
    moves_on = (event == SHARED_SERVICE_1) & serves_1 & (second < CAPACITY)
    first[moves_on] -= 1
    second[moves_on] += 1
    return queues, -cost, False


def noise(rng, n):
    return np.searchsorted(RATES.cumsum(), RATES.sum() * rng.random(n))


def start(rng, n):
    return np.zeros((n, 3), int)


def heuristic(queues):
    """Serve queue 1 whenever it has a job."""
    return np.full(queues.shape[:-1], SERVE_1)


env = SystemEnv(
    step,
    noise,
    start,
    observation_space=spaces.Box(0, CAPACITY, (3,), np.int64),
    action_space=spaces.Discrete(2),
    state_names=["queue 1", "queue 2", "queue 3"],
    action_names=["serve queue 3"],
)

if __name__ == "__main__":
    agent = OnlinePIAgent(env, base_policy=heuristic, q_factors="average", seed=0)
    print(agent.learn(seconds=30).certificate())
