"""Choose settings for DQN, PPO and Q-learning, on seeds that the published comparison does not use.

    python benchmarks/baseline_search.py

It writes every candidate's score to results/baseline_search.csv, and each task's winner to
agents/<algorithm>-tuned.toml. The winner has the fewest transitions to come within 1% and stay
there; among those that never do, the smallest gap over the last checkpoints. The best all-round
candidate has the lowest mean rank.
"""

import csv
import json
from pathlib import Path
from statistics import mean
from typing import Any

from common import RESULTS, SCRATCH, TASKS

from onlinepi_gym import compare_agents

SEEDS, BUDGET = (1_000, 1_001), 30_000
AGENTS = Path(__file__).parent.parent / "agents"

_DQN = ("learning_rate", "target_update_interval", "batch_size", "exploration_steps")
_PPO = ("learning_rate", "n_steps", "batch_size", "n_epochs", "ent_coef")
CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "dqn": [
        dict(zip(_DQN, values, strict=True))
        for values in [
            (1e-3, 500, 64, 15_000),
            (2.5e-3, 100, 128, 4_000),
            (5e-4, 100, 128, 10_000),
            (1e-3, 250, 256, 25_000),
        ]
    ],
    "ppo": [
        dict(zip(_PPO, values, strict=True))
        for values in [
            (3e-4, 2_048, 64, 10, 0.0),
            (1e-3, 256, 64, 10, 0.01),
            (3e-3, 1_024, 256, 10, 0.01),
            (1e-3, 128, 128, 8, 0.05),
        ]
    ],
    "q-learning": [
        {"epsilon": epsilon, "step_decay": decay}
        for epsilon in (0.1, 0.3, 0.6)
        for decay in (0.0, 0.3, 0.5, 0.7)
    ],
}


def scores(algorithm: str) -> dict[str, list[tuple[float, float]]]:
    """Return each candidate's transitions to 1% and late gap, by task."""
    agents = {str(i): {"algorithm": algorithm} | c for i, c in enumerate(CANDIDATES[algorithm])}
    out = SCRATCH / f"search-{algorithm}"
    found = compare_agents(TASKS, agents, seeds=SEEDS, budget=BUDGET, gamma=0.99, out=out)
    assert not found.failures, found.failures
    by_task: dict[str, list[tuple[float, float]]] = {task: [] for task in TASKS}
    for row in found.summary:
        gap = mean(
            1 - r["value"] / r["optimal_value"]
            for r in found.rows
            if (r["env"], r["agent"]) == (row["env"], row["agent"])
            and 2 * r["transitions"] > BUDGET
        )
        by_task[row["env"]].append((row["transitions_to_1pct"], round(abs(gap), 6)))
    return by_task


def toml(options: dict[str, Any]) -> str:
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())


def main() -> None:
    rows: list[list[Any]] = [
        ["algorithm", "env", "settings", "transitions_to_1pct", "late_gap", "rank"]
    ]
    for algorithm, candidates in CANDIDATES.items():
        ranks, tables = [0] * len(candidates), ""
        for task, found in scores(algorithm).items():
            for i, score in enumerate(found):
                ranks[i] += (rank := sorted(found).index(score) + 1)
                rows.append(
                    [algorithm, task, toml(candidates[i]).strip().replace("\n", "; "), *score, rank]
                )
            tables += f'\n[env."{task}"]\n{toml(candidates[found.index(min(found))])}'
        (AGENTS / f"{algorithm}-tuned.toml").write_text(
            "# From benchmarks/baseline_search.py: the best all-round, then each task's winner.\n"
            f'algorithm = "{algorithm}"\n{toml(candidates[ranks.index(min(ranks))])}{tables}'
        )
    with (RESULTS / "baseline_search.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
