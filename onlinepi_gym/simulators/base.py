"""What the Q-factors ask of a simulator."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..spaces.states import KnownStates
from ..support.types import Array, Bools, Env, Floats, Ints

ENDED = -1  # The next state of a transition that terminates.
SKIPPED = -2  # The next state of a transition that could not be simulated.

# With γ = 1 the agent discounts by this, so that a policy that never terminates has finite values
# which can be compared.
NEARLY_ONE = 1 - 1e-9

# One transition to simulate. The caller fills `state`, `action`, and the uniform number
# `chance`, from which a table draws the outcome. `need` is for the caller's own use.
TRANSITION = np.dtype(
    [
        ("state", "i8"),
        ("action", "i8"),
        ("next", "i8"),
        ("reward", "f8"),
        ("discount", "f8"),
        ("chance", "f8"),
        ("need", "i8"),
    ]
)


class SimulatorWarning(UserWarning):
    """The agent cannot simulate in the way that it meant to, and goes on in another."""


@dataclass
class Tally:
    """The count of simulated transitions, which outlives any one simulator."""

    calls: int = 0


class Discount(NamedTuple):
    """The discount of a step: γ, or in a semi-Markov env γ to the power of its duration."""

    gamma: float
    is_timed: bool

    def of(self, info: Any) -> float:
        if not self.is_timed:
            return self.gamma
        duration = info.get("duration") if isinstance(info, Mapping) else None
        if not (isinstance(duration, int | float | np.number) and 0 < duration < np.inf):
            raise ValueError(
                "The env is semi-Markov, so the info of each step, real or simulated, needs a "
                f"positive 'duration'. It is {duration!r}."
            )
        return float(self.gamma ** float(duration))


class Horizon(NamedTuple):
    """Where rollouts are cut: after `steps`, or once their discount has fallen to `floor`.

    `tail` gives the terminal value of a state's key, and `is_late` says to start no more.
    """

    steps: int
    floor: float = 0.0
    tail: Callable[[Any], float] | None = None
    is_late: Callable[[], bool] = bool


class Rollouts(NamedTuple):
    """Rollouts from one state. Row i starts with the i-th action; a column shares its randomness.

    Attributes
    ----------
    returns
        The discounted sum of rewards.
    weight
        The discount that the rollout ended with.
    cut_at
        The state where the horizon cut the rollout, `ENDED` if it terminated, and `SKIPPED` if
        it was cut and the sampler does not number the states on the way.
    merged
        Whether it met the column's first rollout, so that their difference is not truncated.
    first
        The state after the first step, or `ENDED`.
    """

    returns: Floats
    weight: Floats
    cut_at: Ints
    merged: Bools
    first: Ints

    @classmethod
    def empty(cls, n_actions: int, count: int) -> "Rollouts":
        shape = (n_actions, count)
        ints = np.empty((2, *shape), np.int64)
        return cls(np.empty(shape), np.empty(shape), ints[0], np.zeros(shape, bool), ints[1])


class Sampler(ABC):
    """A simulator in terms of state and action numbers.

    Attributes
    ----------
    compiled
        Whether single transitions are cheap.
    takes_threads
        Whether rollouts run without Python's lock.
    """

    compiled = takes_threads = False

    def __init__(self, states: KnownStates, tally: Tally, discount: Discount) -> None:
        self._states, self.tally, self.discount = states, tally, discount
        self._remembers = True

    def detached(self, state: int) -> Self:
        """Return a sampler for a worker: it rolls out from `state`, and changes nothing shared."""
        twin = copy.copy(self)
        twin.tally, twin._remembers = Tally(), False
        return twin

    def visit(self, state: int, env: Env) -> None:
        """Note that the live `env` is at `state`."""

    def isolated(self) -> AbstractContextManager[Any]:
        """Return the context to simulate in, which leaves the rest of the program undisturbed."""
        return nullcontext()

    def can_start(self, state: int) -> bool:
        """Say whether simulation can start from `state`."""
        return True

    @abstractmethod
    def sample(self, batch: Array, count: int, seed: int) -> None:
        """Fill in `next`, `reward` and `discount` for the first `count` of a `TRANSITION` array."""

    @abstractmethod
    def roll_out(
        self, state: int, actions: Ints, count: int, horizon: Horizon, seed: int
    ) -> Rollouts:
        """Apply each of `actions` and then follow the policy, `count` times."""
