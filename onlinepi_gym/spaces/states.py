"""The states that an agent knows, each with its number, its constraint set and its control."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..support.limits import enforce
from ..support.types import Array, Bools, Ints
from .actions import Actions
from .observations import Coder, DiscreteCoder


def grown(array: Array, length: int) -> Array:
    """Return `array` with room for `length` rows, the new ones zero. Room at least doubles."""
    if len(array) >= length:
        return array
    shape = (max(length, 2 * len(array), 16), *array.shape[1:])
    row_bytes = array.itemsize * int(np.prod(shape[1:]))
    enforce("unpacked_bytes", length * row_bytes, f"The bytes to remember {length:,} entries")
    larger = np.zeros(shape, array.dtype)
    larger[: len(array)] = array
    return larger


class KnownStates:
    """Numbers states from 0 as they are met. The states of a table are known from the start.

    Parameters
    ----------
    coder, actions
        The env's observations and actions.
    base
        The base policy: ``base(key, mask)`` is the number of its action.

    Attributes
    ----------
    count
        The number of known states.
    policy
        μ(x) for each, with spare room at the end.
    masks
        U(x) for each, with spare room at the end; None until a mask has forbidden something.
    version
        Rises with every change to the policy at a known state.
    n_listed
        How many states are a table's, numbered as it numbers them and so without a stored key.
    keys
        The keys of the other states.
    """

    def __init__(
        self, coder: Coder, actions: Actions, base: Callable[[Hashable, Bools | None], int]
    ) -> None:
        self.coder, self.actions, self.base = coder, actions, base
        self.count = self.n_listed = self.version = 0
        self.policy: Ints = np.zeros(0, np.int64)
        self.masks: Bools | None = None
        self.keys: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._handed_out: Ints = np.zeros(0, np.int64)
        self._handed_for = -1
        self._first = coder.start if isinstance(coder, DiscreteCoder) else 0

    def list_all(self, policy: Ints, masks: Bools | None) -> None:
        """Know every state of a `Discrete` space, with these controls and masks."""
        self.keys, self._numbers = [], {}
        self.masks = None if masks is None or masks.all() else masks.copy()
        self.policy = np.array(policy, np.int64)
        if masks is not None:
            forbidden = ~masks[np.arange(len(policy)), policy]
            self.policy[forbidden] = masks[forbidden].argmax(axis=1)
        self.count = self.n_listed = len(policy)

    def find(self, key: Any) -> int | None:
        """Return a state's number, or None if it is not known."""
        if self.n_listed:
            return int(key - self._first)
        return self._numbers.get(key)

    def meet(self, key: Hashable, mask: Bools | None, action: int | None = None) -> int:
        """Return a state's number. A new state starts with `action`, or the base policy's."""
        if mask is not None and not mask.any():
            raise ValueError(f"The mask allows no action at the state {self.coder.label(key)}.")
        state = self.find(key)
        if state is None:
            state = self.count
            enforce("remembered_states", state + 1, "The states that the agent has met")
            self.policy = grown(self.policy, state + 1)
            self.policy[state] = self.base(key, mask) if action is None else action
            if self.masks is not None:
                self.masks = grown(self.masks, state + 1)
                self.masks[state] = True
            self.keys[state:] = [key]
            self.count, self._numbers[key] = state + 1, state
        if mask is not None:
            self._constrain(state, mask)
        return state

    def set_control(self, state: int, action: int) -> None:
        self.version += 1
        self.policy[state] = action

    def key(self, state: int) -> Hashable:
        return state + self._first if self.n_listed else self.keys[state]

    def label(self, state: int) -> Any:
        return self.coder.label(self.key(state))

    def allowed(self, state: int) -> Ints:
        """Return U(x), read-only."""
        self._handed_out = (
            self._every_action if self.masks is None else self.masks[state].nonzero()[0]
        )
        self._handed_out.flags.writeable, self._handed_for = False, state
        return self._handed_out

    def checked_actions(self, state: int, actions: Any) -> Ints:
        """Return actions from a part as a read-only array, if all of them are in U(x)."""
        if id(actions) == id(self._handed_out) and state == self._handed_for:
            return self._handed_out
        checked: Ints = np.atleast_1d(np.array(actions))
        is_valid = checked.ndim == 1 and checked.dtype.kind in "iu"
        is_valid = is_valid and bool(((checked >= 0) & (checked < self.actions.n)).all())
        if not is_valid or (self.masks is not None and not self.masks[state, checked].all()):
            raise ValueError(
                f"Some of the actions {actions!r:.200} are not allowed at state {state}."
            )
        checked = checked.astype(np.int64)
        checked.flags.writeable = False
        return checked

    def control(self, key: Hashable, mask: Bools | None) -> int:
        """Return μ at any state, known or not, or the first allowed action if `mask` forbids it."""
        state = self.find(key)
        action = self.base(key, mask) if state is None else self.policy.item(state)
        return action if mask is None or mask[action] else int(mask.argmax())

    @cached_property
    def _every_action(self) -> Ints:
        enforce("unpacked_bytes", 64 * self.actions.n, "The bytes to compare every action")
        return np.arange(self.actions.n)

    def _constrain(self, state: int, mask: Bools) -> None:
        if self.masks is None:
            if mask.all():
                return
            self.masks = np.ones((len(self.policy), self.actions.n), bool)
        if not mask[self.policy[state]]:
            self.set_control(state, int(mask.argmax()))
        self.masks[state] = mask
