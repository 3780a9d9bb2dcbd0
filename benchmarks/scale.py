"""A million states, and long runs. These need an idle Linux machine."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import scipy.sparse as sp
from problems import garnet, gridworld, maze_rows
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve
from speed import seconds

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, solve
from onlinepi_gym.mdp.base import sparse_form


def walk(mdp: FiniteMDP) -> gym.Env[int, int]:
    return gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 200)


def peak_megabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def large_table() -> float:
    mdp = garnet(10**6, successors=3)
    assert solve(mdp, tol=1e-4).converged
    OnlinePIAgent(walk(mdp), seed=0).learn(10_000)
    return peak_megabytes()


class Drift(gym.Env[Any, Any]):
    """No state comes twice."""

    observation_space = gym.spaces.Box(-1, 1, (2,), np.float64)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 1, 2)
        return self.x, {}

    def step(self, action: Any) -> Any:
        reward = float(self.x[action])
        self.x = self.np_random.uniform(-1, 1, 2)
        return self.x, reward, False, False, {}


def long_run() -> list[tuple[int, float]]:
    agent, peaks = OnlinePIAgent(Drift(), gamma=0.5, seed=700), []
    for steps in 100_000, 200_000:
        agent.learn(steps, reset_num_timesteps=False)
        peaks.append((agent.num_timesteps, peak_megabytes()))
    return peaks


def memory() -> dict[str, Any]:
    """Each peak is that of a new process."""
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as processes:
        futures = {work.__name__: processes.submit(work) for work in (large_table, long_run)}
    return {name: future.result() for name, future in futures.items()}


def start_value(mdp: FiniteMDP, policy: np.ndarray) -> float:
    """Evaluate a policy on just the states that it can reach from state 0."""
    pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
    onward = sp.csr_matrix(sparse_form(mdp).onward[pairs])
    near = breadth_first_order(onward, 0, return_predecessors=False)
    system = sp.eye(len(near)) - mdp.gamma * onward[near][:, near]
    return float(spsolve(system.tocsc(), sparse_form(mdp).rewards.ravel()[pairs[near]])[0])


def on_line_or_off_line() -> dict[str, Any]:
    """One maze of a million cells, the goal 20 rows and columns from the start or opposite."""
    OnlinePIAgent(walk(gridworld(maze_rows(3_000)))).learn(100)
    solve(gridworld(maze_rows(3_000)))
    by_goal = {}
    for is_near in True, False:
        rows = maze_rows(10**6)
        if is_near:
            rows[-1], rows[20] = f"{rows[-1][:-1]}.", f"{rows[20][:20]}G{rows[20][21:]}"
        mdp = gridworld(rows)
        best = solve(mdp).values[0]
        off_line = seconds(
            partial(solve, mdp, tol=0.005 * best), 3
        )  # Its policy is then within 1%.
        found = []
        for seed in range(5 if is_near else 1):
            start = time.perf_counter()
            agent = OnlinePIAgent(walk(mdp), seed=seed)
            spent, gap = time.perf_counter() - start, 1.0
            while gap > 0.01 and spent < 10 * off_line:
                spent += seconds(
                    partial(agent.learn, 20 + agent.num_timesteps // 5, reset_num_timesteps=False)
                )
                gap = 1 - start_value(mdp, agent.policy) / best
            found.append((spent, gap))
        spent, gap = sorted(found)[len(found) // 2]
        by_goal["near" if is_near else "far"] = {"solve": off_line, "agent": spent, "gap": gap}
    return by_goal
