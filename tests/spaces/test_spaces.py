"""Every kind of observation, action and vector env."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from problems import shortfall, stock_model
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import OnlinePIAgent, SimulatorWarning

OBSERVATIONS = {
    "start": (spaces.Discrete(9, start=-2), lambda x: x - 2),
    "multi": (spaces.MultiDiscrete([10**6] * 3), lambda x: np.array([x, 7, x * x])),
    "binary": (spaces.MultiBinary(60), lambda x: (np.arange(60) == x).astype(np.int8)),
    "box": (spaces.Box(0, 255, (2, 2), np.uint8), lambda x: np.full((2, 2), x, np.uint8)),
    "tuple": (spaces.Tuple([spaces.Discrete(3), spaces.Discrete(2)]), lambda x: divmod(x, 2)),
    "dict": (
        spaces.Dict(a=spaces.Discrete(3), b=spaces.MultiBinary(1)),
        lambda x: {"b": np.array([x % 2], np.int8), "a": x // 2},
    ),
}


def corridor(kind):
    env = Corridor()
    env.observation_space, observe = OBSERVATIONS[kind]
    return gym.wrappers.TransformObservation(env, observe, env.observation_space)


@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_each_kind_of_observation(kind, tmp_path):
    space, observe = OBSERVATIONS[kind]
    agent = OnlinePIAgent(corridor(kind), seed=0).learn(30)
    agent.save(tmp_path / "agent")
    for one in agent, OnlinePIAgent.load(tmp_path / "agent"):
        assert np.allclose(corridor_values(one, observe), CORRIDOR_VALUES)
        assert [one.predict(observe(x))[0] for x in range(6)] == [1, 1, 1, 1, 1, 0]
        assert one.history == agent.history
        batch = [observe(5), observe(0)]
        stacked = gym.vector.utils.concatenate(
            space, batch, gym.vector.utils.create_empty_array(space, 2)
        )
        assert one.predict(stacked)[0].tolist() == one.predict(batch)[0].tolist() == [0, 1]
    if kind == "start":
        assert agent.policy.tolist() == [1] * 5 + [0] * 4
    else:
        assert list(dict(agent.policy).values()) == [1] * 5
        assert observe(3) in agent.policy
        assert observe(5) not in agent.policy
    with pytest.raises(ValueError, match="whole result of reset"):
        agent.predict(agent.env.reset())


def test_a_huge_discrete_space_is_not_enumerated(limits):
    env = Corridor()
    env.observation_space = spaces.Discrete(10**15)
    assert OnlinePIAgent(env).learn(30).predict(np.array([4, 10**14]))[0].tolist() == [1, 0]
    limits.remembered_states = 3
    with pytest.raises(ValueError, match="remembered_states = 3"):
        OnlinePIAgent(env).learn(30)


@pytest.mark.parametrize(
    ("space", "right"),
    [(spaces.Discrete(3, start=-1), 1), (spaces.MultiDiscrete([2, 3], start=[5, 0]), [6, 1])],
)
def test_each_kind_of_action(space, right):
    class Steered(Corridor):
        def is_right(self, action):
            assert space.contains(action)
            return np.array_equal(action, right)

    env = Steered()
    env.action_space = space
    agent = OnlinePIAgent(env, seed=0).learn(30)
    assert agent.policy.tolist() == agent.predict(np.arange(5))[0].tolist() == [right] * 5
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_a_table_whose_spaces_do_not_start_at_zero():
    class Shifted(gym.Env):
        observation_space, action_space = spaces.Discrete(2, start=3), spaces.Discrete(2, start=-1)
        P = {x: {u: [(1.0, 4 + u, float(x == 4 + u == 4), False)] for u in (-1, 0)} for x in (3, 4)}  # noqa: RUF012

    agent = OnlinePIAgent(Shifted(), q_factors="exact", gamma=0.5)
    assert [agent.act(4), agent.act(3)] == agent.policy.tolist() == [0, 0]
    assert agent.q_values(3).tolist() == [0.5, 1]


class Guarded(Corridor):
    """Action 2 would pay, but only action 1 is allowed in even cells, and 2 never."""

    def __init__(self, how):
        super().__init__()
        self.action_space, self.how = spaces.Discrete(3), how
        if how != "info":
            self.action_masks = self.mask

    def mask(self):
        return np.array([self.x % 2, 1, self.how == "both"], np.int8)

    def info(self):
        given = {"info": self.mask(), "both": np.array([1, 1, 0], np.int8)}
        return {"action_mask": given[self.how]} if self.how in given else {}

    def step(self, action):
        assert action == 1 or (action == 0 and self.x % 2)
        return super().step(action)


@pytest.mark.parametrize("how", ["info", "method", "both"])
@pytest.mark.parametrize(
    "options", [{}, {"q_factors": "monte_carlo", "gamma": 0.5}, {"simulator": None}]
)
def test_a_masked_action_is_never_taken_simulated_or_predicted(how, options):
    agent = OnlinePIAgent(Guarded(how), base_policy=[2] * 5, seed=0, **options).learn(60)
    assert agent.predict(np.arange(5))[0].tolist() == [1] * 5
    assert np.isinf(agent.q_values(2)).tolist() == [True, False, True]


def test_masks_for_each_part_of_an_action():
    class Parts(Corridor):
        def action_masks(self):
            return [True, True, False, False, True]

        def is_right(self, action):
            assert action[1] == 2
            return bool(action[0])

    env = Parts()
    env.action_space = spaces.MultiDiscrete([2, 3])
    assert OnlinePIAgent(env, seed=0).learn(30).policy.tolist() == [[1, 2]] * 5


def short_corridor():
    return gym.wrappers.TimeLimit(Guarded("info"), 3)


def long_corridor():
    return gym.wrappers.TimeLimit(Guarded("info"), 6)


VECTORS = {
    **{
        mode.name: lambda fns, mode=mode: SyncVectorEnv(fns, autoreset_mode=mode)
        for mode in AutoresetMode
    },
    "VecEnv": lambda fns: VecMonitor(DummyVecEnv(fns)),
}


@pytest.mark.parametrize("simulator", ["auto", None])
@pytest.mark.parametrize("kind", VECTORS)
def test_vector_envs_learn_exact_values(kind, simulator):
    """A restart taken for a transition, or a cut for an end, would change these values."""
    env = VECTORS[kind]([short_corridor, long_corridor, long_corridor])
    agent = OnlinePIAgent(env, simulator=simulator, seed=0).learn(300)
    assert 300 <= agent.num_timesteps < 303
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    assert agent.q_values(1)[0] == pytest.approx(0.99**5)


@pytest.mark.parametrize("kind", VECTORS)
def test_vector_envs_use_the_table(kind):
    agent = OnlinePIAgent(VECTORS[kind]([lambda: gym.make("Taxi-v4")] * 2), seed=0).learn(800)
    assert agent.certificate().proved
    assert shortfall(agent, stock_model("Taxi-v4")) < 1e-9


def test_a_vector_env_in_the_users_own_loop():
    env = SyncVectorEnv([long_corridor] * 2)
    agent, (obs, info) = OnlinePIAgent(env, simulator=None, seed=0), env.reset()
    for _ in range(100):
        action = agent.act(obs, info)
        next_obs, reward, terminated, truncated, info = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated, truncated, info)
        obs = next_obs
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    with pytest.raises(ValueError, match="batch"):
        agent.act(0)


@pytest.mark.parametrize(
    "vector",
    [AsyncVectorEnv, lambda fns: SubprocVecEnv(fns, start_method="fork")],
    ids=["async", "subproc"],
)
def test_envs_in_other_processes(vector):
    env = vector([lambda: gym.make("FrozenLake-v1")] * 2)
    agent = OnlinePIAgent(env, seed=0).learn(500)
    env.close()
    assert shortfall(agent, stock_model("FrozenLake-v1")) <= 0.01
    env = vector([lambda: Guarded("method")] * 2)
    with pytest.warns(SimulatorWarning, match="real steps alone"):
        agent = OnlinePIAgent(env, seed=0).learn(100)
    env.close()
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_vectors_that_are_refused():
    with pytest.raises(ValueError, match="VecNormalize"):
        OnlinePIAgent(VecNormalize(make_vec_env("CartPole-v1")))
    lakes = [lambda s=s: gym.make("FrozenLake-v1", is_slippery=s) for s in (True, False)]
    with pytest.raises(ValueError, match="another table"):
        OnlinePIAgent(SyncVectorEnv(lakes))
