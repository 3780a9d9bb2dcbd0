"""A million states, and a million steps. Run it on an idle Linux machine.

python benchmarks/scale.py [SECTION...]
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
import scipy.sparse as sp
from common import run_sections
from problems import garnet, gridworld, maze_rows
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve
from speed import seconds

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, solve
from onlinepi_gym.mdp.base import sparse_form


def walk(mdp: FiniteMDP) -> gym.Env[int, int]:
    return gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 200)


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def build_solve_and_learn(kind: str) -> str:
    mdp = garnet(10**6, successors=3) if kind != "maze" else gridworld(maze_rows(10**6))
    if kind == "sparse arrays":
        transitions, rewards = mdp.to_arrays("action,state,next", sparse=True)
        del mdp
        Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
        mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.99)
    env = walk(mdp)
    assert solve(mdp, tol=1e-4).converged
    OnlinePIAgent(env, seed=0).learn(10_000)
    return f"{kind}, {mdp}: peak {megabytes('VmHWM'):.0f} MB"


def peak_memory() -> Iterator[str]:
    for kind in "maze", "random", "sparse arrays":
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            yield process.submit(build_solve_and_learn, kind).result()


def step_time() -> Iterator[str]:
    for name, make in ("Random", garnet), ("Maze", lambda count: gridworld(maze_rows(count))):
        for count in 10**3, 10**4, 10**5, 10**6:
            agent = OnlinePIAgent(walk(make(count)), seed=0).learn(200)
            yield (
                f"{name}, {count:,} states: "
                f"{1e6 * seconds(partial(agent.learn, 3_000)) / 3_000:.0f} µs a step"
            )


def start_value(mdp: FiniteMDP, policy: np.ndarray) -> float:
    """Evaluate a policy on just the states that it can reach from state 0."""
    pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
    onward = sp.csr_matrix(sparse_form(mdp).onward[pairs])
    near = breadth_first_order(onward, 0, return_predecessors=False)
    system = sp.eye(len(near)) - mdp.gamma * onward[near][:, near]
    return float(spsolve(system.tocsc(), sparse_form(mdp).rewards.ravel()[pairs[near]])[0])


def on_line_or_off_line() -> Iterator[str]:
    """One maze of a million cells, the goal 20 rows and columns from the start or opposite."""
    OnlinePIAgent(walk(gridworld(maze_rows(3_000)))).learn(100)
    solve(gridworld(maze_rows(3_000)))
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
            found.append((spent, gap, agent.num_timesteps))
        spent, gap, steps = sorted(found)[len(found) // 2]
        yield (
            f"Goal {'near' if is_near else 'far'}: off line {off_line:.2f} s; on line {spent:.2f} "
            f"s, {steps:,} steps, gap {gap:.1%}"
        )


def long_run() -> Iterator[str]:
    agent = OnlinePIAgent("FrozenLake8x8-v1", seed=0)
    for steps in 10_000, 90_000, 900_000:
        agent.learn(steps, reset_num_timesteps=False)
        yield (
            f"{agent.num_timesteps:,} steps, {agent.n_switches:,} switches: "
            f"{megabytes('VmRSS'):.1f} MB"
        )


if __name__ == "__main__":
    run_sections("scale", [peak_memory, step_time, on_line_or_off_line, long_run])
