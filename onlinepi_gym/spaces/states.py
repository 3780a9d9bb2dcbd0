"""The states that an agent knows, each with its number and its allowed actions U(x)."""

from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from ..envs.part_names import PartNames
from ..support.growing import grown
from ..support.limits import enforce
from ..support.types import Array, Bools, Ints
from .actions import Actions
from .observations import Coder, DiscreteCoder


class KnownStates:
    """Numbers states from 0 as they are met. With a table, all are *listed* from the start.

    Attributes
    ----------
    coder, actions
        The env's observations and actions.
    names
        Those of their parts.
    count
        The number of known states.
    masks
        U(x) for each, with spare rows at the end; None until a mask has forbidden something.
    has_masks
        Whether the env has given a mask, even one that allowed everything.
    is_listed
        Whether the states are numbered as a table numbers them, so that no key is stored.
    on_update
        Called with (state, key, mask, is_final) before a state is added or gets a mask. The policy
        sets it, in order to hold an allowed action for every known state.
    """

    def __init__(self, coder: Coder, actions: Actions) -> None:
        self.coder = coder
        self.actions = actions
        self.names = PartNames()
        self.count = 0
        self.masks: Bools | None = None
        self.has_masks = False
        self.is_listed = False
        self.on_update: Callable[[int, Hashable, Bools | None, bool], None] | None = None
        self._keys: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._last_allowed: tuple[int, Ints] = (-1, np.zeros(0, np.int64))

    def list_all(self, masks: Bools | None) -> None:
        """Know every state of a `Discrete` space, with these masks."""
        assert isinstance(self.coder, DiscreteCoder), "only Discrete states can be listed"
        self._keys = []
        self._numbers = {}
        self.masks = None if masks is None or masks.all() else masks.copy()
        self.has_masks = self.masks is not None
        self.count = self.coder.n
        self.is_listed = True

    def forget_all(self) -> None:
        """Start numbering discovered states again from 0."""
        self._numbers = {}
        self.count = 0
        self._keys = []

    def find(self, key: Any) -> int | None:
        """Return a state's number, or None if it is not known."""
        return int(key - self.coder.start) if self.is_listed else self._numbers.get(key)

    def find_all(self, observations: Array) -> Ints:
        """Return the number of each of some stacked observations, or −1 if it is not known."""
        if self.is_listed:
            return observations - self.coder.start
        keys = self.coder.keys(observations)
        return np.fromiter(map(self._numbers.get, keys, repeat(-1)), np.int64, len(keys))

    def meet(self, key: Hashable, mask: Bools | None, is_final: bool = False) -> int:
        """Return a state's number, adding the state if it is new. A `mask` becomes its U(x).

        A state `is_final` if its episode was truncated there. The env need allow no action then,
        and the base policy need not name one.
        """
        state = self.find(key)
        if is_final and (
            state is not None or (mask is not None and not self.actions.allows_something(mask))
        ):
            mask = None
        if state is not None and mask is None:
            return state
        if mask is not None and not self.actions.allows_something(mask):
            raise ValueError(f"The mask allows no action at the state {self.coder.label(key)}.")
        if state is None:
            state = self.count
            enforce("remembered_states", state + 1, "The states that the agent has met")
        if self.on_update is not None:
            self.on_update(state, key, mask, is_final)
        self.has_masks = self.has_masks or mask is not None
        if self.masks is None and mask is not None and not mask.all():
            self.masks = np.ones((self.count, self.actions.mask_size), bool)
        if self.masks is not None:
            self.masks = grown(self.masks, state + 1)
            self.masks[state] = True if mask is None else mask
        if state == self.count:
            self._keys[state:] = [key]  # This overwrites what an interrupted call may have left.
            self.count += 1
            self._numbers[key] = state
        return state

    def key(self, state: int) -> Any:
        return state + self.coder.start if self.is_listed else self._keys[state]

    def label(self, state: int) -> Any:
        """Return the state's observation, with arrays as tuples."""
        return self.coder.label(self.key(state))

    def labels(self, states: Ints) -> list[Any]:
        if self.is_listed:
            return list((states + self.coder.start).tolist())
        return [self.label(state) for state in states.tolist()]

    def titles(self) -> list[str]:
        """Return the titles of a column of states and of one of actions, which name their parts."""
        names = {"State": self.names.state or self.coder.part_names(), "Action": self.names.action}
        return [
            f"{title} ({', '.join(parts)})" if parts else title for title, parts in names.items()
        ]

    def observation(self, state: int) -> Any:
        return self.coder.observation(self.key(state))

    def mask(self, state: int) -> Bools | None:
        return None if self.masks is None else self.masks[state]

    def allowed(self, state: int) -> Ints:
        """Return U(x) as a read-only array of action numbers."""
        if self.masks is None:
            allowed = self._every_action
        else:
            allowed = self.actions.joint_mask(self.masks[state]).nonzero()[0]
        allowed.flags.writeable = False
        self._last_allowed = state, allowed
        return allowed

    def checked_actions(self, state: int, actions: Any) -> Ints:
        """Return the actions that a part names as a read-only array, if all are in U(x)."""
        last_state, last_allowed = self._last_allowed
        if state == last_state and id(actions) == id(last_allowed):
            return last_allowed  # The usual case needs no check.
        checked: Ints = np.atleast_1d(np.array(actions))
        is_valid = (
            checked.ndim == 1
            and checked.dtype.kind in "iu"
            and ((checked >= 0) & (checked < self.actions.n)).all()
            and (self.masks is None or self.actions.are_allowed(checked, self.masks[state]).all())
        )
        if not is_valid:
            raise ValueError(
                f"Some of the actions {actions!r:.200} are not allowed at state {state}."
            )
        checked = checked.astype(np.int64)
        checked.flags.writeable = False
        return checked

    @cached_property
    def _every_action(self) -> Ints:
        enforce("unpacked_bytes", 64 * self.actions.n, "The bytes to compare every action")
        return np.arange(self.actions.n)
