"""Speed, beside each peer in the same run. Run it on an idle machine.

pip install quantecon mdpsolver
python benchmarks/speed.py [SECTION...]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import scipy.sparse as sp
from common import run_sections
from problems import garnet, gridworld, maze_rows, pair_arrays
from scipy.sparse.linalg import spsolve

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, MonteCarlo, OnlinePIAgent, Parallel, solve
from onlinepi_gym.mdp.base import sparse_form

TOL = 1e-4


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """Return the shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def beside_solvers(
    name: str, mdp: FiniteMDP, ks: list[int], repeats: int, with_mdpsolver: bool = True
) -> Iterator[str]:
    """Solve a shuffled model by each library at each setting. Building it is not timed."""
    import mdpsolver
    from quantecon.markov import DiscreteDP

    states, actions, transitions, rewards = arrays = pair_arrays(mdp, seed=0)
    mdp = FiniteMDP.from_pairs(*arrays, gamma=mdp.gamma)
    truth, ours = solve(mdp).values, seconds(lambda: solve(mdp, tol=TOL), 5)
    error = np.abs(solve(mdp, tol=TOL).values - truth).max()
    yield f"{name}, {mdp.n_states:,} states: ours {ours:.3f} s, error {error:.0e}"

    peer, times = DiscreteDP(rewards, transitions, mdp.gamma, states, actions), []
    peer.solve("mpi", max_iter=1)
    for k in ks:
        found: list[Any] = []
        work = partial(
            peer.solve, "mpi", epsilon=2 * TOL, k=k, max_iter=10**6 if with_mdpsolver else 500
        )  # Its error is ε / 2.
        times.append(seconds(lambda: found.append(work()), repeats))  # noqa: B023
        yield (
            f"  QuantEcon, k = {k}: {times[-1]:.3f} s, error {np.abs(found[0].v - truth).max():.0e}"
        )
    if with_mdpsolver:
        cuts, width = transitions.indptr[1:-1], mdp.n_actions
        flat = (
            [row.tolist() for row in np.split(part, cuts)]
            for part in (transitions.data, transitions.indices)
        )
        chances, columns = (
            [rows[i : i + width] for i in range(0, len(rows), width)] for rows in flat
        )
        tried = [
            ("standard", True, ks[0]),
            ("standard", True, 100),
            ("standard", False, ks[0]),
            ("gs", False, ks[0]),
        ]
        for update, parallel, k in tried if repeats > 1 else tried[::3]:
            other = mdpsolver.model()
            other.mdp(
                mdp.gamma,
                rewards.reshape(-1, width).tolist(),
                tranMatProbs=chances,
                tranMatColumns=columns,
            )
            settings = {
                "tolerance": 2 * TOL,
                "update": update,
                "parallel": parallel,
                "parIterLim": k,
            }
            times.append(seconds(partial(other.solve, **settings)))
            error = np.abs(other.getValueVector() - truth).max()
            yield (
                f"  mdpsolver, {update}, parallel {parallel}, k = {k}: {times[-1]:.3f} s, error "
                f"{error:.0e}"
            )
    yield f"  ratio {min(times) / ours:.1f}"


def random_model() -> Iterator[str]:
    yield from beside_solvers("Random", garnet(100_000), [8, 3, 5, 12, 20], 5)


def maze() -> Iterator[str]:
    for slip in 0.2, 2 / 3:
        yield from beside_solvers(
            f"Maze, slip {slip:.2f}", gridworld(maze_rows(50_000), slip), [3, 0, 1, 6, 10], 1
        )


def large_maze() -> Iterator[str]:
    """Only QuantEcon, stopped after 500 iterations. If its error is large, the ratio is a bound."""
    yield from beside_solvers("Maze, slip 0.20", gridworld(maze_rows(1_000_000)), [3], 1, False)


def step_seconds(env: Any, steps: int = 50_000) -> float:
    """Time `step` under random actions, less the resets."""
    actions = np.random.default_rng(0).integers(4, size=steps).tolist()

    def once() -> float:
        env.reset(seed=0)
        start = time.perf_counter()
        for action in actions:
            if env.step(action)[2]:
                paused = time.perf_counter()
                env.reset()
                start += time.perf_counter() - paused
        return time.perf_counter() - start

    return min(once() for _ in range(3)) / steps


def transitions_a_second(agent: OnlinePIAgent, steps: int) -> float:
    before = agent.learn(2).simulator_calls
    spent = seconds(lambda: agent.learn(steps))
    return (agent.simulator_calls - before) / spent


def rollouts() -> Iterator[str]:
    for name in "FrozenLake8x8-v1", "CliffWalkingSlippery-v1":
        stock = 1 / step_seconds(gym.make(name).unwrapped)
        for part in MonteCarlo(), MonteCarlo(rollouts=2_048):
            rate = transitions_a_second(
                OnlinePIAgent(name, q_factors=part, seed=0), 256_000 // part.rollouts
            )
            yield (
                f"{name}, {part.rollouts} rollouts: {rate / 1e6:.0f} million a second, stock step "
                f"{stock:,.0f}, ratio {rate / stock:.0f}"
            )


def threads() -> Iterator[str]:
    def rate(count: int, workers: int) -> float:
        options: Any = {"q_factors": MonteCarlo(count), "exploration": Parallel(32, workers)}
        return transitions_a_second(OnlinePIAgent("CliffWalkingSlippery-v1", seed=0, **options), 20)

    for count in 128, 1_024, 4_096:
        one, two = (max(rate(count, workers) for _ in range(2)) / 1e6 for workers in (1, 2))
        yield f"{count} rollouts: {one:.0f} and {two:.0f} million a second, ratio {two / one:.2f}"


def exact_switch() -> Iterator[str]:
    mdp = gridworld(["." * 100] * 99 + ["." * 99 + "G"], gamma=0.99, step_reward=-1)
    agent, rng = (
        OnlinePIAgent(FiniteMDPEnv(mdp), q_factors="exact", base_policy=solve(mdp).policy),
        np.random.default_rng(0),
    )
    agent.q_values(0)
    policy = agent._loop.policy

    def switch_many() -> None:
        for state, turn in rng.integers([0, 1], [9_999, 4], (1_300, 2)).tolist():
            states = np.array([state])
            policy.switch(states, (policy.controls[states] + turn) % 4, np.zeros(1), "explored")
            agent.q_values(state)

    ours, pairs = seconds(switch_many) / 1_300, np.arange(10_000) * 4 + agent.policy
    system = sp.csc_array(sp.eye_array(10_000) - 0.99 * sparse_form(mdp).onward[pairs])
    fresh = seconds(lambda: spsolve(system, sparse_form(mdp).rewards.ravel()[pairs]), 5)
    yield (
        f"After a switch {1e3 * ours:.2f} ms, refactoring included; spsolve {1e3 * fresh:.1f} ms; "
        f"ratio {fresh / ours:.1f}"
    )


def env_step() -> Iterator[str]:
    stock = gym.make("FrozenLake8x8-v1").unwrapped
    theirs, ours = (
        step_seconds(stock),
        step_seconds(FiniteMDPEnv(FiniteMDP.from_env(stock, gamma=0.99))),
    )
    yield f"step: ours {1e6 * ours:.2f} µs, stock {1e6 * theirs:.2f} µs, ratio {theirs / ours:.1f}"

    def vector_seconds(envs: Any, steps: int) -> float:
        envs.reset(seed=0)
        actions = np.random.default_rng(0).integers(4, size=(steps, 1_024))
        return seconds(lambda: [envs.step(row)[0][0] for row in actions], 3) / steps

    lake = ["".join(row).replace("F", ".") for row in stock.desc.astype(str)]  # type: ignore[attr-defined]
    options = {"map": lake, "slip": 2 / 3, "rewards": {"H": 0}, "max_episode_steps": 200}
    ours = vector_seconds(gym.make_vec("OnlinePI/Gridworld-v0", 1_024, **options), 3_000)
    theirs = vector_seconds(gym.make_vec("FrozenLake8x8-v1", 1_024, "sync"), 40)
    yield (
        f"1,024 copies: ours {1e6 * ours:.0f} µs, SyncVectorEnv {1e6 * theirs:,.0f} µs, ratio "
        f"{theirs / ours:.0f}"
    )


def act_time() -> Iterator[str]:
    cases: list[tuple[str, dict[str, Any], int]] = [
        ("FrozenLake8x8-v1", {}, 5_000),
        ("Taxi-v4", {}, 5_000),
        ("Blackjack-v1", {}, 2_000),
        ("CliffWalkingSlippery-v1", {"q_factors": "monte_carlo"}, 500),
        ("CliffWalkingSlippery-v1", {"q_factors": "monte_carlo", "time_budget": 0.001}, 500),
    ]
    for name, options, steps in cases:
        OnlinePIAgent(name, **options).learn(50)
        env = gym.make(name)
        agent, (obs, info), times = OnlinePIAgent(env, seed=0, **options), env.reset(seed=0), []
        for _ in range(steps):
            start = time.perf_counter()
            action = agent.act(obs, info)
            times.append(1e3 * (time.perf_counter() - start))
            obs, _, ended, cut, info = env.step(action)
            obs, info = env.reset() if ended or cut else (obs, info)
        yield (
            f"{name} {options}: median {np.median(times):.2f} ms, 99th percentile "
            f"{np.quantile(times, 0.99):.2f} ms"
        )


def start_up() -> Iterator[str]:
    def command(*arguments: str, **variables: str) -> Callable[[], Any]:
        return partial(
            subprocess.run,
            [sys.executable, *arguments],
            env=os.environ | variables,
            capture_output=True,
            check=True,
        )

    ours, theirs = (
        seconds(command("-m", "onlinepi_gym", "--help"), 7),
        seconds(command("-c", "import gymnasium"), 7),
    )
    yield f"--help {ours:.2f} s, import gymnasium {theirs:.2f} s, ratio {ours / theirs:.2f}"
    with tempfile.TemporaryDirectory() as cache:
        run = command(
            "-m", "onlinepi_gym", "run", "FrozenLake8x8-v1", "--steps", "100", NUMBA_CACHE_DIR=cache
        )
        yield (
            f"A run of 100 steps: {seconds(run):.1f} s with an empty cache, then "
            f"{seconds(run):.1f} s"
        )


if __name__ == "__main__":
    run_sections(
        "speed",
        [
            random_model,
            maze,
            large_maze,
            rollouts,
            threads,
            exact_switch,
            env_step,
            act_time,
            start_up,
        ],
    )
