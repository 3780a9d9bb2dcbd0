"""Run everything that is published, and write the manual's figures from the results.

    python benchmarks/measure.py [MEASUREMENT ...]

Finished runs are remembered in scratch/ for as long as the measured code stays the same. So this
goes on where it was stopped. After a change to a benchmark itself, delete that folder.
"""

import json
import platform
import sys
import time
from importlib.metadata import version

import ablation
import calibration
import comparison
import many_kinds
import publishing
import scale
import speed
import zipkin
from common import code_digest, processor, remembered
from results_files import RESULTS

from onlinepi_gym import OnlinePIAgent

# The first go by the wall clock, and so need the machine to themselves for a few minutes.
ALONE = [
    speed.solvers,
    speed.rollouts,
    speed.acting,
    speed.time_budget,
    speed.workers,
    scale.on_line_or_off_line,
    scale.memory,
]
IN_PAIRS = [
    many_kinds.systems,
    many_kinds.unseen,
    many_kinds.control,
    many_kinds.quickstart,
    zipkin.zipkin,
    ablation.ablation,
    comparison.ours,
    comparison.baselines,
    comparison.lost_sales,
    calibration.certificates,
    calibration.intervals,
]
LIBRARIES = ("NumPy", "Numba", "Gymnasium", "Stable-Baselines3", "QuantEcon")


def main(names: list[str]) -> None:
    measurements = {work.__name__: remembered(work) for work in ALONE}
    measurements |= {work.__name__: work for work in IN_PAIRS}
    if unknown := set(names) - measurements.keys():
        sys.exit(f"Unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(measurements)}.")
    versions = {"Python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    about = {"code": code_digest(), "processor": processor(), "versions": versions}
    for env, steps in ("FrozenLake-v1", 500), ("CartPole-v1", 9), ("OnlinePI/LostSales-v0", 9):
        OnlinePIAgent(env).learn(steps)  # Compiles the kernels.
    for name in names or measurements:
        print(f"{time.strftime('%H:%M')} Measuring {name}", flush=True)
        text = json.dumps(about | {"found": measurements[name]()})
        rounded = json.loads(text, parse_float=lambda number: float(f"{float(number):.7g}"))
        (RESULTS / f"{name}.json").write_text(json.dumps(rounded, indent=1) + "\n")
    publishing.write_pages()


if __name__ == "__main__":
    main(sys.argv[1:])
