"""The rollout engine. It steps all rollouts together, so a policy is called once at each time.

`TableSampler.roll_out` does the same in a kernel, and is its only fast path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..support.budget import Work
from ..support.jit import kernel
from ..support.types import Array, Bools, Floats, Ints
from .trajectories import STUCK, BatchPolicy, Trajectories

ENDED = -1  # The next state of a transition that terminates.
UNKNOWN = -2  # A next state that could not be simulated, or that has no number.
_PROGRESS = np.dtype(
    [
        ("total", "f8"),
        ("total_at_merging", "f8"),  # The reference's.
        ("discount", "f8"),  # The product of its steps' discounts, so 0 once it has terminated.
        ("length", "i8"),
        ("reference", "i8"),
        ("n_apart", "i8"),  # For a reference: how many rollouts still need it, itself included.
        ("is_merged", "i4"),
        ("is_cut", "i4"),
    ]
)
_NO_MERGING = np.zeros((0, 0), np.uint32)
_LEAST_DISCOUNT = 1e-200  # A product of discounts stays above 0, which means termination.


class Horizon(NamedTuple):
    """When rollouts stop. One is *cut* after so many `steps`, or at the `min_discount`.

    Unless it `finishes_references`, a reference stops once all the others in its group have merged
    with it. Only the differences between the returns in a group are then meaningful.
    """

    steps: int
    min_discount: float = 0.0
    terminal_values: Callable[[Array], Floats] | None = None  # Of the observations at the cuts.
    finishes_references: bool = True
    extra_discount: float = 1.0  # Of every step. The table's kernel does not take it.


class Groups(NamedTuple):
    """Consecutive rollouts that compare first actions, on the same random numbers.

    A group's first rollout is its *reference*. Another that is in the reference's state at the
    same time has the same future. If it may, it then *merges*: it stops, and takes its remaining
    rewards from the reference.
    """

    first_actions: Ints
    sizes: Ints
    may_merge: bool = True


class Rollouts(NamedTuple):
    """What some rollouts gave, with an entry for each.

    One that neither merged nor was cut has terminated, or is an unfinished reference.
    """

    returns: Floats  # The discounted sum of its rewards and of any terminal value.
    lengths: Ints  # The transitions that were simulated for it.
    is_merged: Bools
    is_cut: Bools
    first_states: Ints  # The number of the state after its first step, or `ENDED` or `UNKNOWN`.


class TimeStep(NamedTuple):
    """One step of all the running rollouts, with a row for each."""

    time: int  # From 0.
    trajectories: Trajectories  # After the step.
    indices: Ints  # Each row's place in `Rollouts`.
    rewards: Floats
    discounts: Floats  # Of this step alone.
    going_on: Ints  # The rows that will take another step.
    progress: Array

    @property
    def totals(self) -> Floats:
        """The discounted sum of each row's rewards so far."""
        return self.progress["total"][self.indices]

    @property
    def weights(self) -> Floats:
        """The discount of each row's next reward, which is 0 if it has terminated."""
        return self.progress["discount"][self.indices]


def roll_out(
    trajectories: Trajectories,
    policy: BatchPolicy,
    horizon: Horizon,
    rng: np.random.Generator,
    groups: Groups | None = None,
    on_step: Callable[[TimeStep], None] | None = None,
) -> Work[Rollouts]:
    """Follow `policy`, after the groups' first actions if there are groups.

    Without groups, a trajectory's random numbers do not depend on when the others stop. So with
    equal generators, two policies meet the same ones.
    """
    count = len(trajectories.observations)
    sizes = np.ones(count, np.int64) if groups is None else groups.sizes
    progress = _start(sizes, horizon.finishes_references)
    may_merge = groups is not None and groups.may_merge
    running = np.arange(count)
    group_of_row = np.repeat(np.arange(len(sizes)), sizes)
    n_groups = len(sizes)
    for t in range(horizon.steps):
        if groups is not None and t == 0:
            actions = groups.first_actions
        else:
            actions = trajectories.choose(policy)
        rewards, discounts = trajectories.step(actions, group_of_row, n_groups, rng)
        if horizon.extra_discount < 1:
            discounts = np.where(discounts == STUCK, STUCK, horizon.extra_discount * discounts)

        states = _comparable(trajectories.identities(group_of_row)) if may_merge else _NO_MERGING
        _add_step(progress, running, rewards, discounts, states)
        going_on = np.empty(len(running), np.int64)
        n_going_on = _stop(progress, running, horizon.steps, horizon.min_discount, going_on)
        if on_step is not None:
            rows = going_on[:n_going_on]
            on_step(TimeStep(t, trajectories, running, rewards, discounts, rows, progress))
        yield
        if n_going_on == len(running):
            continue

        if horizon.terminal_values is not None:
            _add_terminal_values(progress, running, trajectories, horizon.terminal_values)
        if n_going_on == 0:
            break
        trajectories.keep(going_on[:n_going_on])
        running = running[going_on[:n_going_on]]
        group_of_row = group_of_row[going_on[:n_going_on]]
        if groups is not None:  # No random numbers are drawn for a group that has finished.
            n_groups = renumber(group_of_row)
    trajectories.close()
    return _finish(progress)


def _start(sizes: Ints, finishes_references: bool) -> Array:
    references = np.cumsum(sizes) - sizes
    progress = np.zeros(sizes.sum(), _PROGRESS)
    progress["discount"] = 1.0
    progress["reference"] = np.repeat(references, sizes)
    progress["n_apart"][references] = sizes if finishes_references else sizes - 1
    return progress


def _add_terminal_values(
    progress: Array, running: Ints, trajectories: Trajectories, values: Callable[[Array], Floats]
) -> None:
    rows = np.flatnonzero(progress["is_cut"][running])
    if len(rows) > 0:
        cut = running[rows]
        observations = trajectories.observations[rows]
        progress["total"][cut] += progress["discount"][cut] * values(observations)


def _finish(progress: Array) -> Rollouts:
    returns = progress["total"].copy()
    is_merged = progress["is_merged"] != 0
    merged = progress[is_merged]
    returns[is_merged] = merged["total"] - merged["total_at_merging"] + returns[merged["reference"]]
    is_cut = progress["is_cut"] != 0
    first_states = np.full(len(returns), UNKNOWN)
    return Rollouts(returns, progress["length"].copy(), is_merged, is_cut, first_states)


def _comparable(observations: Array) -> Array:
    """Return a row of numbers for each stacked observation. Only equal ones have equal rows."""
    if observations.dtype == object:
        numbers: dict[Any, int] = {}
        observations = np.array([numbers.setdefault(key, len(numbers)) for key in observations])
    rows = observations.reshape(len(observations), -1).view(np.uint8)
    return rows.view(np.uint32) if rows.shape[1] % 4 == 0 else rows


@kernel
def _add_step(
    progress: Array, running: Ints, rewards: Floats, discounts: Floats, states: Array
) -> None:
    """Add the rewards, and merge, unless `states` has no rows."""
    reference_row = -1  # Of the latest reference that is still running.
    for row, index in enumerate(running):
        rollout = progress[index]
        reference = progress[rollout.reference]
        if discounts[row] == STUCK:
            rollout.is_cut = True
            continue
        rollout.total += rollout.discount * rewards[row]
        rollout.discount *= discounts[row]
        if discounts[row] > 0:
            rollout.discount = max(rollout.discount, _LEAST_DISCOUNT)
        rollout.length += 1
        if rollout.reference == index:
            reference_row = row
        elif (
            len(states) > 0
            and rollout.discount > 0
            and rollout.discount == reference.discount
            and rollout.length == reference.length
            and _are_equal(states, row, reference_row)
        ):
            rollout.is_merged = True
            rollout.total_at_merging = reference.total
            reference.n_apart -= 1


@kernel
def _are_equal(states: Array, one: int, other: int) -> bool:
    for column in range(states.shape[1]):  # noqa: SIM110
        if states[one, column] != states[other, column]:
            return False
    return True


@kernel
def _stop(progress: Array, running: Ints, steps: int, min_discount: float, going_on: Ints) -> int:
    """Cut the rollouts that are at the horizon. Write the rows that go on, and count them."""
    count = 0
    for row, index in enumerate(running):
        rollout = progress[index]
        is_unneeded = rollout.reference == index and rollout.n_apart == 0
        if rollout.discount == 0 or rollout.is_merged or rollout.is_cut or is_unneeded:
            continue
        if rollout.length == steps or rollout.discount <= min_discount:
            rollout.is_cut = True
        else:
            going_on[count] = row
            count += 1
    return count


@kernel
def renumber(group_of_row: Ints) -> int:
    """Number the groups, which are in rising order, from 0 without gaps, and count them."""
    count = 0
    previous = -1
    for row, group in enumerate(group_of_row):
        if group != previous:
            count += 1
            previous = group
        group_of_row[row] = count - 1
    return count
