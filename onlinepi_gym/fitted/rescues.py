"""What is tried where the plain method is stuck. Each rescue does nothing until it is needed.

- If no step of a walk pays, the walkers go on, and then search at random.
- If tests fail and none has passed, some walkers are scattered.
- If the network also cannot match the heuristic, the heuristic's action becomes an input.
- If episodes are truncated and a feature shows the time, the value ends where time is up.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np

from ..algorithm.context import Context
from ..simulators.sampler import NEARLY_ONE
from ..simulators.trajectories import STUCK
from ..spaces.actions import Actions
from ..support.budget import Work, in_slices
from ..support.types import Bools, Floats, Ints
from .models.protocols import Examples, PolicyModel
from .models.value import TimeFeature
from .schedule import PATIENCE, FitSchedule
from .sizes import FEWEST, Sizes
from .walkers import LONGEST_LIFE, Walkers
from .walks import Paths, Positions, Walk

LONGEST_HOLD = 128  # A searching walker holds a random action for up to so many steps.
LEAST_RATE = 0.3  # Between holds it follows the policy, and starts the next at least at this rate.
MOST_WALKS = 16  # An iteration waits for so many walks for something to pay.

type WalkFrom = Callable[..., Work[Walk]]  # It takes positions, and any changes to the `Route`.

_NOTHING_PAYS = (
    "In {:,} simulated steps, most of them random, every reward was the same and no episode "
    "terminated. So no action looks better than another, and nothing is fitted. The search goes "
    "on. A base_policy that sometimes reaches the goal would help, and so would a reward for "
    "progress."
)


class Rescues:
    def __init__(
        self, context: Context, walkers: Walkers, schedule: FitSchedule, is_average: bool
    ) -> None:
        self._rng = context.rng
        self._policy = context.current_policy
        self._walkers = walkers
        self._schedule = schedule
        self._is_total = context.gamma == NEARLY_ONE and not is_average

    def help_walk(self, found: Walk, walk_from: WalkFrom, sizes: Sizes) -> Work[Walk | None]:
        """Return the walk to learn from, which is `found` once any fit has been adopted.

        It is None if not even a search has found anything to learn from.
        """
        if self._policy.fit is not None:
            return found
        if self._policy.base.given is not None:  # A heuristic gets time to be paid.
            needs_an_end = self._is_total and self._schedule.iterations == 0
            found = yield from _walk_until_paid(found, walk_from, sizes, needs_an_end)
            self._walkers.move_on(found, sizes)
        # A search has no twins, and passes the time limit.
        search_from = partial(
            walk_from, explorer=_Holding, has_twins=False, time_limit=math.inf, life=LONGEST_LIFE
        )
        if not _has_rewards(found):
            return (yield from self._search(search_from, sizes))
        if self._schedule.failures >= PATIENCE:
            yield from self._scatter(search_from, sizes)
        return found

    def needs_base(self, candidate: PolicyModel, examples: Examples) -> Work[bool]:
        """Say whether the heuristic's action is to be an input of the policy.

        A network does better without it, unless it cannot match the heuristic. That shows in
        failed tests, and in its doing worse on its own examples.
        """
        policy, flags = self._policy, self._policy.states.actions.flags
        has_failed = policy.fit is None and len(policy.fits) >= PATIENCE
        if candidate.uses_base or not (has_failed and candidate.is_fitted):
            return candidate.uses_base
        if policy.base.given is None or not policy.base.is_quick:
            return False

        def gains(inputs: Floats, advantages: Floats, base_actions: Ints) -> Floats:
            own = candidate.choose_from(inputs, None, ~np.isnan(advantages))
            by_part = advantages[flags(own)] - advantages[flags(base_actions)]
            return np.asarray(by_part.reshape(len(inputs), -1).sum(axis=1))

        return bool((yield from in_slices(gains, *examples)).sum() < 0)

    def _search(self, search_from: WalkFrom, sizes: Sizes) -> Work[Walk | None]:
        """Take random actions until something pays. MountainCar is not solved without this."""
        start = self._walkers.start(sizes)
        found = yield from search_from(Positions.join([start, start]))
        found = yield from _walk_until_paid(found, search_from, sizes, needs_an_end=False)
        if any(map(count_rewards, found.paths)):
            return found._replace(is_search=True)
        if self._schedule.iterations == 0:
            n_steps = sum(len(paths.rewards) for paths in found.paths)
            warnings.warn(_NOTHING_PAYS.format(n_steps), stacklevel=2)
        return None

    def _scatter(self, search_from: WalkFrom, sizes: Sizes) -> Work[None]:
        """Move half of the walkers to states of a search, as a gain may lie far from the heuristic.

        A heuristic that sells all its seats early never shows what a seat is worth later.
        """
        start = self._walkers.start(sizes)
        moved = (yield from search_from(start)).met.sample(start.size // 2, self._rng)
        kept = start.sample(start.size - moved.size, self._rng)
        self._walkers.positions = Positions.join([kept, moved])


def _walk_until_paid(
    found: Walk, walk_from: WalkFrom, sizes: Sizes, needs_an_end: bool
) -> Work[Walk]:
    """For a total reward the first walk also `needs_an_end`, to show the test how long it takes."""
    for _ in range(min(MOST_WALKS, sizes.most_states // sizes.walk_length) - 1):
        has_ended = found.oldest_ending > 0 or any(one.is_at_limit.any() for one in found.paths)
        if _has_rewards(found) and (has_ended or not needs_an_end):
            break
        more = yield from walk_from(found.ends)
        found = Walk.join([found, more])._replace(ends=more.ends)
    return found


def find_clock(paths: list[Paths], earlier: TimeFeature | None) -> Work[TimeFeature | None]:
    """Find a feature that has one value at the time limit, beyond all its values before that.

    An env that shows the time and then truncates means that nothing follows.
    """
    at_limit = np.concatenate([one.finals[one.is_at_limit] for one in paths])
    if len(at_limit) < 2:
        return earlier
    is_constant = np.ptp(at_limit, axis=0) == 0
    if not is_constant.any():
        return None
    for direction in 1, -1:
        ends, is_beyond = direction * at_limit[0], is_constant.copy()
        for one in paths:
            is_beyond &= (ends > direction * one.features[one.discounts != STUCK]).all(axis=0)
            yield
        if len(found := np.flatnonzero(is_beyond)):
            return TimeFeature(int(found[0]), direction, float(ends[found[0]]))
    return None


def count_rewards(paths: Paths) -> int:
    """Count the steps that terminated, or whose reward was not the usual one."""
    has_moved = paths.discounts != STUCK
    rewards = paths.rewards[has_moved]
    is_unusual = rewards != (np.median(rewards) if len(rewards) else 0)
    return int(np.count_nonzero(is_unusual | (paths.discounts[has_moved] == 0)))


def _has_rewards(found: Walk) -> bool:
    return any(total >= FEWEST for total in accumulate(map(count_rewards, found.paths)))


class _Holding:
    """Holds each random action for a while, since single random steps mostly cancel out."""

    def __init__(self, actions: Actions, count: int, rng: np.random.Generator) -> None:
        self._actions = actions
        self._rng = rng
        self._longest_holds = LONGEST_HOLD ** rng.random(count)
        self._rates = LEAST_RATE ** rng.random(count)
        self._held = np.zeros(count, np.int64)
        self._steps_left = np.zeros(count, np.int64)

    def actions(self, controls: Ints, masks: Bools | None, parting: Ints) -> Ints:
        rng = self._rng
        rows = np.flatnonzero((self._steps_left <= 0) & (rng.random(len(controls)) < self._rates))
        self._held[rows] = self._actions.draw(
            len(rows), None if masks is None else masks[rows], rng
        )
        self._steps_left[rows] = np.ceil(self._longest_holds[rows] * rng.random(len(rows)))
        chosen = np.where(self._steps_left > 0, self._held, controls)
        self._steps_left -= 1
        return self._actions.all_permitted(chosen, masks)
