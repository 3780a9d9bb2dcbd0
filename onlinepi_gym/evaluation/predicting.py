"""Reading the policy: `predict`, and `agent.policy` as a mapping."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..algorithm.loop import Loop
from ..algorithm.policy import Policy
from ..mdp.display import MAX_ROWS, left_out
from ..spaces.masks import given_mask
from ..support import markup
from ..support.types import Array, Bools, Ints

_NO_MASK = (
    "The agent learned with action masks, and has none for this state, so its fitted policy may "
    "name a forbidden action. Pass action_masks= to predict, or for a SystemEnv, env= to load."
)


class PolicyMapping(Mapping[Any, Any]):
    """The control at each known state, as it was when the mapping was made.

    Keys are observations with arrays as tuples, and a dict as the tuple of its values. An
    observation as the env gives it may be looked up too.
    """

    def __init__(self, policy: Policy) -> None:
        states = policy.states
        self._coder = states.coder
        self._actions = states.actions
        self._titles = states.titles()
        controls = policy.controls[: states.count].tolist()
        self._controls = {states.key(state): control for state, control in enumerate(controls)}

    def __getitem__(self, observation: Any) -> Any:
        try:
            return self._actions.label(self._controls[self._coder.key(observation)])
        except KeyError, ValueError:
            raise KeyError(observation) from None

    def __iter__(self) -> Iterator[Any]:
        return map(self._coder.label, self._controls)

    def __len__(self) -> int:
        return len(self._controls)

    def __repr__(self) -> str:
        table = markup.text_table(self._titles, sorted(self.items())[:MAX_ROWS], words=2)
        return f"{table}\n{left_out(len(self), 'known states')}".rstrip()


def predict(loop: Loop, observation: Any, action_masks: Any) -> Any:
    """Return the policy's action for one observation, or an array of them for a batch."""
    actions, coder = loop.problem.states.actions, loop.problem.states.coder
    observation = without_frame(observation, loop.problem.states.names.state)
    batch = coder.split(observation)
    if batch is None:
        mask = None if action_masks is None else actions.mask(action_masks)
        return actions.action(int(_controls(loop, [coder.key(observation)], [mask])[0]))
    masks: list[Any] = [None] * len(batch)
    if action_masks is not None:
        rows = np.asarray(action_masks)
        if rows.size % max(len(batch), 1) or (rows.ndim > 1 and len(rows) != len(batch)):
            raise ValueError(f"action_masks has shape {rows.shape}, for {len(batch)} observations.")
        masks = [actions.mask(row) for row in rows.reshape(len(batch), -1)]
    return actions.actions(_controls(loop, [coder.key(one) for one in batch], masks))


def without_frame(given: Any, names: Sequence[str]) -> Any:
    """Turn a data frame into a batch, by its columns' names if it has those of all the parts."""
    if not hasattr(given, "columns"):
        return given
    has_names = bool(names) and set(names) <= set(given.columns)
    return np.asarray(given[list(names)] if has_names else given)


def controls_at(loop: Loop, keys: list[Any], masks: Bools | None = None) -> Ints:
    """Return the numbers of the actions that `predict` gives."""
    return _controls(loop, keys, [None] * len(keys) if masks is None else list(masks))


class GreedyPolicy:
    """The actions of `predict`, as a `BatchPolicy`. It remembers answers, so use it only once.

    Rollout keeps its base policy. With `applies_rollout`, it gets instead the action that its
    estimates so far would apply.
    """

    def __init__(self, loop: Loop, applies_rollout: bool) -> None:
        self._loop = loop
        self._applies_rollout = applies_rollout and not loop.settings.update_policy
        self._improvement_at = cache(self._improvement)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        policy, states = self._loop.policy, self._loop.problem.states
        actions = policy.choose(observations, masks).copy()
        numbers = states.find_all(observations)
        known = np.flatnonzero(numbers >= 0)
        if masks is not None:  # Where a mask forbids μ(x), `predict` has a rule of its own.
            for row in known[actions[known] != policy.controls[numbers[known]]]:
                actions[row] = _controls(self._loop, [states.key(numbers[row])], [masks[row]])[0]
        if self._applies_rollout:
            for row in known.tolist():
                if (better := self._improvement_at(numbers.item(row))) is not None:
                    actions[row] = better
        return actions

    def _improvement(self, state: int) -> int | None:
        estimate = self._loop.estimator.read(state, self._loop.compared_actions(state))
        return int(estimate.actions[estimate.gains.argmax()]) if estimate.gains.any() else None


def _controls(loop: Loop, keys: list[Hashable], given: list[Bools | None]) -> Ints:
    policy, states = loop.policy, loop.problem.states
    masks = _with_the_envs_masks(loop, keys, given)
    if policy.fit is None or policy.has_switches or not keys:
        return np.array(
            [_from_table(loop, *one) for one in zip(keys, masks, strict=True)], np.int64
        )
    stacked = np.ones((len(keys), states.actions.mask_size), bool)
    for row, (key, mask) in enumerate(zip(keys, masks, strict=True)):
        if mask is None and (state := states.find(key)) is not None:
            mask = states.mask(state)
        if mask is not None:
            stacked[row] = mask
        elif states.masks is not None:
            warnings.warn(_NO_MASK, stacklevel=4)
    if states.is_listed:
        return policy.choose(states.coder.stack(keys), stacked)
    return policy.fit.choose(states.coder.stack(keys), stacked)


def _with_the_envs_masks(
    loop: Loop, keys: list[Hashable], masks: list[Bools | None]
) -> list[Bools | None]:
    """Add the masks that follow from the observation: those within it, and a system's."""
    states, sampler = loop.problem.states, loop.problem.sampler
    known: Any = None
    if sampler is not None and keys and (points := sampler.points_at(keys)) is not None:
        known = points.masks
    if known is None and loop.settings.use_masks and keys and isinstance(keys[0], tuple):
        known = [given_mask(states.actions, states.coder.observation(key), None) for key in keys]
    combined = []
    for row, given in enumerate(masks):
        mask: Any = given
        if known is not None and known[row] is not None and known[row].any():
            mask = known[row] if given is None else given & known[row]
        if given is not None and not states.actions.allows_something(mask):
            label = states.coder.label(keys[row])
            raise ValueError(f"action_masks allows no action at the state {label}.")
        combined.append(mask)
    return combined


def _from_table(loop: Loop, key: Hashable, mask: Bools | None) -> int:
    """Return μ(x), or if `mask` forbids it, the allowed action with the best known Q-factor."""
    states = loop.problem.states
    state = states.find(key)
    if state is None:
        return loop.policy.at_unknown(key, mask)
    control = states.actions.permitted(loop.policy.controls.item(state), mask)
    if control == loop.policy.controls[state] or states.actions.by_part:
        return control
    allowed = states.allowed(state)
    allowed = allowed[states.actions.are_allowed(allowed, mask)]
    if not len(allowed):
        return control
    if loop.problem.model is None and loop.settings.declared_q_factors.needs_table:
        return int(allowed[0])  # The agent was loaded without an env.
    values = loop.estimator.read(state, allowed).values
    return int(allowed[np.nan_to_num(values, nan=-np.inf).argmax()])
