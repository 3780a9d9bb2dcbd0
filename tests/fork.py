"""One small problem in every form that can be simulated, with answers worked out by hand.

    state 0 --action 0, pays 1--> state 1 --pays 4--> state 3 --pays 16--> state 4 --pays 32--> end
            --action 1, pays 2--> state 2 --pays 8--> state 3
            --action 2, pays 3--> end

After state 0 the action makes no difference. With γ = 1/2, the three actions are worth
1 + 4/2 + 16/4 + 32/8 = 11, and 2 + 8/2 + 16/4 + 32/8 = 14, and 3.
"""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, SystemEnv

GAMMA = 0.5
NEXT = np.array([[1, 2, 0], [3, 3, 3], [3, 3, 3], [4, 4, 4], [4, 4, 4]])
REWARD = np.array([[1.0, 2, 3], [4, 4, 4], [8, 8, 8], [16, 16, 16], [32, 32, 32]])
FORMS = ["table", "system", "function", "copies"]


def transition(x, u, _=None):
    """Return (next state, reward, terminated), for one state or for a batch."""
    return NEXT[x, u], REWARD[x, u], (x == 4) | ((x == 0) & (u == 2))


class Fork(gym.Env):
    """The problem as an ordinary env."""

    observation_space = spaces.Discrete(5)
    action_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0
        return self.x, {}

    def step(self, action):
        x, reward, terminated = transition(self.x, action)
        self.x = int(x)
        return self.x, float(reward), bool(terminated), False, {}


def fork_env(form):
    if form == "table":
        outcomes = [[[(1.0, *transition(x, u))] for u in range(3)] for x in range(5)]
        return FiniteMDPEnv(FiniteMDP.from_outcomes(outcomes, gamma=GAMMA, initial=[1, 0, 0, 0, 0]))
    if form == "system":
        both = {"observation_space": Fork.observation_space, "action_space": Fork.action_space}
        return SystemEnv(transition, None, lambda rng, n: np.zeros(n, int), **both)
    return Fork()


def fork_agent(form, **options):
    """Return an agent that has acted once, at state 0."""
    simulator = transition if form == "function" else "auto"
    agent = OnlinePIAgent(fork_env(form), gamma=GAMMA, simulator=simulator, seed=0, **options)
    agent.act(*agent.env.reset(seed=0))
    return agent
