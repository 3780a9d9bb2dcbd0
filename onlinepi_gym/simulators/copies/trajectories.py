"""Copies of an env that are stepped in lockstep."""

import operator
from collections.abc import Callable, Hashable

import numpy as np

from ...support import generators
from ...support.types import Array, Bools, Ints
from ..stepped import Step, SteppedTrajectories
from ..trajectories import BatchPolicy, Points
from .copies import Copy, EnvCopies, Findings, SavedEnv

# Snapshots are slow to take, and those of an env that keeps a history never become the same.
_COMPARISONS_FOR_A_COPY = 3


class CopyTrajectories(SteppedTrajectories):
    """One copy for each trajectory. `earlier` gives a saved env to go on from after an end.

    Before each step, the generators that the env has been seen to use are set from the group's
    seed. So a group stays in step even if its members draw different amounts.

    Unless it `trusts_observations`, two copies merge only if their snapshots are the same too.
    """

    def __init__(
        self,
        copies: EnvCopies,
        points: Points,
        earlier: Callable[[Hashable], SavedEnv | None],
        trusts_observations: bool,
    ) -> None:
        super().__init__(copies.states, points)
        assert points.saved_envs is not None
        self._trusts_observations = trusts_observations
        self._comparisons_left = _COMPARISONS_FOR_A_COPY * points.size
        self._copies = copies
        self._earlier = earlier
        self.members: list[Copy | None] = [copies.make(saved) for saved in points.saved_envs]
        self._used = copies.used_generators().items()
        self._digests: dict[int, bytes] = {}
        self._seeded_in = -1  # The number of an isolation. Work that is put aside meets several.

    def choose(self, policy: BatchPolicy) -> Ints:
        members = self.members
        for row, member in enumerate(members):
            if member is not None and not self._copies.can_step(member):
                self._go_on_from_earlier(row)
        try:
            if None not in members:
                return super().choose(policy)
            rows = np.flatnonzero([member is not None for member in members])
            actions = np.zeros(len(members), np.int64)
            if len(rows):
                actions[rows] = policy.choose(
                    *Points(self.observations, self.masks).select(rows)[:2]
                )
            return actions
        except Exception:  # Past the time limit, the base policy need not work.
            if not any(member is not None and member.is_past_the_end for member in members):
                raise
            self._copies.note(Findings(may_pass_limit=False))
            return self.choose(policy)

    def step_one(self, row: int, action: int, seed: int) -> Step | None:
        copies = self._copies
        if self._seeded_in != copies.n_isolations:
            copies.reseed(seed)
            self._digests = copies.unused_digests()
            self._seeded_in = copies.n_isolations
        for stream, generator in self._used:
            generators.reseed(generator, seed, stream)
        member = self.members[row]
        if member is None:
            return None
        step = copies.step_if_possible(member, action)
        if step is None:  # It has just turned out that copies cannot pass the time limit.
            self._go_on_from_earlier(row)
            mask = None if self.masks is None else self.masks[row]
            return self.step_one(row, copies.states.actions.permitted(action, mask), seed)
        return step

    def identities(self, groups: Ints) -> Array:
        if self._trusts_observations:
            return self.observations
        identities = np.arange(len(groups))
        for row, first in enumerate(groups.searchsorted(groups).tolist()):
            if row != first and self.keys[row] == self.keys[first] and self._are_alike(row, first):
                identities[row] = first
        return identities

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self.members = [self.members[row] for row in rows.tolist()]

    def move(self, rows: Ints, points: Points) -> None:
        super().move(rows, points)
        assert points.saved_envs is not None
        for row, saved in zip(rows.tolist(), points.saved_envs, strict=True):
            self.members[row] = self._copies.make(saved)

    def are_over(self, passes_limit: bool) -> Bools:
        def is_over(member: Copy | None) -> bool:
            if member is None:
                return True
            return not self._copies.can_step(member) if passes_limit else member.is_past_the_end

        return np.array([is_over(member) for member in self.members], bool)

    def points(self, rows: Ints) -> Points:
        """The rows must not be over."""
        points = super().points(rows)
        saved_envs = np.empty(len(rows), object)
        for i, row in enumerate(rows.tolist()):
            member = self.members[row]
            assert member is not None
            mask = None if points.masks is None else points.masks[i]
            saved_envs[i] = self._copies.save(member, mask)
        return points._replace(saved_envs=saved_envs)

    def close(self) -> None:
        if self._seeded_in == self._copies.n_isolations:
            self._copies.note_draws(self._digests)

    def _are_alike(self, row: int, other_row: int) -> bool:
        one, other = self.members[row], self.members[other_row]
        if one is None or other is None or self._comparisons_left == 0:
            return False
        if (one.steps_left, one.is_truncated) != (other.steps_left, other.is_truncated):
            return False
        self._comparisons_left -= 1
        mine, theirs = (self._copies.save(copy, None).snapshot for copy in (one, other))
        are_the_same = map(operator.is_, mine.shared, theirs.shared, strict=False)
        return mine.holds_the_same_as(theirs) and all(are_the_same)

    def _go_on_from_earlier(self, row: int) -> None:
        saved = self._earlier(self.keys[row])
        self.members[row] = None if saved is None else self._copies.make(saved)
        if saved is not None and saved.mask is not None and self.masks is not None:
            self.masks[row] = saved.mask
