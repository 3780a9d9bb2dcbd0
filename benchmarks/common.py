"""What the benchmark scripts share."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

RESULTS = Path(__file__).parent / "results"
SCRATCH = Path(__file__).parent / "scratch"  # Not in version control.
STOCK = [
    "FrozenLake-v1",
    "FrozenLake8x8-v1",
    "CliffWalking-v1",
    "CliffWalkingSlippery-v1",
    "Taxi-v4",
]
TASKS = [*STOCK, "OnlinePI/Garnet-v0"]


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
