"""`Sampler`: what the Q-factors ask of a simulator, in state and action numbers."""

import copy
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..spaces.states import KnownStates
from ..support.budget import Budget, finish
from ..support.types import Array, Env, Floats, Ints
from .jobs import Jobs
from .rollouts import UNKNOWN, Groups, Horizon, Rollouts, TimeStep, roll_out
from .trajectories import BatchPolicy, Points, Trajectories

# With γ = 1 the agent discounts by this, so that a policy that never terminates has finite values
# which can be compared.
NEARLY_ONE = 1 - 1e-9

# One transition to simulate. The caller fills in `state`, `action`, and the random number
# `uniform`, from which a table draws the outcome. `needed` is for the caller's own use.
TRANSITION = np.dtype(
    [
        ("state", "i8"),
        ("action", "i8"),
        ("next", "i8"),
        ("reward", "f8"),
        ("discount", "f8"),
        ("uniform", "f8"),
        ("needed", "i8"),
    ]
)

_COUNTING = threading.Lock()


class SimulatorWarning(UserWarning):
    """The agent cannot simulate in the way that it meant to, and goes on in another."""


@dataclass
class CallCounter:
    """The count of simulated transitions, which outlives any one sampler."""

    calls: int = 0

    def add(self, count: int) -> None:
        """Count transitions, in any thread."""
        with _COUNTING:
            self.calls += count

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out the transitions of a block."""
        calls = self.calls
        try:
            yield
        finally:
            self.calls = calls


class Discount(NamedTuple):
    """The discount of a step: γ, or in a semi-Markov env γ to the power of its duration."""

    gamma: float
    has_durations: bool

    def of(self, info: Any) -> float:
        if not self.has_durations:
            return self.gamma
        duration = info.get("duration") if isinstance(info, Mapping) else None
        if not (isinstance(duration, int | float | np.number) and 0 < duration < np.inf):
            raise ValueError(
                "The env is semi-Markov, so the info of each step, real or simulated, needs a "
                f"positive 'duration'. It is {duration!r}."
            )
        return float(self.gamma ** float(duration))

    def durations(self, discounts: Floats) -> Floats | float:
        """Return how long the steps with these discounts took."""
        return np.log(discounts) / math.log(self.gamma) if self.has_durations else 1.0


class SamplerSetup(NamedTuple):
    """What an agent gives to whichever sampler it has."""

    states: KnownStates
    counter: CallCounter
    discount: Discount
    use_masks: bool
    time_limit: float = math.inf  # The steps after which a `TimeLimit` truncates the live env.


class RolloutPolicy(BatchPolicy, Protocol):
    """A policy that a sampler can follow. `controls` holds its action at each known state."""

    controls: Ints


class Sampler(ABC):
    """Samples transitions, or rolls out a given policy. It counts every transition in `counter`.

    Attributes
    ----------
    is_cheap
        Whether single transitions run in compiled code.
    is_vectorised
        Whether `trajectories` are stepped with no Python call for each one. Threads then speed
        rollouts up.
    batch_size
        About how many trajectories to step together. More would save little of Python's overhead,
        and one step of them all would outlast a slice of time.
    """

    is_cheap = False
    is_vectorised = True
    batch_size = 16_384

    def __init__(self, setup: SamplerSetup) -> None:
        self.states = setup.states
        self.counter = setup.counter
        self.discount = setup.discount
        self.use_masks = setup.use_masks
        self.time_limit = setup.time_limit
        self.is_on_worker = False

    @abstractmethod
    def sample(self, batch: Array, count: int, seed: int, max_steps: int = 1) -> None:
        """Fill in `next`, `reward` and `discount` for the first `count` of a `TRANSITION` array.

        Where an observation stands for a region that takes several steps to cross, the action is
        repeated until the observation changes, up to `max_steps`. That makes one transition.
        """

    def roll_out(
        self,
        policy: RolloutPolicy,
        state: int,
        actions: Ints,
        count: int,
        horizon: Horizon,
        seed: int,
        budget: Budget | None = None,
    ) -> Rollouts:
        """Roll out `count` groups from `state`, or fewer if the `budget` is spent.

        Each group tries all of `actions`, in their order.
        """
        rng, budget = np.random.default_rng(seed), budget or Budget()
        at_once = self.groups_at_once(len(actions), budget)
        reached: list[int] = []

        def note_first_step(step: TimeStep) -> None:
            """Only the state after that step is remembered, so memory does not follow rollouts."""
            if step.time == 0 and not self.is_on_worker:
                taken = np.resize(actions, len(step.indices))
                reached.extend(self._meet_reached(step.trajectories, state, taken))

        batches = []
        for first in range(0, count, at_once):
            size = min(at_once, count - first)
            groups = Groups(np.tile(actions, size), np.full(size, len(actions)))
            trajectories = self.trajectories_from(state, len(groups.first_actions))
            work = roll_out(trajectories, policy, horizon, rng, groups, note_first_step)
            batches.append(finish(work))
            if budget.is_late():
                break
        found = Rollouts._make(map(np.concatenate, zip(*batches, strict=True)))
        found.first_states[: len(reached)] = reached
        return found

    def groups_at_once(self, size: int, budget: Budget) -> int:
        """Return how many groups of rollouts, each of this size, to step together."""
        if budget.is_tight and not self.is_vectorised:
            return 1
        return max(self.batch_size // size, 1)

    def jobs(self, workers: int = 1) -> Jobs:
        """Return what shares simulation among so many workers."""
        return Jobs(self, workers)

    def _meet_reached(self, trajectories: Trajectories, state: int, actions: Ints) -> list[int]:
        """Return the states that trajectories have reached by one step from a known `state`."""
        return [UNKNOWN] * len(actions)

    def trajectories_from(self, state: int, count: int) -> Trajectories:
        """Start `count` trajectories at a known state."""
        return self.trajectories(self.point(state).select(np.zeros(count, np.int64)))

    @abstractmethod
    def trajectories(self, points: Points) -> Trajectories:
        """Start a trajectory at each point."""

    @abstractmethod
    def start_points(self, count: int, rng: np.random.Generator) -> Points | None:
        """Draw start states, or return None if none is known."""

    def varied_start_points(self, count: int, rng: np.random.Generator) -> Points | None:
        """Like `start_points`, but to learn from: they may go beyond those of real episodes."""
        return self.start_points(count, rng)

    def point(self, state: int) -> Points:
        """Return a known state, at which simulation `can_start`, as a point."""
        mask = self.states.mask(state)
        observations = self.states.coder.stack([self.states.key(state)])
        return Points(observations, None if mask is None else mask[None].copy())

    def points_at(self, keys: list[Hashable]) -> Points | None:
        """Return any states as points, if the sampler needs no visit to them and knows their masks.

        A mask may allow nothing.
        """
        return None

    def can_start(self, state: int) -> bool:
        """Say whether simulation can start from `state`."""
        return True

    def visit(self, state: int, env: Env | None, elapsed: int | None) -> None:
        """Note that the live `env`, None if remote, is at `state` after `elapsed` steps."""

    def forget_states(self) -> None:
        """Note that the states' numbers are about to be used for others."""

    def isolated(self) -> AbstractContextManager[Any]:
        """Return the context to simulate in, which leaves the rest of the program undisturbed."""
        return nullcontext()

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Like `isolated`, for simulation that only answers the user, and so is not counted."""
        with self.isolated(), self.counter.paused():
            yield

    def roll_out_aside(self, policy: RolloutPolicy, state: int, *arguments: Any) -> Rollouts:
        """Like `roll_out`, but only the counter changes, and isolation is taken care of."""
        other = self.for_worker(state, self.counter)
        with other.isolated():
            return other.roll_out(policy, state, *arguments)

    def for_worker(self, state: int, counter: CallCounter | None = None) -> Self:
        """Return a sampler that rolls out from `state`, and changes nothing that is shared."""
        other = copy.copy(self)
        other.counter = counter or CallCounter()
        other.is_on_worker = True
        other.unshare(state)
        return other

    def unshare(self, state: int) -> None:
        """Replace what rollouts from `state` would write to, in a shallow copy of a sampler."""
