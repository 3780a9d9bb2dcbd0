"""Reading the policy: `predict`, `q_values`, and `agent.policy` as a mapping."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..spaces.masks import given_mask
from ..support.limits import enforce
from ..support.types import Bools, Floats
from .loop import Loop
from .policy import Policy


class PolicyMapping(Mapping[Any, Any]):
    """The control at each known state, as it was when the mapping was made.

    Keys are observations with arrays as tuples, and a dict as the tuple of its values. An
    observation as the env gives it may be looked up too.
    """

    def __init__(self, policy: Policy) -> None:
        states = policy.states
        self._coder = states.coder
        self._actions = states.actions
        controls = policy.controls[: states.count].tolist()
        self._controls = {states.key(state): control for state, control in enumerate(controls)}

    def __getitem__(self, observation: Any) -> Any:
        try:
            return self._actions.label(self._controls[self._coder.key(observation)])
        except (KeyError, ValueError):
            raise KeyError(observation) from None

    def __iter__(self) -> Iterator[Any]:
        return map(self._coder.label, self._controls)

    def __len__(self) -> int:
        return len(self._controls)

    def __repr__(self) -> str:
        return f"<policy at {len(self)} known states>"


def predict(loop: Loop, observation: Any, action_masks: Any) -> Any:
    """Return the policy's action for one observation, or an array of them for a batch."""
    actions = loop.problem.states.actions
    batch = loop.problem.states.coder.split(observation)
    if batch is None:
        mask = None if action_masks is None else actions.mask(action_masks)
        return actions.action(allowed_control(loop, observation, mask))
    masks: list[Any] = [None] * len(batch)
    if action_masks is not None:
        rows = np.asarray(action_masks)
        if rows.size % max(len(batch), 1) or (rows.ndim > 1 and len(rows) != len(batch)):
            raise ValueError(f"action_masks has shape {rows.shape}, for {len(batch)} observations.")
        masks = [actions.mask(row) for row in rows.reshape(len(batch), -1)]
    numbers = [allowed_control(loop, one, mask) for one, mask in zip(batch, masks, strict=True)]
    return actions.actions(np.array(numbers, np.int64))


def allowed_control(loop: Loop, observation: Any, mask: Bools | None) -> int:
    """Return μ(x), or if `mask` forbids it, the allowed action with the best known Q-factor."""
    states = loop.problem.states
    key = states.coder.key(observation)
    if loop.settings.use_masks and isinstance(key, tuple):  # A dict may hold a mask.
        own = given_mask(states.actions, states.coder.observation(key), None)
        if own is not None and own.any():
            mask = own if mask is None else mask & own
    if mask is not None and not mask.any():
        raise ValueError(f"action_masks allows no action at the state {states.coder.label(key)}.")
    state = states.find(key)
    if state is None or mask is None or mask[loop.policy.controls[state]]:
        return loop.policy.at(key, mask)
    allowed = states.allowed(state)
    allowed = allowed[mask[allowed]]
    if not len(allowed):
        return int(mask.argmax())
    if loop.problem.model is None and loop.settings.declared_q_factors.needs_table:
        return int(allowed[0])  # The agent was loaded without an env.
    values = loop.estimator.read(state, allowed).values
    return int(allowed[np.nan_to_num(values, nan=-np.inf).argmax()])


def q_values(loop: Loop, observation: Any) -> Floats:
    """Return the Q-factors at an observation, in the shape of the action space's sizes."""
    states = loop.problem.states
    enforce("unpacked_bytes", 8 * states.actions.n, "The bytes of a Q-factor for each action")
    values = np.full(states.actions.n, np.nan)
    if (state := states.find(states.coder.key(observation))) is not None:
        estimate = loop.estimator.inspect(state, loop.compared_actions(state))
        if states.masks is not None:
            values[~states.masks[state]] = -np.inf
        values[estimate.actions] = estimate.values
    return values.reshape(states.actions.sizes)
