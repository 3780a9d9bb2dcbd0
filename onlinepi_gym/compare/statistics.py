"""The interquartile mean over seeds, its bootstrap interval, and the cost of coming within 1%."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from ..support.types import Floats
from .learners.base import SIMULATOR

WITHIN = 0.01
_FINAL = (
    "value",
    "return",
    "real_steps",
    "simulator_calls",
    "seconds",
    "evaluation_seconds",
    "compile_seconds",
)

iqm: Any = partial(stats.trim_mean, proportiontocut=0.25)


def interval(samples: Floats, resamples: int = 2_000) -> tuple[Any, Any, Any]:
    """Return the interquartile mean along the first axis, and its 95% percentile interval."""
    middle = iqm(samples, axis=0)
    if len(samples) < 2:
        return middle, middle, middle
    rng = np.random.default_rng(0)
    data: Any = (samples,)
    with warnings.catch_warnings(action="ignore"):  # With γ = 1 a value can be −inf.
        found = stats.bootstrap(data, iqm, n_resamples=resamples, method="percentile", rng=rng)
    low, high = (np.where(np.isnan(end), -np.inf, end) for end in found.confidence_interval)
    return middle, low, high


def transitions(row: dict[str, Any]) -> int:
    return int(row["real_steps"] + row["simulator_calls"])


def arrival(checkpoints: Sequence[dict[str, Any]], about: dict[str, Any]) -> dict[str, Any] | None:
    """Return the checkpoint from which the run stays within 1% of the optimum, or None."""
    floor = about["optimal_value"] - WITHIN * about["unit"]
    found = None
    for row in reversed(checkpoints):
        if row["value"] < floor:
            break
        found = row
    return found


def summarise(runs: Sequence[dict[str, Any]], about: dict[str, Any]) -> dict[str, Any]:
    """Summarise the finished runs of one agent on one env.

    A run that never comes within 1% counts with all that it spent. If that enters the
    interquartile mean, the mean is a lower bound, and `is_bound` says so.
    """
    ends = [run["checkpoints"][-1] for run in runs]
    columns = {name: [end[name] for end in ends] for name in _FINAL}
    found = {name: runs[0][name] for name in ("env", "agent", "given", "masks")}
    if any(run["given"] == SIMULATOR for run in runs):  # An agent may simulate in some runs only.
        found["given"] = SIMULATOR
    found |= {"runs": len(runs), "optimal_value": about["optimal_value"], "within": None}
    errors = [end.get("value_error") for end in ends]
    found["value_error"] = None if None in errors else float(np.median(errors))
    if about["optimal_value"] is not None:
        arrivals = [arrival(run["checkpoints"], about) for run in runs]
        spent = [reached or end for reached, end in zip(arrivals, ends, strict=True)]
        columns["transitions_to_1pct"] = list(map(transitions, spent))
        columns["seconds_to_1pct"] = [row["seconds"] for row in spent]
        missed = arrivals.count(None)
        found |= {"within": len(runs) - missed, "is_bound": missed > len(runs) // 4}
    for name, samples in columns.items():
        middle, low, high = map(float, interval(np.array(samples, float)))
        found |= {name: middle, f"{name}_low": low, f"{name}_high": high}
    return found


def curve(runs: Sequence[dict[str, Any]], by_time: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """Return points on the axis of transitions or of seconds, and the value's `interval` at each.

    A run's value at a point is that of its latest checkpoint, so it is never credited early.
    """
    positions = []  # For each run, where its checkpoints lie on the axis.
    for run in runs:
        places = [row["seconds"] if by_time else transitions(row) for row in run["checkpoints"]]
        positions.append(np.array(places, float))
    # A run's first checkpoint comes before any training, so the log axis starts near its second.
    first = min(x[1] if len(x) > 1 else x[0] for x in positions)
    last = max(x[-1] for x in positions)
    start = max(first / 2, 1e-9 if by_time else 1)
    stop = max(last, 1e-9) * (1 + 1e-9)
    points = np.geomspace(start, stop, 120)
    values = []
    for run, x in zip(runs, positions, strict=True):
        latest = np.maximum(x.searchsorted(points, "right") - 1, 0)
        values.append([run["checkpoints"][i]["value"] for i in latest])
    mean, low, high = interval(np.array(values, float), resamples=300)
    return points, mean, low, high
