"""Each heuristic of the pooled estimator, switched off in turn.

python benchmarks/ablation.py [SECTION...]

A kernel takes its constants when it is compiled, so each variant runs in a new process. That
process changes the constant, and only then imports the agent.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import gymnasium as gym
import numpy as np
from common import run_sections

import onlinepi_gym as opi
from onlinepi_gym.q_factors.pooled import constants

SEEDS = range(400, 420)

# The budgets in transitions: on the table, on a simulator function, and with real steps alone.
STOCK = {
    "FrozenLake": (4_000, 6_000, 12_000),
    "8x8": (30_000, 0, 0),
    "Cliff": (1_000, 1_000, 2_000),
    "Slippery cliff": (30_000, 0, 0),
    "Taxi": (5_000, 5_000, 9_000),
}
OTHERS = {
    "Rainy Taxi": (100_000, 0, 0),
    "Random model": (10_000, 10_000, 10_000),
    "Queue": (20_000, 0, 0),
    "Long chain": (6_000, 6_000, 0),
    "RiverSwim": (2_000, 2_000, 8_000),
    "Inventory": (10_000, 10_000, 0),
    "Open field": (40_000, 0, 0),
}
ACCESS = ("table", "function", "real steps")


def make_envs() -> dict[str, gym.Env[Any, Any]]:
    import problems

    models = {
        "Queue": problems.service_queue(),
        "Long chain": problems.long_chain(),
        "Open field": problems.open_field(),
    }
    return {
        "FrozenLake": gym.make("FrozenLake-v1"),
        "8x8": gym.make("FrozenLake8x8-v1"),
        "Cliff": gym.make("CliffWalking-v1"),
        "Slippery cliff": gym.make("CliffWalkingSlippery-v1"),
        "Taxi": gym.make("Taxi-v4"),
        "Rainy Taxi": gym.make("Taxi-v4", is_rainy=True),
        "Random model": gym.make("OnlinePI/Garnet-v0", n_states=200, successors=3, seed=5),
        "RiverSwim": gym.make("OnlinePI/RiverSwim-v0", length=12),
        "Inventory": gym.make("OnlinePI/Inventory-v0"),
    } | {name: gym.wrappers.TimeLimit(opi.FiniteMDPEnv(mdp), 200) for name, mdp in models.items()}


def simulator_of(env: Any) -> Any:
    """Return a simulator that draws from the env's table in Python."""
    table, taxi_mask = dict(env.unwrapped.P), getattr(env.unwrapped, "action_mask", None)
    masks = [
        taxi_mask(state) if taxi_mask else np.array([len(row) > 0 for row in table[state].values()])
        for state in table
    ]

    def simulate(state: int, action: int, rng: np.random.Generator) -> Any:
        remaining = rng.random()
        for outcome in table[state][action]:
            remaining -= outcome[0]
            if remaining < 0:
                break
        return *outcome[1:], {"action_mask": masks[outcome[1]]}

    return simulate


def one_run(agent: Any, mdp: Any, optimum: float, budget: int) -> tuple[float, float]:
    """Return the transitions to stay within 1%, or twice the budget, and the time of a step."""
    checkpoints: list[tuple[int, Any]] = []

    def note(*_: Any) -> bool:
        used = agent.num_timesteps + agent.simulator_calls
        if not checkpoints or used >= min(1.1 * checkpoints[-1][0], budget):
            checkpoints.append((used, agent.policy))
        return bool(used < budget)

    start = time.process_time()
    agent.learn(budget, note)
    seconds = time.process_time() - start
    needed = 2 * budget
    for used, policy in reversed(checkpoints):
        if mdp.initial @ opi.evaluate(mdp, policy) < optimum - 0.01 * abs(optimum):
            break
        needed = used
    return needed, seconds / budget


def measure(access: str, changes: dict[str, Any]) -> dict[str, Any]:
    """Run every task and seed with some constants, or arguments of the agent, changed."""
    options = {name: value for name, value in changes.items() if name.islower()}
    for name in changes.keys() - options.keys():
        assert hasattr(constants, name)
        setattr(constants, name, changes[name])
    found = {}
    for name, env in make_envs().items():
        if budget := (STOCK | OTHERS)[name][ACCESS.index(access)]:
            simulator = {"table": "table", "function": simulator_of(env), "real steps": None}[
                access
            ]
            mdp = opi.FiniteMDP.from_env(env, gamma=opi.OnlinePIAgent(env).learn(9).gamma)
            optimum = mdp.initial @ opi.solve(mdp).values
            agents = (opi.OnlinePIAgent(env, simulator=simulator, seed=s, **options) for s in SEEDS)
            found[name] = np.log([one_run(agent, mdp, optimum, budget) for agent in agents])
    return found


def ablate(access: str, variants: dict[str, dict[str, Any]]) -> Iterator[str]:
    """Give each variant's geometric mean over the default's, with a 95% interval."""
    with (
        tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"],
        ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as processes,
    ):
        jobs = [processes.submit(measure, access, changes) for changes in ({}, *variants.values())]
        default = jobs[0].result()
        yield "Default: " + ", ".join(
            f"{task} {np.exp(logs[:, 0].mean()):,.0f}" for task, logs in default.items()
        )
        for name, job in zip(variants, jobs[1:], strict=True):
            logs = np.array([job.result()[task] - default[task] for task in default])
            by_task = dict(zip(default, np.exp(logs[:, :, 0].mean(axis=1)), strict=True))
            error = np.sqrt(logs[:, :, 0].var(axis=1, ddof=1).sum() / len(SEEDS)) / len(logs)
            transitions, seconds = np.exp(logs.mean(axis=(0, 1)))
            yield (
                f"{name}: transitions {transitions:.2f} ± {1.96 * error * transitions:.2f}, time a "
                f"transition {seconds:.2f}; "
                + ", ".join(f"{task} {ratio:.2f}" for task, ratio in by_task.items())
            )


SHARED = {
    "Fewer samples for actions that are behind": {"CLEARLY_BEHIND": np.inf},
    "Samples along the policy's path": {"PATH_SHARE": 0.0},
    "The least sampled states": {"CANDIDATES": 1},
    "Rollouts of more than one step": {"q_factors": {"horizon": 1}},
    "Follow-ups": {"exploration": {"follow_ups": 0}},
}


def on_a_table() -> Iterator[str]:
    own = {
        "Paths from the start": {"FROM_START_SHARE": 0.0},
        "A limited share for new states": {"NEW_STATE_SHARE": 1.0},
        "Growing batches": {"GROWTH": 0.0},
    }
    return ablate("table", SHARED | own)


def on_a_function() -> Iterator[str]:
    return ablate("function", SHARED | {"Rare rechecks of certain outcomes": {"RECHECK": 1e18}})


def with_real_steps() -> Iterator[str]:
    return ablate("real steps", {"A standard error in the bonus": {"ERRORS_IN_BONUS": 0.0}})


if __name__ == "__main__":
    run_sections("ablation", [on_a_table, on_a_function, with_real_steps])
