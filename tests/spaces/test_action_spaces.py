"""Actions that are not `Discrete` or `MultiDiscrete`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import iterate

from onlinepi_gym import Approximate, OnlinePIAgent

SPACES = [
    spaces.MultiBinary(3),
    spaces.MultiBinary([2, 2]),
    spaces.Box(-1, 1, (2,), np.int32),
    spaces.Box(2, 5, (1,), np.uint8),
    spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3, start=-1)]),
    spaces.Dict(a=spaces.MultiBinary(2), b=spaces.Tuple([spaces.Discrete(2, start=5)])),
]


class Guess(gym.Env):
    """The two states come in turn, and each pays for one action of its own."""

    observation_space = spaces.Discrete(2)

    def __init__(self, space):
        self.action_space = space
        space.seed(1)
        self.wanted = [spaces.flatten(space, space.sample()).tolist() for _ in range(2)]

    def reset(self, *, seed=None, options=None):
        self.x = 0
        return 0, {}

    def pays(self, x, action):
        assert action in self.action_space
        return spaces.flatten(self.action_space, action).tolist() == self.wanted[x]

    def step(self, action):
        reward = float(self.pays(self.x, action))
        self.x = 1 - self.x
        return self.x, reward, False, False, {}


@pytest.mark.parametrize("space", SPACES, ids=str)
@pytest.mark.parametrize("q_factors", ["pooled", Approximate(horizon=1, refit=4)])
def test_it_learns_saves_and_predicts(space, q_factors, tmp_path):
    env = Guess(space)
    agent = OnlinePIAgent(env, gamma=0.5, q_factors=q_factors, seed=0).learn(10)
    agent.save(tmp_path / "agent")
    loaded = OnlinePIAgent.load(tmp_path / "agent")
    assert all(env.pays(x, loaded.predict(x)[0]) for x in (0, 1))
    assert loaded.history == agent.history != []
    for base_policy in agent, agent.policy, lambda x: agent.predict(x)[0]:
        assert env.pays(1, OnlinePIAgent(env, base_policy=base_policy).predict(1)[0])


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_on_a_vector_env(space):
    envs = gym.vector.SyncVectorEnv([lambda: Guess(space)] * 2)
    agent = OnlinePIAgent(envs, gamma=0.5, seed=0).learn(10, lambda *_: True)
    actions = iterate(envs.action_space, agent.predict(np.array([0, 1]))[0])
    assert [envs.envs[0].pays(x, action) for x, action in enumerate(actions)] == [True, True]


def test_a_dict_of_masks():
    class Masked(Guess):
        def action_masks(self):
            return {"a": np.array([0, 1]), "b": np.array([1, 0])}

    env = Masked(spaces.Dict(a=spaces.Discrete(2), b=spaces.Discrete(2)))
    assert OnlinePIAgent(env).act(*env.reset()) == {"a": 1, "b": 0}


@pytest.mark.parametrize(
    "space", [spaces.Box(0, np.inf, (1,), np.int64), spaces.Dict(a=spaces.Box(0, 1))], ids=str
)
def test_a_space_that_is_not_finite_is_refused(space):
    env = Guess(spaces.Discrete(2))
    env.action_space = space
    with pytest.raises(ValueError, match="not supported"):
        OnlinePIAgent(env)
