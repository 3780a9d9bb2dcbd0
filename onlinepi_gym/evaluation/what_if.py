"""The Q-factors and values that the user asks for: what is known, or else from fresh rollouts.

The rollouts are not counted, and the run goes on as if they had not been made.
"""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..algorithm.estimator import Estimate, unknown_estimate
from ..algorithm.loop import Loop
from ..planning.what_if import Ending, what_if
from ..simulators.paired import NEGLIGIBLE, effective_horizon
from ..simulators.rollouts import Horizon
from ..simulators.sampler import Sampler
from ..simulators.trajectories import Points
from ..support.limits import enforce
from ..support.types import Floats, Ints
from .predicting import controls_at

# The transitions for one call, in batches and where each step runs Python.
_FOR_Q_FACTORS = (4_000_000, 20_000)
_FOR_VALUES = (20_000_000, 2_000_000)
_FEWEST_ROLLOUTS = 4  # For each action at each state.
MOST_ROLLOUTS = 1_000
_MOST_JOINT_ACTIONS = 1_024  # With more, only those that differ from the policy's in one part.


def q_values(loop: Loop, key: Hashable) -> Floats:
    """Return the Q-factors at a state, in the shape of the action space's sizes."""
    actions = loop.problem.states.actions
    enforce("unpacked_bytes", 8 * actions.n, "The bytes of a Q-factor for each action")
    values = np.full(actions.n, np.nan)
    if (estimate := q_factors_at(loop, key)) is not None:
        point = _point(loop, key)
        mask = _known_mask(loop, key) if point is None else point.masks
        if mask is not None:
            values[~actions.joint_mask(mask.ravel())] = -np.inf
        values[estimate.actions] = estimate.values
    return values.reshape(actions.sizes)


def q_factors_at(loop: Loop, key: Hashable) -> Estimate | None:
    """Return the Q-factors with their errors, or None if nothing can be known of the state."""
    state, known = loop.problem.states.find(key), None
    ending = loop.estimator.ending(loop.context.gamma)
    if state is not None:
        known = loop.estimator.inspect(state, loop.compared_actions(state))
        fills_gaps = np.isnan(known.values).any() and _points_anywhere(loop, [key]) is not None
        if not (fills_gaps or loop.estimator.needs_fresh_rollouts(known)):
            return known
    point = _point(loop, key)
    if point is None or ending is None:
        return known
    actions = _rivals(loop, key, point)
    if len(actions) == 0:
        return unknown_estimate(actions)
    count = _count(loop, _FOR_Q_FACTORS, ending.horizon.steps * len(actions), MOST_ROLLOUTS)
    values, errors = _rolled_out(loop, point, actions[None], ending, count)
    order = actions.argsort()
    return Estimate(actions[order], values[0, order], np.zeros(len(actions)), errors[0, order])


def values_at(
    loop: Loop, keys: list[Hashable], controls: Ints, most_rollouts: int
) -> tuple[Floats, Floats]:
    """Return the policy's value at some states, and its standard error. NaN is not known.

    Pooled Q-factors have a value for each state that they have met. The others need rollouts.
    """
    values, errors = np.full((2, len(keys)), np.nan)
    if loop.settings.declared_q_factors.needs_recurrence:
        for row, state in enumerate(map(loop.problem.states.find, keys)):
            if state is not None:
                values[row] = loop.estimator.read(state, controls[row : row + 1]).values.item()
        if not keys or _points_anywhere(loop, keys[:1]) is None:
            return values, errors
    rows, points = _points(loop, keys, np.flatnonzero(np.isnan(values)).tolist())
    gamma = loop.context.gamma
    ending: Ending | None = Ending(Horizon(effective_horizon(gamma, NEGLIGIBLE)))
    if loop.settings.declared_q_factors.maximises_average:  # Only that needs the learned value.
        ending = loop.estimator.ending(gamma)
    if points is not None and ending is not None:
        count = _count(loop, _FOR_VALUES, ending.horizon.steps * len(rows), most_rollouts)
        faults: list[ValueError] = []
        found = _values_if_possible(loop, points, controls[rows], ending, count, faults)
        values[rows], errors[rows] = found
        if len(faults) == len(rows):
            raise faults[0]
        if faults:
            message = f"{len(faults):,} of the states get no value. From the first, {faults[0]}"
            warnings.warn(message, stacklevel=4)
    return values, errors


def _values_if_possible(
    loop: Loop,
    points: Points,
    controls: Ints,
    ending: Ending,
    count: int,
    faults: list[ValueError],
) -> Floats:
    """Return a row of values and one of errors. A grid may hold states that the system refuses."""
    try:
        return np.array(_rolled_out(loop, points, controls[:, None], ending, count))[:, :, 0]
    except ValueError as fault:
        if points.size == 1:
            faults.append(fault)
            return np.full((2, 1), np.nan)
    halves = np.array_split(np.arange(points.size), 2)
    return np.hstack(
        [
            _values_if_possible(loop, points.select(rows), controls[rows], ending, count, faults)
            for rows in halves
        ]
    )


def _points_anywhere(loop: Loop, keys: list[Hashable]) -> Points | None:
    sampler = loop.problem.sampler
    return None if sampler is None else sampler.points_at(keys)


def _point(loop: Loop, key: Hashable) -> Points | None:
    """Return a state as a point to simulate from, if that is possible."""
    sampler, states = loop.problem.sampler, loop.problem.states
    if (point := _points_anywhere(loop, [key])) is not None:
        space = loop.problem.live.observation_space
        if not space.contains(states.coder.observation(key)):
            raise ValueError(f"The state {states.coder.label(key)} is outside the space {space}.")
        return point
    state = states.find(key)
    if sampler is None or state is None or not sampler.can_start(state):
        return None
    return sampler.point(state)


def _points(loop: Loop, keys: list[Hashable], rows: list[int]) -> tuple[list[int], Points | None]:
    """Return those of the rows from which a policy can be simulated, and their points."""
    actions, found = loop.problem.states.actions, {}
    for row in rows:
        point = _point(loop, keys[row])
        if point is not None and (point.masks is None or actions.allows_something(point.masks[0])):
            found[row] = point
    return list(found), Points.join(list(found.values())) if found else None


def _known_mask(loop: Loop, key: Hashable) -> Any:
    state = loop.problem.states.find(key)
    return None if state is None else loop.problem.states.mask(state)


def _rivals(loop: Loop, key: Hashable, point: Points) -> Ints:
    """Return the allowed actions to compare at a state. The policy's own comes first."""
    actions, control = loop.problem.states.actions, controls_at(loop, [key])
    if actions.by_part and actions.n > _MOST_JOINT_ACTIONS:
        varied = np.repeat(actions.split(control), actions.mask_size, axis=0)
        for part, (offset, size) in enumerate(zip(actions.offsets, actions.sizes, strict=True)):
            varied[offset : offset + size, part] = np.arange(size)
        others = actions.join(varied)
    else:
        others = np.arange(actions.n)
    rivals = np.r_[control, others[others != control]]
    return np.asarray(
        rivals[actions.are_allowed(rivals, None if point.masks is None else point.masks[0])]
    )


def _count(loop: Loop, budgets: tuple[int, int], steps: int, most: int) -> int:
    """Return how often a budget allows for rollouts of so many steps in all."""
    is_quick = _sampler(loop).is_vectorised and loop.policy.is_quick
    return min(max(budgets[0 if is_quick else 1] // steps, _FEWEST_ROLLOUTS), most)


def _sampler(loop: Loop) -> Sampler:
    assert loop.problem.sampler is not None, "only a sampler gives points"
    return loop.problem.sampler


def _rolled_out(
    loop: Loop, points: Points, actions: Ints, ending: Ending, count: int
) -> tuple[Floats, Floats]:
    return what_if(_sampler(loop), loop.policy, ending, count, points, actions, loop.policy.step)
