"""The Q-factors and values that the user asks for: what is known, or else from fresh rollouts.

The rollouts are not counted, and the run goes on as if they had not been made.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..algorithm.estimator import Estimate, unknown_estimate
from ..algorithm.loop import Loop
from ..planning.what_if import Ending, WhatIf
from ..simulators.paired import NEGLIGIBLE, effective_horizon
from ..simulators.rollouts import Horizon
from ..simulators.trajectories import Points
from ..support.limits import enforce
from ..support.types import Floats, Ints
from .predicting import controls_at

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
    values, errors = _asker(loop, ending).q_factors(point, actions)
    order = actions.argsort()
    return Estimate(actions[order], values[order], np.zeros(len(actions)), errors[order])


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
        found = _asker(loop, ending).values(points, controls[rows], most_rollouts)
        values[rows], errors[rows] = found
    return values, errors


def _asker(loop: Loop, ending: Ending) -> WhatIf:
    sampler, policy = loop.problem.sampler, loop.policy
    assert sampler is not None, "only a sampler gives points"
    return WhatIf(sampler, policy, sampler.is_vectorised and policy.is_quick, ending, policy.step)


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
        parts = range(len(actions.sizes))
        others = np.concatenate([actions.with_part_varied(control.item(), i) for i in parts])
    else:
        others = np.arange(actions.n)
    rivals = np.r_[control, others[others != control]]
    return np.asarray(
        rivals[actions.are_allowed(rivals, None if point.masks is None else point.masks[0])]
    )
