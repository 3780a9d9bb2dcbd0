"""What each mechanism of the fitted method is worth: it is turned off, and all else stays.

python benchmarks/ablation.py [MECHANISM ...]
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial, partialmethod
from typing import Any
from unittest.mock import patch

import many_kinds
import numpy as np
import rescue_problems
from common import two_at_a_time
from large_tasks import (
    CONTROL,
    SYSTEMS,
    UNSEEN,
    Task,
    batch_policy,
    lost_sales_task,
    make_task,
    unseen_task,
)

from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.fitted import iteration, rescues, schedule
from onlinepi_gym.fitted.models import distinct_rows
from onlinepi_gym.fitted.walkers import Walkers

SEEDS = (900, 901, 902)
SECONDS = 15
LARGE: dict[str, Callable[[], Task]] = {
    **{name: partial(make_task, name) for name in SYSTEMS},
    "lost_sales": partial(lost_sales_task, 4, 39, "geometric"),
    **{kind.__name__: partial(unseen_task, kind) for kind in UNSEEN},
}
STUCK = {name: getattr(rescue_problems, name) for name in ("seats", "stripes", "offers")}
# The probe lengthens the rollouts only as the iterations grow, so it gets the published runs' time.
IN_FULL = {"airline in full": "airline", "bin_packing in full": "bin_packing"}
UNDISCOUNTED = [*SYSTEMS, "OffshoreMaintenance", "CourierRound"]
IN_WHOLE_NUMBERS = [*SYSTEMS, "lost_sales", "OffshoreMaintenance"]
Patch = AbstractContextManager[Any]


def work_that_returns(result: Any) -> Callable[..., Any]:
    def work(*_: Any) -> Any:
        yield
        return result

    return work


def no_twins() -> Patch:
    """The walkers get their twins' steps."""
    return patch.object(Walkers, "walk", partialmethod(Walkers.walk, has_twins=False))


def every_row_apart() -> Patch:
    def number_rows(features: Any, *others: Any) -> int:
        firsts, numbers = others[-2:]
        firsts[:] = numbers[:] = np.arange(len(features))
        return len(features)

    return patch.object(distinct_rows, "_number_rows", number_rows)


def no_probe() -> Patch:
    """Rollouts keep their first length."""
    return patch.object(iteration, "probe_horizon", work_that_returns((1, 0.0)))


def no_search() -> Patch:
    return patch.object(rescues, "_has_rewards", lambda walk: True)


def replaced(owner: Any, name: str, value: Any) -> Callable[[], Patch]:
    return partial(patch.object, owner, name, value)


# How each mechanism is turned off, and the problems on which it can act.
MECHANISMS: dict[str, tuple[Callable[[], Patch], list[str]]] = {
    "nothing": (nullcontext, [*LARGE, *IN_FULL, *CONTROL, *STUCK]),
    "twins": (no_twins, [*LARGE, *CONTROL]),
    "probe": (no_probe, [*LARGE, *IN_FULL, *CONTROL]),
    "short sight": (
        replaced(schedule, "FIRST_FORESIGHT", schedule.LONGEST_FORESIGHT),
        UNDISCOUNTED,
    ),
    "distinct rows": (every_row_apart, IN_WHOLE_NUMBERS),
    "search": (no_search, ["Acrobot-v1", "MountainCar-v0"]),
    "scattering": (replaced(rescues.Rescues, "_scatter", work_that_returns(None)), ["seats"]),
    "base input": (replaced(rescues.Rescues, "needs_base", work_that_returns(False)), ["stripes"]),
    "clock": (replaced(iteration, "find_clock", work_that_returns(None)), ["offers"]),
}


def run_without(mechanism: str, problem: str, seed: int) -> float:
    """Return the score in the end, or for a control task minus the seconds to solve it."""
    OnlinePIAgent("OnlinePI/LostSales-v0").learn(1)  # Loads the kernels.
    with MECHANISMS[mechanism][0]():
        if problem in CONTROL:
            return -many_kinds.our_time(problem, seed, 2 * SECONDS)["seconds"]
        seconds = SECONDS
        if problem in IN_FULL:
            problem = IN_FULL[problem]
            seconds = many_kinds.SECONDS_OF.get(problem, many_kinds.SECONDS)
        task = (LARGE | STUCK)[problem]()
        agent = OnlinePIAgent(task.env, seed=seed, **task.options).learn(seconds=seconds)
    return float(task.score(batch_policy(agent)))


def without(mechanism: str) -> dict[str, list[float]]:
    problems = MECHANISMS[mechanism][1]
    jobs = [(mechanism, problem, seed) for problem in problems for seed in SEEDS]
    scores = iter(two_at_a_time(run_without, jobs))
    return {problem: [next(scores) for _ in SEEDS] for problem in problems}


def ablation() -> dict[str, dict[str, list[float]]]:
    return {mechanism: without(mechanism) for mechanism in MECHANISMS}


if __name__ == "__main__":
    for name in sys.argv[1:] or MECHANISMS:
        for problem, scores in without(name).items():
            print(f"Without {name}: {problem} {np.mean(scores):.5g} {np.round(scores, 3)}")
