"""A system whose rollouts can be worked out by hand, and values for them to end on."""

import numpy as np
from gymnasium import spaces
from problems import loop_of

from onlinepi_gym import OnlinePIAgent, SystemEnv
from onlinepi_gym.fitted.models.value import Value
from onlinepi_gym.simulators.trajectories import Points

START = Points(np.zeros((1, 1), int))


def counter(n_actions=5, noise=None):
    """The action is added to the state, up to 4, and the state is paid. The policy takes 0."""
    env = SystemEnv(
        lambda x, u, w: (np.minimum(x + u[:, None], 4), x[:, 0] + (0 if w is None else w), False),
        noise,
        lambda rng, n: np.zeros((n, 1), int),
        observation_space=spaces.Box(0, 4, (1,), np.int64),
        action_space=spaces.Discrete(n_actions),
        gamma=0.5,
    )
    loop = loop_of(OnlinePIAgent(env))
    return loop.problem.sampler, loop.policy


def as_features(observations):
    return observations.astype(float)


class Linear:
    """A value model: a multiple of the first feature."""

    smooths = True

    def __init__(self, slope, n_features=1):
        self.slope, self.n_features = slope, n_features

    def __call__(self, features):
        return self.slope * features[:, 0]


ZERO = Value(as_features, Linear(0))
IDENTITY = Value(as_features, Linear(1))
