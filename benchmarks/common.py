"""What the benchmark scripts share."""

import hashlib
import re
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

from joblib import Memory, Parallel, delayed

import onlinepi_gym
from onlinepi_gym.support.cores import one_thread

ROOT = Path(__file__).parent.parent
SCRATCH = ROOT / "benchmarks/scratch"  # Not in version control.
_NOT_MEASURED = ("plots", "cli", "lessons", "examples")
RAINY_TAXI = "Rainy Taxi"
LOST_SALES = "OnlinePI/LostSales-v0"
LOST_SALES_PERIODS = 400  # In an episode. At γ = 0.99, the later ones would weigh under 2%.


def task(name: str) -> dict[str, Any]:
    """Return the arguments of `compare_agents` that set a task of the published comparison."""
    if name == RAINY_TAXI:
        return {"envs": {name: "Taxi-v4"}, "env_kwargs": {"is_rainy": True}, "gamma": 0.99}
    time_limit = LOST_SALES_PERIODS if name == LOST_SALES else None
    return {"envs": name, "time_limit": time_limit, "gamma": 0.99}


def digest(files: Iterable[Path], settings: Any = None) -> str:
    contents = b"".join(file.read_bytes() for file in files) + repr(settings).encode()
    return hashlib.sha256(contents).hexdigest()[:12]


@cache
def code_digest() -> str:
    """Identify the code that is measured: the package without its displays, and the examples."""
    package = Path(onlinepi_gym.__file__).parent
    files = [
        file
        for file in sorted(package.rglob("*.py"))
        if file.relative_to(package).parts[0] not in _NOT_MEASURED
    ]
    return digest([*files, *sorted(ROOT.glob("envs/*.py"))])


def processor() -> str:
    about = Path("/proc/cpuinfo").read_text()
    return re.findall(r"model name\s*: (.*)", about)[0].replace("(R)", "")


def remembered(work: Callable[..., Any]) -> Any:
    """Keep each result until the code changes, so that a run that was stopped can go on."""
    return Memory(SCRATCH / code_digest(), verbose=0).cache(work)


def two_at_a_time(work: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Each job has one thread, and its clocks show CPU time, so that other work does not count."""
    return Parallel(2)(delayed(_on_the_cpu_clock)(remembered(work), job) for job in jobs)


def _on_the_cpu_clock(work: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    clock = time.process_time
    with one_thread(), patch("time.perf_counter", clock), patch("time.time", clock):
        return work(*job)
