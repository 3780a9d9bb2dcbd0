"""The default agent on other people's envs. Install their packages first:

    pip install gym-classics2 seals mo-gymnasium pyRDDLGym rddlrepository minigrid
    python benchmarks/other_packages.py [SECTION...]

Each score is the mean undiscounted return of `predict`, with a 95% interval.
"""

import importlib
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from common import run_sections

from onlinepi_gym import FiniteHorizon, OnlinePIAgent

SEED = 800


def tried(name: str, make: Callable[[], Any], steps: int, episodes: int, **options: Any) -> str:
    start = time.perf_counter()
    agent = OnlinePIAgent(make(), seed=SEED, **options).learn(steps)
    seconds, env, returns = time.perf_counter() - start, make(), np.zeros(episodes)
    for episode in range(episodes):
        observation, _ = env.reset(seed=episode)
        for _ in range(1_000):
            observation, reward, terminated, truncated, _ = env.step(agent.predict(observation)[0])
            returns[episode] += reward
            if terminated or truncated:
                break
    margin = 1.96 * returns.std(ddof=1) / np.sqrt(episodes)
    return f"{name}: {returns.mean():.4g} ± {margin:.2g} after {steps:,} steps and {seconds:.0f} s"


def gym_classics() -> Iterator[str]:
    importlib.import_module("gym_classics2").register()
    for name in "CliffWalk-v1", "DynaMaze-v0", "WindyGridworld-v0":
        yield tried(name, lambda name=name: gym.make(name), 500, 10)


def seals() -> Iterator[str]:
    importlib.import_module("seals")
    yield tried("Branching", lambda: gym.make("seals/Branching-v0"), 300, 10)
    yield tried("RiskyPath", lambda: gym.make("seals/RiskyPath-v0"), 300, 200)

    def cliff_world() -> Any:
        env: Any = gym.make("seals/CliffWorld7x4-v0")
        cells = gym.spaces.Discrete(28)
        return FiniteHorizon(gym.wrappers.TransformObservation(env, np.argmax, cells), 9)

    model: Any = cliff_world().unwrapped
    values = np.zeros(28)
    for _ in range(9):
        values = model.reward_matrix + (model.transition_matrix @ values).max(axis=1)
    best = model.initial_state_dist @ values
    yield tried(f"CliffWorld7x4, optimum {best:.4g}", cliff_world, 1_500, 20_000, gamma=1)


def mo_gymnasium() -> Iterator[str]:
    library = importlib.import_module("mo_gymnasium")

    def make(name: str, weights: list[float]) -> Any:
        return library.wrappers.LinearReward(library.make(name), weight=np.array(weights))

    yield tried("Deep sea treasure", lambda: make("deep-sea-treasure-v0", [1, 0.1]), 500, 10)
    yield tried("Resource gathering", lambda: make("resource-gathering-v0", [1, 1, 1]), 500, 200)


def one_choice_at_a_time(env: Any) -> Any:
    """Number the actions of a pyRDDLGym env that set at most `max_allowed_actions` flags."""
    actions = [
        dict.fromkeys(names, 1)
        for count in range(env.max_allowed_actions + 1)
        for names in itertools.combinations(env.action_space, count)
    ]
    return gym.wrappers.TransformAction(env, actions.__getitem__, gym.spaces.Discrete(len(actions)))


def rddl() -> Iterator[str]:
    library = importlib.import_module("pyRDDLGym")

    def make() -> Any:
        return one_choice_at_a_time(library.make("SysAdmin_MDP_ippc2011", "1"))

    yield tried("SysAdmin 1, pooled", make, 1_500, 500, gamma=0.95)
    yield tried("SysAdmin 1, approximate", make, 80, 500, gamma=0.9, q_factors="approximate")


def minigrid() -> Iterator[str]:
    wrappers = importlib.import_module("minigrid.wrappers")

    def make() -> Any:
        return wrappers.FullyObsWrapper(gym.make("MiniGrid-DoorKey-5x5-v0"))

    yield tried("DoorKey-5x5", make, 3_000, 100, gamma=0.95)


if __name__ == "__main__":
    run_sections("other_packages", [gym_classics, seals, mo_gymnasium, rddl, minigrid])
