"""What is tried where the plain method is stuck. Each rescue does nothing until it is needed.

| Sign                                                  | Rescue                              |
|-------------------------------------------------------|-------------------------------------|
| No step of a walk has paid                            | Walk on, and then search at random  |
| Tests fail, and none has ever passed                  | Scatter the walkers                 |
| Tests fail, and the network cannot match the heuristic| Make the heuristic's action an input|
| Episodes are truncated, and a feature shows the time  | End the value where time is up      |
"""

import math
import warnings
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from ..algorithm.context import Context
from ..simulators.jobs import Jobs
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
from .walks import Paths, Positions, Route, Walk

LONGEST_HOLD = 128  # A searching walker holds a random action for up to so many steps.
MOST_WALKS = 16  # An iteration waits for so many walks for something to pay.

_NOTHING_PAYS = (
    "In {:,} simulated steps, most of them random, every reward was the same and no episode "
    "terminated. So no action looks better than another, and nothing is fitted. The search goes "
    "on. A base_policy that sometimes reaches the goal would help, and so would a reward for "
    "progress."
)


class Rescues:
    def __init__(self, context: Context, walkers: Walkers, is_average: bool) -> None:
        self._context = context
        self._policy = context.current_policy
        self._walkers = walkers
        self._is_total = context.gamma == NEARLY_ONE and not is_average

    def help_walk(
        self, found: Walk, jobs: Jobs, route: Route, sizes: Sizes, schedule: FitSchedule
    ) -> Work[Walk | None]:
        """Return the walk to learn from, which is `found` once any fit has been adopted.

        It is None if not even a search has found anything to learn from.
        """
        if self._policy.fit is not None:
            return found
        is_first = schedule.iterations == 0
        if self._policy.base.given is not None:  # A heuristic gets time to be paid.
            is_enough = _ends_and_pays if self._is_total and is_first else _has_rewards
            found = yield from self._walk_on(found, jobs, route, sizes, is_enough)
            self._walkers.move_on(found, sizes)
        if not _has_rewards(found):
            return (yield from self._search(jobs, sizes, is_first))
        if schedule.failures >= PATIENCE:
            yield from self._scatter(jobs, sizes)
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

    def _walk_on(
        self, found: Walk, jobs: Jobs, route: Route, sizes: Sizes, is_enough: Callable[[Walk], bool]
    ) -> Work[Walk]:
        for _ in range(min(MOST_WALKS, sizes.most_states // sizes.walk_length) - 1):
            if is_enough(found):
                break
            more = yield from self._walkers.walk(jobs, route, found.ends)
            found = Walk.join([found, more])._replace(ends=more.ends)
        return found

    def _search(self, jobs: Jobs, sizes: Sizes, warns: bool) -> Work[Walk | None]:
        """Take random actions until something pays. MountainCar is not solved without this."""
        start = self._walkers.start(jobs, sizes)
        route = self._at_random(jobs, sizes, 2 * start.size)
        found = yield from self._walkers.walk(jobs, route, Positions.join([start, start]))
        found = yield from self._walk_on(found, jobs, route, sizes, _has_rewards)
        if any(map(count_rewards, found.paths)):
            return found._replace(is_search=True)
        if warns:
            n_steps = sum(len(paths.rewards) for paths in found.paths)
            warnings.warn(_NOTHING_PAYS.format(n_steps), stacklevel=2)
        return None

    def _scatter(self, jobs: Jobs, sizes: Sizes) -> Work[None]:
        """Move half of the walkers to states of a search, as a gain may lie far from the heuristic.

        A heuristic that sells all its seats early never shows what a seat is worth later.
        """
        start, rng = self._walkers.start(jobs, sizes), self._context.rng
        found = yield from self._walkers.walk(jobs, self._at_random(jobs, sizes, start.size), start)
        moved = found.met.sample(start.size // 2, rng)
        kept = start.sample(start.size - moved.size, rng)
        self._walkers.positions = Positions.join([kept, moved])

    def _at_random(self, jobs: Jobs, sizes: Sizes, n_walkers: int) -> Route:
        """A search has no twins, and passes the time limit."""
        return self._walkers.route(jobs, self._policy, sizes, n_walkers // 2)._replace(
            explorer=_HoldingExplorer, has_twins=False, time_limit=math.inf, life=LONGEST_LIFE
        )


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


def _ends_and_pays(found: Walk) -> bool:
    """For a total reward, the test must also know how long an episode is."""
    has_ended = found.oldest_ending > 0 or any(one.is_at_limit.any() for one in found.paths)
    return has_ended and _has_rewards(found)


class _HoldingExplorer:
    """Holds each random action for a while, since single random steps mostly cancel out."""

    def __init__(self, actions: Actions, count: int, rng: np.random.Generator) -> None:
        self._actions = actions
        self._rng = rng
        self._longest_holds = LONGEST_HOLD ** rng.random(count)
        self._held = np.zeros(count, np.int64)
        self._steps_left = np.zeros(count, np.int64)

    def actions(self, controls: Ints, masks: Bools | None, parting: Ints) -> Ints:
        rng, rows = self._rng, np.flatnonzero(self._steps_left <= 0)
        if len(rows):
            own_masks = None if masks is None else masks[rows]
            self._held[rows] = self._actions.draw(len(rows), own_masks, rng)
            self._steps_left[rows] = np.ceil(self._longest_holds[rows] * rng.random(len(rows)))
        self._steps_left -= 1
        return self._actions.all_permitted(self._held.copy(), masks)
