"""A few rollouts from one state, with the states that they visit. The run is left as it is."""

from typing import Any, NamedTuple

import numpy as np

from ...algorithm.loop import Loop
from ...support.types import Ints

PATHS_AN_ACTION = 3
_MAX_STEPS = 25


class Path(NamedTuple):
    """The first action, the observation after each step, and the discounted rewards so far."""

    action: int
    observations: list[Any]
    totals: list[float]


def draw_paths(loop: Loop, state: int, actions: Ints) -> list[Path]:
    """Apply each action and then follow the policy, with the same random numbers for each."""
    if loop.problem.sampler is None or not loop.problem.sampler.can_start(state):
        return []
    sampler, coder = loop.problem.sampler.for_worker(state), loop.problem.states.coder
    chosen = np.tile(actions, PATHS_AN_ACTION)
    paths = [Path(action, [], []) for action in chosen.tolist()]
    running, weights, totals = np.arange(len(paths)), np.ones(len(paths)), np.zeros(len(paths))
    rng = np.random.default_rng(loop.policy.step)
    with sampler.isolated():
        trajectories = sampler.trajectories(sampler.point(state).select(np.zeros_like(running)))
        for _ in range(_MAX_STEPS):
            groups = running // len(actions)
            rewards, discounts = trajectories.step(chosen, groups, PATHS_AN_ACTION, rng)
            totals[running] += weights[running] * rewards
            weights[running] *= discounts
            keys = coder.keys(trajectories.observations)
            for row, key, discount in zip(running, keys, discounts, strict=True):
                paths[row].totals.append(float(totals[row]))
                if discount > 0:
                    paths[row].observations.append(coder.label(key))
            going_on = np.flatnonzero(discounts > 0)
            if not len(going_on):
                break
            running = running[going_on]
            trajectories.keep(going_on)
            chosen = trajectories.choose(loop.policy)
    return paths
