"""A few rollouts from one state, with the states that they visit. The run is left as it is."""

from typing import Any, NamedTuple

import numpy as np

from ..algorithm.loop import Loop
from ..simulators.rollouts import Groups, Horizon, TimeStep, roll_out
from ..support.types import Ints

PATHS_AN_ACTION = 3
_MAX_STEPS = 25


class SimulatedPath(NamedTuple):
    """The first action, the observation after each step, and the discounted rewards so far."""

    action: int
    observations: list[Any]
    totals: list[float]


def simulate_paths(loop: Loop, state: int, actions: Ints) -> list[SimulatedPath]:
    """Apply each action and then follow the policy, with the same random numbers for each."""
    if loop.problem.sampler is None or not loop.problem.sampler.can_start(state):
        return []
    sampler, coder = loop.problem.sampler.for_worker(state), loop.problem.states.coder
    chosen = np.tile(actions, PATHS_AN_ACTION)
    paths = [SimulatedPath(action, [], []) for action in chosen.tolist()]

    def extend_paths(step: TimeStep) -> None:
        if step.time == _MAX_STEPS:  # This step only shows whether the last one terminated.
            return
        for index, reward in zip(step.indices.tolist(), step.rewards.tolist(), strict=True):
            totals = paths[index].totals
            totals.append(totals[-1] + reward if totals else reward)
        keys = coder.keys(step.trajectories.observations)
        for row in step.going_on.tolist():
            paths[step.indices[row]].observations.append(coder.label(keys[row]))

    groups = Groups(chosen, np.full(PATHS_AN_ACTION, len(actions)), may_merge=False)
    rng = np.random.default_rng(loop.policy.step)
    with sampler.isolated():
        trajectories = sampler.trajectories_from(state, len(paths))
        roll_out(trajectories, loop.policy, Horizon(_MAX_STEPS + 1), rng, groups, extend_paths)
    return paths
