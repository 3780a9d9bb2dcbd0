"""Speed, beside each peer in the same run. These need an idle machine."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from common import LOST_SALES
from problems import garnet, gridworld, maze_rows, pair_arrays
from quantecon.markov import DiscreteDP

from onlinepi_gym import Approximate, FiniteMDP, OnlinePIAgent, solve

TOL = 1e-4


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """Return the shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def beside_quantecon(mdp: FiniteMDP, sweeps: list[int], repeats: int) -> dict[str, float]:
    """Solve a shuffled model. The peer gets the best of some numbers of evaluation sweeps."""
    states, actions, transitions, rewards = arrays = pair_arrays(mdp, seed=0)
    mdp = FiniteMDP.from_pairs(*arrays, gamma=mdp.gamma)
    assert np.abs(solve(mdp, tol=TOL).values - solve(mdp).values).max() <= TOL
    peer = DiscreteDP(rewards, transitions, mdp.gamma, states, actions)
    peer.solve("mpi", max_iter=1)
    work = partial(peer.solve, "mpi", epsilon=2 * TOL, max_iter=10**6)  # Its error is ε / 2.
    return {
        "ours": seconds(partial(solve, mdp, tol=TOL), 5),
        "quantecon": min(seconds(partial(work, k=k), repeats) for k in sweeps),
    }


def solvers() -> dict[str, Any]:
    maze = maze_rows(50_000)
    return {
        "random": beside_quantecon(garnet(100_000), [3, 5, 8, 12], 5),
        "maze": beside_quantecon(gridworld(maze, 0.2), [1, 3, 6], 1),
        "slippery maze": beside_quantecon(gridworld(maze, 2 / 3), [3, 6, 10], 1),
    }


def rollouts() -> dict[str, float]:
    """Transitions a second on FrozenLake 8x8: through `learn`, and by the env's own `step`."""
    env = gym.make("FrozenLake8x8-v1").unwrapped
    actions = np.random.default_rng(0).integers(4, size=50_000).tolist()
    env.reset(seed=0)
    stepping = seconds(lambda: [env.step(action) for action in actions], 3)
    agent = OnlinePIAgent("FrozenLake8x8-v1", q_factors="monte_carlo", seed=0)
    before = agent.learn(2).simulator_calls
    learning = seconds(partial(agent.learn, 2_000))
    return {"ours": (agent.simulator_calls - before) / learning, "env": len(actions) / stepping}


def act_times(name: str, count: int, **options: Any) -> tuple[list[float], OnlinePIAgent]:
    """Return the seconds of each call of `act`, once the kernels are loaded, and the agent."""
    OnlinePIAgent(name).learn(30)
    env, times = gym.make(name), []
    agent = OnlinePIAgent(env, seed=0, **options)
    obs, info = env.reset(seed=0)
    for _ in range(count):
        start = time.perf_counter()
        action = agent.act(obs, info)
        times.append(time.perf_counter() - start)
        obs, _, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            obs, info = env.reset()
    return times, agent


def acting() -> dict[str, Any]:
    """The median and the 99th percentile of the seconds that `act` takes."""
    names = "FrozenLake8x8-v1", "Taxi-v4", "Blackjack-v1"
    return {name: np.quantile(act_times(name, 3_000)[0], [0.5, 0.99]).tolist() for name in names}


def time_budget() -> dict[str, Any]:
    """The same for fitted policies under a budget, with the longest call after the first."""
    found = {}
    for name, base in ("CartPole-v1", None), (LOST_SALES, "env"):
        times, agent = act_times(name, 3_000, time_budget=0.02, base_policy=base)
        found[name] = {
            "seconds": np.quantile(times[1:], [0.5, 0.99, 1]).tolist(),
            "adopted": sum(fit.is_adopted for fit in agent.fits),
        }
    return found


class Slow(gym.Wrapper[Any, Any, Any, Any]):
    """A step computes for a millisecond."""

    def step(self, action: Any) -> Any:
        end = time.process_time() + 1e-3
        results = self.env.step(action)
        while time.process_time() < end:
            pass
        return results


def workers() -> list[float]:
    """Transitions a second on a slow Acrobot with one worker and with two, their start included."""
    rates = []
    for count in 1, 2:
        part = Approximate(workers=count)
        agent = OnlinePIAgent(Slow(gym.make("Acrobot-v1")), q_factors=part, seed=700)
        spent = seconds(partial(agent.learn, 30))
        rates.append(agent.simulator_calls / spent)
    return rates
