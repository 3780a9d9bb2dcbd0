"""Middle-sized models, copies and γ = 1, each beside the first release. Run it on an idle machine.

    python benchmarks/middle_sized.py [SECTION...]

It takes the first release from git. Each measurement runs in a new process, the two versions in
turn, and uses only what both have.
"""

import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym
import problems
import racetrack
from common import SCRATCH, run_sections

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, evaluate, solve

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = "cba6a50"
LONGEST_SECONDS = 40


def to_one_percent(file: str, seed: int) -> dict[str, Any]:
    """Learn until the policy is within 1% from the start. Scoring it is not timed."""
    mdp = FiniteMDP.load(file)
    is_start = mdp.initial > 0
    optimum = solve(mdp).values[is_start].mean()
    env = gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 1_000)
    OnlinePIAgent(env).learn(20)  # This loads the kernels.
    start = time.perf_counter()
    agent = OnlinePIAgent(env, seed=seed)
    seconds = time.perf_counter() - start
    gap = float("inf")
    while gap > 0.01 and seconds < LONGEST_SECONDS:
        seconds += learning_seconds(agent, max(100, agent.num_timesteps // 10))
        gap = evaluate(mdp, agent.policy)[is_start].mean() / optimum - 1
    return {"seconds": seconds, "gap": gap}


def step_times(file: str) -> list[float]:
    """Return the milliseconds of a step, in each of ten thousands."""
    env = gym.wrappers.TimeLimit(FiniteMDPEnv(FiniteMDP.load(file)), 1_000)
    OnlinePIAgent(env).learn(20)
    agent = OnlinePIAgent(env, seed=0)
    return [learning_seconds(agent, 1_000) for _ in range(10)]


def transitions_a_second(name: str) -> float:
    def make() -> Any:
        return (
            gym.wrappers.TimeLimit(problems.WindyRoom(), 100) if name == "Room" else gym.make(name)
        )

    OnlinePIAgent(make(), simulator="copy").learn(100)
    agent = OnlinePIAgent(make(), simulator="copy", seed=0)
    seconds = learning_seconds(agent, 3_000)
    return (agent.num_timesteps + agent.simulator_calls) / seconds


def solving_seconds(file: str) -> float:
    times = []
    for _ in range(3):
        mdp = FiniteMDP.load(file)  # A new model has nothing cached.
        start = time.perf_counter()
        assert solve(mdp).converged
        times.append(time.perf_counter() - start)
    return min(times)


def learning_seconds(agent: OnlinePIAgent, steps: int) -> float:
    start = time.perf_counter()
    agent.learn(steps, reset_num_timesteps=False)
    return time.perf_counter() - start


def in_process(package_folder: Path, function: Any, *arguments: Any) -> Any:
    call = f"{function.__name__}(*{arguments!r})"
    code = f"import json; from middle_sized import *; print(json.dumps({call}))"
    variables = os.environ | {"PYTHONPATH": str(package_folder)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT / "benchmarks", env=variables
    )
    return json.loads(printed)


def before_and_now(function: Any, *arguments: Any) -> tuple[Any, Any]:
    release = SCRATCH / FIRST_RELEASE
    if not release.exists():
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(release, filter="data")
    return in_process(release, function, *arguments), in_process(ROOT, function, *arguments)


def saved(name: str, mdp: FiniteMDP) -> str:
    SCRATCH.mkdir(exist_ok=True)
    mdp.save(file := SCRATCH / f"{name}.npz")
    return str(file.absolute())


def racetracks() -> Iterator[str]:
    for name, rows, n_seeds in ("small", racetrack.SMALL, 3), ("big", racetrack.BIG, 1):
        file = saved(name, mdp := racetrack.racetrack(rows))
        for seed in range(n_seeds):
            before, now = before_and_now(to_one_percent, file, seed)
            yield (
                f"{mdp.n_states:,} states, seed {seed}: {now['seconds']:.2f} s to a gap of "
                f"{now['gap']:.1%}; the first release {before['seconds']:.1f} s to "
                f"{before['gap']:.1%}"
            )
    times = ", ".join(f"{one:.1f}" for one in in_process(ROOT, step_times, file))
    yield f"{mdp.n_states:,} states, ms a step in each thousand steps: {times}"


def copies() -> Iterator[str]:
    for name in "Room", "FrozenLake-v1", "Blackjack-v1":
        pairs = [before_and_now(transitions_a_second, name) for _ in range(3)]
        before, now = map(median, zip(*pairs, strict=True))
        yield (
            f"{name}: {now:,.0f} a second; the first release {before:,.0f}; "
            f"ratio {now / before:.1f}"
        )


def undiscounted() -> Iterator[str]:
    models = {
        "Retransmission": problems.retransmission(),
        "Ticket sales": problems.ticket_sales(),
        "Maze": problems.gridworld(problems.maze_rows(50_000), gamma=1, step_reward=-1),
        "Racetrack": racetrack.racetrack(racetrack.BIG),
    }
    for name, mdp in models.items():
        before, now = before_and_now(solving_seconds, saved(name, mdp))
        yield (
            f"{name}, {mdp.n_states:,} states: {now:.3f} s; the first release {before:.3f} s; "
            f"ratio {before / now:.1f}"
        )


if __name__ == "__main__":
    run_sections("middle_sized", [racetracks, copies, undiscounted])
