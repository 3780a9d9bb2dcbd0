"""What the benchmark scripts share."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
SCRATCH = Path(__file__).parent / "scratch"  # Not in version control.
STOCK = [
    "FrozenLake-v1",
    "FrozenLake8x8-v1",
    "CliffWalking-v1",
    "CliffWalkingSlippery-v1",
    "Taxi-v4",
]
RAINY_TAXI = "Rainy Taxi"
LOST_SALES = "OnlinePI/LostSales-v0"
LOST_SALES_PERIODS = 400  # In an episode. At γ = 0.99, the later ones would weigh under 2%.


def task(name: str) -> dict[str, Any]:
    """Return the arguments of `compare_agents` that set a task of the published comparison."""
    if name == RAINY_TAXI:
        return {"envs": {name: "Taxi-v4"}, "env_kwargs": {"is_rainy": True}, "gamma": 0.99}
    time_limit = LOST_SALES_PERIODS if name == LOST_SALES else None
    return {"envs": name, "time_limit": time_limit, "gamma": 0.99}


def run_sections(name: str, sections: list[Callable[[], Iterator[str]]]) -> None:
    """Run the sections named on the command line, or all, and keep their lines in results/."""
    by_name = {section.__name__: section for section in sections}
    for chosen in sys.argv[1:] or by_name:
        lines = []
        for line in by_name[chosen]():
            print(line, flush=True)
            lines.append(f"{line}\n")
        (RESULTS / name).mkdir(exist_ok=True)
        (RESULTS / name / f"{chosen}.txt").write_text("".join(lines))
