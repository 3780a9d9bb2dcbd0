"""`Policy`: the current policy μ, the only ways to change it, and the history of its changes."""

from collections import deque
from collections.abc import Collection, Hashable
from contextlib import nullcontext, suppress
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..spaces.observations import DiscreteCoder
from ..spaces.states import KnownStates
from ..support.growing import grown
from ..support.types import Bools, Ints
from .base_policy import BasePolicy

Cause = Literal["visited", "explored", "lookahead", "refit", "mask"]


class Switch(NamedTuple):
    """One change of the policy at one state.

    Attributes
    ----------
    step
        The paper's k: how many real steps the agent had taken.
    state
        The observation, with arrays as tuples.
    old_action, new_action
        The env's actions.
    gain
        The estimated Q_μ(x, new) − J_μ(x), as a reward. It is 0 where that was not estimated.
    cause
        ``"visited"`` at x_k, ``"explored"`` at an extra state, and ``"lookahead"`` ahead of x_k.
        ``"refit"`` if a fitted policy was adopted, and ``"mask"`` if the old action was forbidden.
    """

    step: int
    state: Any
    old_action: Any
    new_action: Any
    gain: float
    cause: Cause


class FittedPolicy(Protocol):
    """A policy that can take the place of the base policy."""

    def actions(self, observations: list[Any], masks: Bools | None) -> Ints:
        """Return the number of an allowed action for each observation."""


class Policy:
    """A table of controls at the known states, and the base policy or a fitted one elsewhere.

    Attributes
    ----------
    controls
        μ(x) for each known state, with spare room at the end. Only this class writes to it.
    version
        Rises with every change at a known state.
    step
        The paper's k, which the loop advances.
    fit
        The fitted policy that has taken the place of `base`, or None.
    """

    def __init__(self, states: KnownStates, base: BasePolicy, history_size: int) -> None:
        self.states = states
        self.base = base
        self.fit: FittedPolicy | None = None
        self.controls: Ints = np.zeros(0, np.int64)
        self.version = 0
        self.step = 0
        self.n_switches = 0
        self.history: deque[Switch] = deque(maxlen=history_size)
        states.on_update = self._follow_state

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"history": deque()}  # A worker that rolls it out needs no history.

    @property
    def elsewhere(self) -> Any:
        """What gives the action at unknown states: the fit, or the base policy as it was given."""
        return self.base.given if self.fit is None else self.fit

    def at(self, key: Hashable, mask: Bools | None) -> int:
        """Return μ at any state, known or not, or the first allowed action if `mask` forbids it."""
        state = self.states.find(key)
        action = self._at_unknown(key, mask) if state is None else self.controls.item(state)
        return action if mask is None or mask[action] else int(mask.argmax())

    def everywhere(self, masks: Bools | None = None) -> Ints:
        """Return μ at every state of a `Discrete` space. `masks` is for the unknown states."""
        states, coder = self.states, self.states.coder
        assert isinstance(coder, DiscreteCoder)
        if states.is_listed:
            return self.controls.copy()
        if self.fit is None:
            controls = self.base.everywhere(masks)
        else:
            controls = self.fit.actions(list(coder.observations), masks)
        known = np.array([states.key(state) for state in range(states.count)], np.int64)
        controls[known - coder.start] = self.controls[: states.count]
        return controls

    def switch(self, state: int, action: int, gain: float, cause: Cause) -> None:
        """Change the control at one state."""
        record = self._record(state, action, gain, cause)
        self.controls[state] = action
        self.version += 1
        self.n_switches += 1
        self.history.append(record)

    def adopt(self, fit: FittedPolicy, kept: Collection[int] = ()) -> None:
        """Let a fitted policy give the control at all states but the `kept` ones."""
        states = self.states
        others = np.setdiff1d(np.arange(states.count), list(kept))
        controls = self.controls.copy()
        if len(others):
            observations = [states.observation(state) for state in others.tolist()]
            masks = None if states.masks is None else states.masks[others]
            controls[others] = fit.actions(observations, masks)
        self._change_many(controls, "refit", fit)

    def list_states(self, masks: Bools) -> None:
        """Know every state of a table, which has these masks."""
        has_acted = self.states.count > 0
        controls = self.everywhere(masks)
        allowed = np.where(masks[np.arange(len(masks)), controls], controls, masks.argmax(axis=1))
        self.states.list_all(masks)
        self.controls = controls if has_acted else allowed
        if (allowed != self.controls).any():
            self._change_many(allowed, "mask", self.fit)

    def restore(self, controls: Ints, history: list[Switch], step: int, n_switches: int) -> None:
        """Take up what was saved."""
        self.controls = controls
        self.history.extend(history)
        self.step = step
        self.n_switches = n_switches

    def _change_many(self, controls: Ints, cause: Cause, fit: FittedPolicy | None) -> None:
        """Record all the changes first, so that Ctrl-C leaves the old policy or the new one."""
        changed = np.flatnonzero(controls != self.controls).tolist()
        history = self.history.copy()
        history.extend(self._record(state, controls.item(state), 0.0, cause) for state in changed)
        self.n_switches += len(changed)
        self.history = history
        self.controls = controls
        self.fit = fit
        self.version += 1

    def _record(self, state: int, action: int, gain: float, cause: Cause) -> Switch:
        label = self.states.actions.label
        old = label(self.controls.item(state))
        return Switch(self.step, self.states.label(state), old, label(action), gain, cause)

    def _at_unknown(self, key: Hashable, mask: Bools | None) -> int:
        if self.fit is None:
            return self.base(key, mask)
        observation = self.states.coder.observation(key)
        return int(self.fit.actions([observation], None if mask is None else mask[None])[0])

    def _follow_state(self, state: int, key: Hashable, mask: Bools | None, is_final: bool) -> None:
        """Give a new state its control, or move off a control that the env now forbids."""
        if state == self.states.count:
            self.controls = grown(self.controls, state + 1)
            self.controls[state] = 0 if mask is None else mask.argmax()
            with suppress(Exception) if is_final else nullcontext():
                self.controls[state] = self._at_unknown(key, mask)
        elif mask is not None and not mask[self.controls[state]]:
            self.switch(state, int(mask.argmax()), 0.0, "mask")
