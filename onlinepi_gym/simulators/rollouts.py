"""Many rollouts in lockstep, so that a policy is called once for all of them at each time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..support.jit import kernel
from ..support.types import Array, Bools, Floats, Ints


class BatchPolicy(Protocol):
    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        """Return the number of an allowed action for each of a `Coder`'s stacked observations."""


class Points(NamedTuple):
    """States to simulate from, which need no number. `saved_envs` is for copies of an env."""

    observations: Array
    masks: Bools | None = None
    saved_envs: Array | None = None

    @property
    def size(self) -> int:
        return len(self.observations)

    def select(self, rows: Any) -> "Points":
        return Points._make(None if part is None else part[rows] for part in self)

    @classmethod
    def join(cls, many: Sequence["Points"]) -> "Points":
        masks = None
        if width := max(0 if one.masks is None else one.masks.shape[1] for one in many):
            masks = np.concatenate(
                [
                    np.ones((one.size, width), bool) if one.masks is None else one.masks
                    for one in many
                ]
            )
        saved_envs = [one.saved_envs for one in many if one.saved_envs is not None]
        observations = np.concatenate([one.observations for one in many])
        return cls(observations, masks, np.concatenate(saved_envs) if saved_envs else None)


class Trajectories(ABC):
    """Simulated trajectories, which are all stepped together.

    Attributes
    ----------
    may_merge
        Whether two that have the same observation at the same time have the same future.
    """

    may_merge = True

    def __init__(self, points: Points) -> None:
        self.observations = points.observations
        self.masks = points.masks

    @abstractmethod
    def step(
        self, actions: Ints, groups: Ints, n_groups: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the rewards, and the discounts, which are 0 where the trajectory has ended.

        `groups` numbers each one's group, whose members get the same random numbers.
        """

    def choose(self, policy: BatchPolicy) -> Ints:
        return policy.choose(self.observations, self.masks)

    def keep(self, rows: Ints) -> None:
        """Drop all but these trajectories."""
        self.observations = self.observations.take(rows, axis=0)
        if self.masks is not None:
            self.masks = self.masks.take(rows, axis=0)

    def points(self, rows: Ints) -> Points:
        """Return where these trajectories are, for later simulation."""
        return Points(self.observations, self.masks).select(rows)

    def close(self) -> None:
        """Note that no more steps follow."""


class Returns(NamedTuple):
    """What rollouts in groups gave. A group's first rollout is its *reference*.

    Attributes
    ----------
    totals
        Each rollout's discounted reward. Unless the references were run to the end, only the
        differences within a group are meaningful.
    is_merged, is_cut
        Whether it met its reference and so was stopped, and whether the horizon cut it.
    rewards, lengths
        The discounted rewards, with a row for each time; and how many steps each rollout took.
    calls
        The number of transitions.
    """

    totals: Floats
    is_merged: Bools
    is_cut: Bools
    rewards: Floats
    lengths: Ints
    calls: int


class GroupHorizon(NamedTuple):
    """When rollouts stop. `terminal_values` gives the worth of the observations at a cut."""

    steps: int
    finishes_references: bool = True
    terminal_values: Callable[[Array], Floats] | None = None


_ROLLOUT = np.dtype(
    [
        ("total", "f8"),
        ("weight", "f8"),  # The discount so far, and 0 once it has ended.
        ("reference", "i8"),
        ("n_apart", "i8"),  # For a reference: its group's other rollouts that have not merged.
        ("length", "i8"),
        ("is_merged", "i8"),
    ]
)


def roll_out_groups(
    trajectories: Trajectories,
    policy: BatchPolicy,
    first_actions: Ints,
    group_sizes: Ints,
    limits: GroupHorizon,
    rng: np.random.Generator,
) -> Returns:
    """Apply the first actions, and then follow `policy`. A group shares its random numbers.

    A rollout that is at its reference's state has the same future, so it stops there.
    """
    count = len(first_actions)
    references = np.cumsum(group_sizes) - group_sizes
    rollouts = np.zeros(count, _ROLLOUT)
    rollouts["weight"] = 1.0
    rollouts["reference"] = np.repeat(references, group_sizes)
    rollouts["n_apart"][references] = group_sizes - (0 if limits.finishes_references else 1)
    running, kept = np.arange(count), np.empty(count, np.int64)
    groups, n_groups = np.repeat(np.arange(len(group_sizes)), group_sizes), len(group_sizes)
    by_time = np.zeros((limits.steps, count))
    for time in range(limits.steps):
        actions = first_actions if time == 0 else trajectories.choose(policy)
        rewards, discounts = trajectories.step(actions, groups[:count], n_groups, rng)
        identities = _identities(trajectories)
        _add_step(rollouts, running[:count], rewards, discounts, identities, by_time[time])
        n_kept, n_groups = _drop_finished(rollouts, running, count, kept, groups)
        if n_kept < count:
            trajectories.keep(kept[:n_kept])
        count = n_kept
        if count == 0:
            break
    trajectories.close()
    totals, cut = rollouts["total"].copy(), running[:count]
    if limits.terminal_values is not None and count > 0:
        totals[cut] += rollouts["weight"][cut] * limits.terminal_values(trajectories.observations)
    is_merged = rollouts["is_merged"] != 0
    totals[is_merged] += totals[rollouts["reference"][is_merged]]
    is_cut = np.zeros(len(totals), bool)
    is_cut[cut] = True
    lengths = rollouts["length"]
    return Returns(totals, is_merged, is_cut, by_time, lengths, int(lengths.sum()))


def follow(
    trajectories: Trajectories, policy: BatchPolicy, steps: int, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Return the discounted rewards under a policy, and the number of transitions.

    A trajectory's random numbers do not depend on the others, so with equal generators two
    policies meet the same ones.
    """
    count = len(trajectories.observations)
    totals, weights, running = np.zeros(count), np.ones(count), np.arange(count)
    calls = 0
    for _ in range(steps):
        rewards, discounts = trajectories.step(trajectories.choose(policy), running, count, rng)
        calls += len(running)
        totals[running] += weights * rewards
        weights *= discounts
        if not weights.all():
            kept = np.flatnonzero(weights)
            if len(kept) == 0:
                break
            trajectories.keep(kept)
            running, weights = running[kept], weights[kept]
    trajectories.close()
    return totals, calls


def _identities(trajectories: Trajectories) -> Array:
    """Return a row of numbers for each trajectory, which are equal only for equal states."""
    observations = trajectories.observations
    if not trajectories.may_merge:
        observations = np.arange(len(observations))
    elif observations.dtype == object:
        numbers: dict[Any, int] = {}
        observations = np.array([numbers.setdefault(key, len(numbers)) for key in observations])
    rows = observations.reshape(len(observations), -1).view(np.uint8)
    return rows.view(np.uint32) if rows.shape[1] % 4 == 0 else rows


@kernel
def _add_step(
    rollouts: Array,
    running: Ints,
    rewards: Floats,
    discounts: Floats,
    identities: Array,
    discounted: Floats,
) -> None:
    """Add the rewards, write them in `discounted`, and mark the rollouts that merge.

    A merged rollout's total becomes its difference from the reference's.
    """
    reference_row = -1  # Of the latest reference that is still running.
    for row, index in enumerate(running):
        rollout = rollouts[index]
        reference = rollouts[rollout.reference]
        discounted[index] = rollout.weight * rewards[row]
        rollout.total += discounted[index]
        rollout.weight *= discounts[row]
        rollout.length += 1
        if rollout.reference == index:
            reference_row = row
        elif (
            rollout.weight > 0
            and rollout.weight == reference.weight
            and _are_equal(identities, row, reference_row)
        ):
            rollout.is_merged = True
            rollout.total -= reference.total
            reference.n_apart -= 1


@kernel
def _are_equal(identities: Array, one: int, other: int) -> bool:
    for column in range(identities.shape[1]):
        if identities[one, column] != identities[other, column]:
            return False
    return True


@kernel
def _drop_finished(
    rollouts: Array, running: Ints, count: int, kept: Ints, groups: Ints
) -> tuple[int, int]:
    """Close up `running` and number its groups afresh. `kept` gets the rows that go on."""
    n_kept = 0
    n_groups = 0
    last_reference = -1
    for row in range(count):
        index = running[row]
        rollout = rollouts[index]
        is_unneeded = rollout.reference == index and rollout.n_apart == 0
        if rollout.weight == 0 or rollout.is_merged or is_unneeded:
            continue
        if rollout.reference != last_reference:
            last_reference = rollout.reference
            n_groups += 1
        running[n_kept] = index
        kept[n_kept] = row
        groups[n_kept] = n_groups - 1
        n_kept += 1
    return n_kept, n_groups
