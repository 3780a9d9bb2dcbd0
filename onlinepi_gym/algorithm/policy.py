"""`Policy`: the current policy μ, the only ways to change it, and the history of its changes."""

from collections import deque
from collections.abc import Hashable
from contextlib import nullcontext, suppress
from itertools import repeat
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..simulators.paired import PairedValues
from ..simulators.trajectories import BatchPolicy
from ..spaces.observations import DiscreteCoder
from ..spaces.states import KnownStates
from ..support.growing import grown
from ..support.types import Array, Bools, Floats, Ints
from .base_policy import BasePolicy

Cause = Literal["visited", "explored", "lookahead", "refit", "mask"]

_KEPT_FITS = 1_000
_MAX_COMPARED = 100_000  # A fit's changes are recorded if there are at most so many states.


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


class Fit(NamedTuple):
    """One fitted policy, and what its test by paired rollouts showed.

    Attributes
    ----------
    step, simulator_calls
        The real steps and the simulated transitions so far.
    is_adopted
        Whether it replaced the current policy.
    gain, gain_margin
        Its mean gain over the current policy in that test, and the half-width of a 95% interval.
        The test stops when the answer looks clear, so these are a little flattering.
    against_base
        If it was adopted: its `PairedValues` beside the base policy, from further rollouts.
    """

    step: int
    simulator_calls: int
    is_adopted: bool
    gain: float
    gain_margin: float
    against_base: PairedValues | None


class FittedPolicy(BatchPolicy, Protocol):
    @property
    def uses_base(self) -> bool:
        """Whether the base policy's action is one of its inputs."""

    @property
    def objection_to_export(self) -> str | None:
        """Why it is more than a network of the observation's numbers, and the remedy; or None."""

    @property
    def weights(self) -> Any:
        """Those of its network, if it has one."""

    def to_arrays(self, prefix: str) -> dict[str, Array]: ...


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
    fit, fits
        The fitted policy that has taken the place of `base`, or None; and the latest tests of fits.
    has_switches
        Whether a known state's control may differ from what `fit` or `base` gives there.
    """

    def __init__(self, states: KnownStates, base: BasePolicy, history_size: int) -> None:
        self.states = states
        self.base = base
        self.fit: FittedPolicy | None = None
        self.fits: deque[Fit] = deque(maxlen=_KEPT_FITS)
        self.has_switches = False
        self.controls: Ints = np.zeros(0, np.int64)
        self.version = 0
        self.step = 0
        self.n_switches = 0
        self.history: deque[Switch] = deque(maxlen=history_size)
        states.on_update = self._follow_state

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"history": deque()}  # A worker that rolls it out needs no history.

    @property
    def is_quick(self) -> bool:
        """Whether `choose` takes no Python call for each observation."""
        return self.states.is_listed or (
            not self.has_switches and (self.fit is not None or self.base.is_quick)
        )

    @property
    def uses_base(self) -> bool:
        """Whether μ asks the base policy at some state."""
        if self.states.is_listed:
            return False
        if self.fit is not None:
            return self.fit.uses_base
        coder = self.states.coder
        return not (isinstance(coder, DiscreteCoder) and self.states.count == coder.n)

    def at_unknown(self, key: Hashable, mask: Bools | None) -> int:
        """Return the fitted policy's action, or else the base policy's."""
        if self.fit is None:
            return self.base(key, mask)
        masks = None if mask is None else mask[None]
        return int(self.fit.choose(self.states.coder.stack([key]), masks)[0])

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        """Return μ at each of some stacked observations."""
        states = self.states
        if states.is_listed:
            return states.actions.all_permitted(self.controls[states.find_all(observations)], masks)
        actions = (self.fit or self.base).choose(observations, masks)
        if self.has_switches:
            numbers = states.find_all(observations)
            actions = np.where(numbers < 0, actions, self.controls[numbers])
            actions = states.actions.all_permitted(actions, masks)
        return actions

    def everywhere(self, masks: Bools | None = None) -> Ints:
        """Return μ at every state of a `Discrete` space. `masks` is for the unknown states."""
        states, coder = self.states, self.states.coder
        assert isinstance(coder, DiscreteCoder)
        if states.is_listed:
            return self.controls.copy()
        if self.fit is None:
            controls = self.base.everywhere(masks)
        else:
            controls = self.fit.choose(np.array(coder.observations), masks)
        known = np.array([states.key(state) for state in range(states.count)], np.int64)
        controls[known - coder.start] = self.controls[: states.count]
        return controls

    def switch(self, states: Ints, actions: Ints, gains: Floats, cause: Cause) -> None:
        """Change the controls at some different states."""
        labels = self.states.labels(states)
        records = self._records(labels, self.controls[states], actions, gains, cause)
        if cause != "mask":  # A batch is checked against its own masks in any case.
            self.has_switches = True
        self.controls[states] = actions
        self.version += 1
        self.n_switches += len(records)
        self.history.extend(records)

    def adopt(self, fit: FittedPolicy) -> None:
        """Let a fitted policy give the control at every state.

        All is worked out before anything is changed, so Ctrl-C leaves the old policy or the new.
        """
        states, coder = self.states, self.states.coder
        keys = [states.key(state) for state in range(states.count)]
        masks = None if states.masks is None else states.masks[: states.count]
        controls = fit.choose(coder.stack(keys), masks) if keys else self.controls
        history, n_changes = self.history, 0
        if isinstance(coder, DiscreteCoder) and (states.is_listed or coder.n <= _MAX_COMPARED):
            after = fit.choose(np.array(coder.observations), None)
            after[np.array(keys, np.int64) - coder.start] = controls[: len(keys)]
            history, n_changes = self._history_with(self.everywhere(), after, "refit")
        self.history = history
        self.n_switches += n_changes
        self.controls = controls
        self.fit = fit
        self.has_switches = False
        self.version += 1

    def list_states(self, masks: Bools) -> None:
        """Know every state of a table, which has these masks."""
        controls = self.everywhere(masks)
        allowed = self.states.actions.all_permitted(controls, masks)
        if self.states.count > 0 and (allowed != controls).any():
            self.history, n_changes = self._history_with(controls, allowed, "mask")
            self.n_switches += n_changes
            self.version += 1
        self.states.list_all(masks)
        self.controls = allowed

    def restore(
        self, controls: Ints, history: list[Switch], step: int, n_switches: int, has_switches: bool
    ) -> None:
        """Take up what was saved."""
        self.controls = controls
        self.history.extend(history)
        self.step = step
        self.n_switches = n_switches
        self.has_switches = has_switches

    def _history_with(self, old: Ints, new: Ints, cause: Cause) -> tuple[deque[Switch], int]:
        """Return a longer history, given the controls at all `Discrete` states, and the changes."""
        changed = np.flatnonzero(old != new)
        labels = (changed + self.states.coder.start).tolist()
        gains = np.zeros(len(changed))
        history = self.history.copy()
        history.extend(self._records(labels, old[changed], new[changed], gains, cause))
        return history, len(changed)

    def _records(
        self, labels: list[Any], old: Ints, new: Ints, gains: Floats, cause: Cause
    ) -> list[Switch]:
        actions = self.states.actions
        steps, causes = repeat(self.step), repeat(cause)
        columns = (steps, labels, actions.labels(old), actions.labels(new), gains.tolist(), causes)
        return list(map(Switch._make, zip(*columns, strict=False)))

    def _follow_state(self, state: int, key: Hashable, mask: Bools | None, is_final: bool) -> None:
        """Give a new state its control, or move off a control that the env now forbids."""
        if state == self.states.count:
            self.controls = grown(self.controls, state + 1)
            self.controls[state] = self.states.actions.permitted(0, mask)
            with suppress(Exception) if is_final else nullcontext():
                self.controls[state] = self.at_unknown(key, mask)
        elif mask is not None:
            current = self.controls.item(state)
            allowed = self.states.actions.permitted(current, mask)
            if self.fit is not None and not self.has_switches:
                allowed = self.at_unknown(key, mask)
            if allowed != current:
                self.switch(np.array([state]), np.array([allowed]), np.zeros(1), "mask")
