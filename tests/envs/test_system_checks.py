"""A system whose functions are right for one row, and wrong for a batch."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from onlinepi_gym import (
    FiniteHorizon,
    MonteCarlo,
    OnlinePIAgent,
    SystemEnv,
    SystemVectorEnv,
    compare_agents,
)

OWN_RNG = np.random.default_rng(0)


def queues(**changes):
    arguments = {
        "step": lambda x, u, w: (np.clip(x + w - u[:, None], 0, 9), -x.sum(axis=1), False),
        "noise": lambda rng, n: rng.integers(2, size=(n, 2)),
        "start": lambda rng, n: np.ones((n, 2), int),
        "observation_space": spaces.Box(0, 9, (2,), np.int64),
        "action_space": spaces.Discrete(2),
        "gamma": 0.5,
    }
    return SystemEnv(**arguments | changes)


def step_a_vector(env, steps=20):
    envs = SystemVectorEnv(env, 16)
    envs.reset(seed=0)
    for _ in range(steps):
        envs.step(np.arange(16) % 2)


def compare(env):
    found = compare_agents(env, {"idle": lambda x: 0}, seeds=1, time_limit=20, jobs=1)
    for failure in found.failures:
        raise ValueError(failure["error"])


USES = {
    "learn": lambda env: OnlinePIAgent(env, seed=0).learn(1),
    "horizon": lambda env: OnlinePIAgent(FiniteHorizon(env, 9), seed=0).learn(1),
    "vector": step_a_vector,
    "compare": compare,
}
FAULTS = [
    ({"step": lambda x, u, w: (x, -x.sum(), False)}, r"step gives a row.*state \[1 1\]"),
    ({"step": lambda x, u, w: (np.roll(np.minimum(x + w, 9), 1), u, False)}, "step gives a row"),
    ({"step": lambda x, u, w: (w, 1e-9 * (x - x.mean(axis=0))[:, 0], False)}, "step gives a row"),
    ({"step": lambda x, u, w: (w, u, (x == 0).all())}, "step gives a row"),
    ({"allowed": lambda x: np.c_[x[:, 0] >= 0, x[:, 0] + x.sum() < 9]}, "allowed gives a row"),
    ({"step": lambda x, u, w: (x, OWN_RNG.integers(2) - u, False)}, "step.*numbers of its own"),
    ({"step": lambda x, u, w: (x, OWN_RNG.random(len(x)), False)}, "step.*numbers of its own"),
    ({"step": lambda x, u, w: (x, u, OWN_RNG.random() < 0.003)}, "step.*numbers of its own"),
    ({"noise": lambda rng, n: np.tile(rng.integers(2, size=2), (n, 1))}, "noise.*same random"),
    ({"start": lambda rng, n: np.full((n, 2), rng.integers(9))}, "start.*same random"),
]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("changes", "message"), FAULTS)
def test_it_is_refused_on_a_batch_and_still_runs_as_one_env(changes, message, use):
    env = queues(**changes)
    env.reset(seed=0)
    assert env.step(0)[0] in env.observation_space
    with pytest.raises(ValueError, match=message):
        USES[use](env)


def test_a_fault_that_shows_late_is_found():
    def step(x, u, w):
        return x + 1, np.where(x[:, 0] > 100, u.mean(), 0), False

    env = queues(step=step, observation_space=spaces.Box(0, 999, (2,), np.int64))
    step_a_vector(env, 500)
    with pytest.raises(ValueError, match="step gives a row"):
        step_a_vector(env, 600)


def test_round_off_and_overwritten_arrays_are_no_fault():
    weights, buffer = np.float32(OWN_RNG.normal(size=(300, 300))), np.zeros((256, 2))

    def step(x, u, w):
        x += w
        w[:] = 0
        hidden = np.float32(np.tile(x, 150)) @ weights
        buffer[: len(x)] = np.tanh(hidden[:, :2] / 100)
        return buffer[: len(x)], hidden.sum(axis=1) * (1 + 1e-7 * len(x)), False

    def noise(rng, n):
        return rng.normal(size=(n, 2))

    env = queues(step=step, noise=noise, observation_space=spaces.Box(-1, 1, (2,), np.float64))
    envs = SystemVectorEnv(env, 16)
    x, _ = envs.reset(seed=0)
    expected = step(x.copy(), None, noise(gym.utils.seeding.np_random(0)[0], 16))[0].copy()
    assert np.array_equal(envs.step(np.zeros(16, int))[0], expected)
    step_a_vector(env)


def test_noise_from_another_generator_is_used_with_a_warning():
    env = queues(noise=lambda rng, n: OWN_RNG.integers(2, size=(n, 2)))
    with pytest.warns(UserWarning, match="noise.*does not take all its random numbers from rng"):
        agent = OnlinePIAgent(env, q_factors=MonteCarlo(rollouts=64), seed=0)
    assert agent.act(env.reset()[0]) == 1
