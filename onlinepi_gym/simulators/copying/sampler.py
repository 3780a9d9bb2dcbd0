"""`CopySampler`: simulation from a snapshot of the env for each known state."""

import copy
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from ...spaces.states import KnownStates
from ...support.limits import enforce
from ...support.types import Env
from ...support.wrappers import layers
from ..base import ENDED, Discount, Tally
from ..stepped import Step, SteppedSampler
from . import checks
from .copies import EnvCopies, take_snapshot
from .outside import Outside
from .snapshots import Snapshot

_TABLE_CHECKS = 64  # A shared table is compared at the first so many visits, then once in so many.


class _Stored(NamedTuple):
    """A snapshot, and the number of the real visit that it was taken at or simulated from."""

    snapshot: Snapshot
    visit: int


class CopySampler(SteppedSampler):
    """Keeps a snapshot of the env for each state, and simulates on copies made from them.

    A snapshot holds hidden state that is already drawn, such as a card face down, so one
    snapshot for ever would bias the estimates. Each real visit renews its state's snapshot, and
    simulation passes the renewal on to the states that follow.
    """

    def __init__(
        self, states: KnownStates, tally: Tally, discount: Discount, use_masks: bool
    ) -> None:
        super().__init__(states, tally, discount)
        self._copies = EnvCopies(states, tally, discount, use_masks)
        self._check_moved = checks.MovementCheck()
        self._stored: dict[int, _Stored] = {}
        self._n_bytes = 0
        self._visits = 0
        self._origin = 0  # The visit that the current trajectory descends from.
        self._is_seeded = False

    def can_start(self, state: int) -> bool:
        return state in self._stored

    def visit(self, state: int, env: Env) -> None:
        copies = self._copies
        checks.check_is_reset(env)
        is_due = self._visits < _TABLE_CHECKS or self._visits % _TABLE_CHECKS == 0
        if is_due and copies.copier.shares_table and copies.copier.table_changed(env):
            copies.copier.shares_table = False
            self._stored = {}
            self._n_bytes = 0
        snapshot = take_snapshot(copies.copier, env)
        copies.outside.search(snapshot.shared)
        self._check_moved(copies, env, state, snapshot)
        if self._visits == 0 or any(map(checks.pickles_itself, layers(env))):
            checks.check_attributes(copies, env, snapshot)
        if self._visits == 0:
            with self.isolated():
                checks.check_replay(copies, snapshot, self.states.mask(state))
        self._visits += 1
        self._store(state, _Stored(snapshot, self._visits))

    def isolated(self) -> AbstractContextManager[Any]:
        self._is_seeded = False
        if self.is_on_worker:  # A worker's process has generators of its own to find.
            for stored in self._stored.values():
                self._copies.outside.search(stored.snapshot.shared)
        return self._copies.isolated()

    def unshare(self, state: int) -> None:
        self._stored = {state: self._stored[state]}
        self._copies = copy.copy(self._copies)
        self._copies.tally = self.tally
        self._copies.outside = Outside()
        self._copies.drop()

    def begin(self, state: int) -> None:
        snapshot, self._origin = self._stored[state]
        self._copies.restore(snapshot)

    def step(self, action: int) -> Step:
        return self._copies.step(action)

    def reseed(self, seed: int) -> None:
        self._copies.reseed(seed)

    def prepare_draws(self, seed: int) -> None:
        if not self._is_seeded:  # Seeding is slow, and once in each isolation is enough.
            self.reseed(seed)
            self._is_seeded = True

    def remember(self, step: Step) -> int:
        state = super().remember(step)
        if state == ENDED or self._copies.is_truncated:
            return state
        if state not in self._stored or self._stored[state].visit < self._origin:
            snapshot = take_snapshot(self._copies.copier, self._copies.env)
            self._store(state, _Stored(snapshot, self._origin))
        return state

    def _store(self, state: int, new: _Stored) -> None:
        n_bytes = self._n_bytes + len(new.snapshot.data)
        if state in self._stored:
            n_bytes -= len(self._stored[state].snapshot.data)
        enforce("unpacked_bytes", n_bytes, "The bytes of the env's snapshots")
        self._stored[state] = new
        self._n_bytes = n_bytes
