"""What the benchmark scripts share."""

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
