"""The published comparison. It takes about 90 minutes of one core, and resumes if it is stopped.

    python benchmarks/comparison.py [GROUP ...]

With no group named, it does the runs that are missing, and writes results/comparison.csv and the
manual's figure. To use more cores, first start one process for each group.

The seconds are CPU time, of one thread, so that other work on the machine does not count.
"""

import csv
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from baselines import UniformSampling
from common import LOST_SALES, RAINY_TAXI, RESULTS, SCRATCH, task

from onlinepi_gym import Comparison, compare_agents
from onlinepi_gym.compare.statistics import arrival, transitions
from onlinepi_gym.plots import style

ROOT = Path(__file__).parent.parent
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
# Each group has an agent that takes no masks, so they are off for all.
GROUPS: dict[str, dict[str, Any]] = {
    "simulator": {
        "online-pi": "online-pi",
        "online-pi-independent": {"q_factors": {"stratified": False}},
        "uniform-sampling": UniformSampling,
    },
    "tables": {
        "online-pi-real": "online-pi-real",
        "prioritised-sweeping": ROOT / "benchmarks/prioritised-sweeping-tuned.toml",
        "q-learning": ROOT / "agents/q-learning-tuned.toml",
    },
    "dqn": {"dqn": ROOT / "agents/dqn-tuned.toml"},
    "ppo": {"ppo": ROOT / "agents/ppo-tuned.toml"},
}
ON_LOST_SALES = {"online-pi": "online-pi", "heuristic": "heuristic"} | GROUPS["dqn"] | GROUPS["ppo"]


def compare(name: str, groups: list[str]) -> Comparison:
    if name == LOST_SALES:
        agents, budget = ON_LOST_SALES, {"seconds": LOST_SALES_SECONDS}
    else:
        real, simulated = BUDGETS[name]
        agents = {agent: given for group in groups for agent, given in GROUPS[group].items()}
        budget = {"budget": simulated if groups == ["simulator"] else real}
    out = SCRATCH / "comparison" / name.replace("/", "-")
    with mock.patch("time.perf_counter", time.process_time):
        found = compare_agents(**task(name), **budget, agents=agents, seeds=SEEDS, jobs=1, out=out)
    assert not found.failures, found.failures
    print(found, flush=True)
    return found


def summary(found: Comparison) -> list[dict[str, Any]]:
    """Add the budget, and the median transitions to 1%, which is infinite if most never arrive."""
    rows = []
    for row in found.summary:
        about = found.settings["envs"][row["env"]]
        row = row | {"budget": found.settings["budget"]}
        if about["optimal_value"] is not None:
            runs = found._groups[row["env"]][row["agent"]]
            arrivals = [arrival(run["checkpoints"], about) for run in runs]
            needed = [transitions(one) if one else np.inf for one in arrivals]
            row["median_transitions_to_1pct"] = float(np.median(needed))
        rows.append({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})
    return rows


def publish() -> None:
    rows = []
    figure = style.figure(13, 7)
    for name, ax in zip([*BUDGETS, LOST_SALES], figure.subplots(2, 4).flat, strict=True):
        if name == LOST_SALES:
            found = compare(name, [])
            found.plot(ax=ax, by_time=True).set(xlim=(0.3, 18), ylim=(-2_000, -700))
        else:
            rows += summary(compare(name, ["simulator"]))
            found = compare(name, ["tables", "dqn", "ppo"])
            found.plot(ax=ax).set_xlim(left=100)
        rows += summary(found)
    lines = {}
    for ax in figure.axes:
        legend = ax.get_legend()
        labels = (text.get_text() for text in legend.get_texts())
        lines = dict(zip(labels, legend.legend_handles, strict=True)) | lines
        legend.remove()
    # Dashes go by an agent's place in its panel. Give the last panel those of the legend.
    dashes = {
        lines["dqn (real steps)"].get_color(): ":",
        lines["ppo (real steps)"].get_color(): "-",
    }
    for line in figure.axes[-1].lines:
        line.set_linestyle(dashes.get(line.get_color(), line.get_linestyle()))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(ROOT / "docs/images/comparison.png", dpi=90)
    with (RESULTS / "comparison.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    for group in sys.argv[1:]:
        for name in BUDGETS:
            compare(name, [group])
    if not sys.argv[1:]:
        publish()


if __name__ == "__main__":
    main()
