"""What each mechanism of the fitted method is worth: it is turned off, and all else stays.

python benchmarks/ablation.py [MECHANISM ...]
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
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
from many_kinds import our_time

from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.q_factors.approximate import constants, iteration, network_policy, sizes

SEEDS = (800, 801, 802)
SECONDS = 15
NOISY: dict[str, Callable[[], Task]] = {
    **{name: partial(make_task, name) for name in SYSTEMS},
    "lost_sales": partial(lost_sales_task, 4, 19, "poisson"),
    **{kind.__name__: partial(unseen_task, kind) for kind in UNSEEN},
}
Patches = list[AbstractContextManager[Any]]


def one_round() -> Patches:
    """The one round gets as many rollouts as the two had on average."""
    scaled = network_policy.scaled_advantages

    def as_both_rounds(advantages: Any, *arguments: Any) -> Any:
        return scaled(advantages[:, :, [0, 0]], *arguments)

    return [
        patch.object(iteration, "in_rounds", lambda count: (count,)),
        patch.object(sizes, "in_rounds", lambda count: (count,)),
        patch.object(network_policy, "scaled_advantages", as_both_rounds),
        patch.object(constants, "VECTORISED", constants.VECTORISED._replace(rollouts=(4, 60))),
    ]


def fixed_horizon(steps: int) -> Patches:
    def set_horizon(self: Any, *_: Any) -> None:
        wanted = steps if self.is_noisy else steps // 4
        self.horizon = max(int(min(wanted, self._sizes.longest_horizon)), 1)

    return [patch.object(iteration.ApproximateIteration, "_adapt_horizon", set_horizon)]


# How each mechanism is turned off, and the problems on which it can act.
MECHANISMS: dict[str, tuple[Callable[[], Patches], list[str]]] = {
    "nothing": (list, [*NOISY, *CONTROL]),
    "second round": (one_round, [*NOISY]),
    "probe, with 8 steps": (partial(fixed_horizon, 8), [*NOISY, *CONTROL]),
    "probe, with 16 steps": (partial(fixed_horizon, 16), [*NOISY, *CONTROL]),
    "damping": (lambda: [patch.object(constants, "DAMPING", 0.0)], [*NOISY, *CONTROL]),
}


def run_without(mechanism: str, problem: str, seed: int) -> float:
    """Return the score after `SECONDS`, or for a control task minus the seconds to solve it."""
    OnlinePIAgent("OnlinePI/LostSales-v0").learn(1)  # Loads the kernels.
    with ExitStack() as patches:
        for one in MECHANISMS[mechanism][0]():
            patches.enter_context(one)
        if problem in CONTROL:
            return -our_time(problem, seed, 2 * SECONDS)["seconds"]
        task = NOISY[problem]()
        agent = OnlinePIAgent(task.env, seed=seed, **task.options).learn(seconds=SECONDS)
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
