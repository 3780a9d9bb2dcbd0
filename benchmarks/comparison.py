"""The published comparison. It takes about 40 minutes on two cores, and resumes if it is stopped.

    python benchmarks/comparison.py

It writes results/comparison.csv, results/comparison-settings.json and the manual's figure.
"""

import csv
import json
from pathlib import Path

from common import RESULTS, SCRATCH, TASKS

from onlinepi_gym import compare_agents
from onlinepi_gym.plots import style

ROOT = Path(__file__).parent.parent
AGENTS = [
    "online-pi",
    "online-pi-real",
    *(str(ROOT / f"agents/{name}-tuned.toml") for name in ("q-learning", "dqn", "ppo")),
]


def main() -> None:
    agents = {Path(agent).stem: agent for agent in AGENTS}
    agents["online-pi-independent"] = {"q_factors": {"stratified": False}}  # type: ignore[assignment]
    found = compare_agents(
        TASKS,
        agents,
        seeds=5,
        budget=80_000,
        gamma=0.99,
        out=SCRATCH / "comparison",
        progress_bar=True,
    )
    assert not found.failures, found.failures
    with (RESULTS / "comparison.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(found.summary[0]), lineterminator="\n")
        writer.writeheader()
        for row in found.summary:
            writer.writerow({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})
    (RESULTS / "comparison-settings.json").write_text(json.dumps(found.settings, indent=1) + "\n")

    figure = style.figure(12, 7.5)
    for task, ax in zip(TASKS, figure.subplots(2, 3).flat, strict=True):
        found.plot(task, ax=ax).set_xlim(30, 80_000)
    style.share_legend(figure)
    figure.savefig(ROOT / "docs/images/comparison.png", dpi=90)


if __name__ == "__main__":
    main()
