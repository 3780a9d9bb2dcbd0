"""The agent against other methods, on small tasks and on lost sales."""

from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import results_files
from baselines import UniformSampling
from common import LOST_SALES, RAINY_TAXI, ROOT, digest, processor, task, two_at_a_time

from onlinepi_gym import compare_agents
from onlinepi_gym.compare.entrants import Entrant
from onlinepi_gym.compare.statistics import arrival, transitions

SEEDS = range(7_000, 7_010)  # Nothing else uses these.
LOST_SALES_SECONDS = 15

# The transitions for an agent that takes real steps, and for one that has a simulator.
BUDGETS = {
    "FrozenLake-v1": (60_000, 60_000),
    "FrozenLake8x8-v1": (100_000, 500_000),
    "CliffWalking-v1": (30_000, 30_000),
    "CliffWalkingSlippery-v1": (100_000, 500_000),
    "Taxi-v4": (150_000, 30_000),
    RAINY_TAXI: (100_000, 2_000_000),
    "OnlinePI/Garnet-v0": (30_000, 30_000),
}
AGENTS: dict[str, Any] = {
    "online-pi": "online-pi",
    "online-pi-independent": {"q_factors": {"stratified": False}},
    "online-pi-real": "online-pi-real",
    "uniform-sampling": UniformSampling,
    "prioritised-sweeping": ROOT / "benchmarks/prioritised-sweeping-tuned.toml",
    "q-learning": ROOT / "agents/q-learning-tuned.toml",
    "dqn": ROOT / "agents/dqn-tuned.toml",
    "ppo": ROOT / "agents/ppo-tuned.toml",
    "heuristic": "heuristic",
}
SIMULATING = ("online-pi", "online-pi-independent", "uniform-sampling")
OURS = ("online-pi", "online-pi-independent", "online-pi-real")
_CODE_OF_BASELINES = {  # That of the others is SB3's.
    "uniform-sampling": ROOT / "benchmarks/baselines.py",
    "prioritised-sweeping": ROOT / "benchmarks/baselines.py",
    "q-learning": ROOT / "onlinepi_gym/compare/learners/q_learning.py",
}
_FIELDS = ("env", "agent", "optimal_value", "within", "value", "value_low", "value_high")
_AMOUNTS = ("real_steps", "simulator_calls", "seconds", "seconds_to_1pct")


def one_row(name: str, agent: str) -> dict[str, Any]:
    """Some of the agents take no masks, so they are off for all."""
    budget: dict[str, Any] = {"seconds": LOST_SALES_SECONDS}
    if name != LOST_SALES:
        real, simulated = BUDGETS[name]
        budget = {"budget": simulated if agent in SIMULATING else real}
    with patch.object(Entrant, "takes_masks", False):
        agents = {agent: AGENTS[agent]}
        found = compare_agents(**task(name), **budget, agents=agents, seeds=SEEDS, jobs=1)
    assert not found.failures, found.failures
    [summary] = found.summary
    row = {field: summary.get(field) for field in (*_FIELDS, *_AMOUNTS)} | budget
    if name != LOST_SALES:
        about = found.settings["envs"][name]
        arrivals = [arrival(run["checkpoints"], about) for run in found._groups[name][agent]]
        median = np.median([transitions(one) if one else np.inf for one in arrivals])
        row["transitions_to_1pct"] = float(median) if np.isfinite(median) else None
    return row


def ours() -> list[dict[str, Any]]:
    return two_at_a_time(one_row, [(name, agent) for agent in OURS for name in BUDGETS])


def digest_of_baseline(agent: str) -> str:
    files = [one for one in (AGENTS[agent], _CODE_OF_BASELINES.get(agent)) if isinstance(one, Path)]
    sb3 = None if agent in _CODE_OF_BASELINES else version("stable-baselines3").split(".")[:2]
    return digest(files, (BUDGETS, SEEDS, sb3))


def baselines() -> dict[str, Any]:
    """These take hours, so an agent runs again only if its code or its settings have changed."""
    found = results_files.found("baselines")
    for agent in *_CODE_OF_BASELINES, "dqn", "ppo":
        if found.get(agent, {}).get("digest") != (current := digest_of_baseline(agent)):
            rows = two_at_a_time(_baseline_row, [(name, agent, current) for name in BUDGETS])
            found[agent] = {"digest": current, "processor": processor(), "rows": rows}
    return found


def _baseline_row(name: str, agent: str, digest: str) -> dict[str, Any]:
    """The digest keeps the remembered results of different settings apart."""
    return one_row(name, agent)


def lost_sales() -> list[dict[str, Any]]:
    agents = ("online-pi", "ppo", "dqn", "heuristic")
    return two_at_a_time(one_row, [(LOST_SALES, agent) for agent in agents])
