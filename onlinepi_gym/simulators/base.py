"""What the Q-factors ask of a simulator."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array, Bools, Env, Floats, Ints

ENDED = -1  # The next state of a transition that terminates.
SKIPPED = -2  # The next state of a transition that could not be simulated.

# One transition to simulate. The caller fills `state`, `action`, and the uniform number
# `chance`, from which a table draws the outcome. `need` is for the caller's own use.
TRANSITION = np.dtype(
    [
        ("state", "i8"),
        ("action", "i8"),
        ("next", "i8"),
        ("reward", "f8"),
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


class Rollouts(NamedTuple):
    """Rollouts from one state. Row i starts with the i-th action; a column shares its randomness.

    Attributes
    ----------
    returns
        The discounted sum of rewards.
    cut_at
        The state where the horizon cut the rollout, `ENDED` if it terminated, and `SKIPPED` if
        it was cut at a state that is not known.
    merged
        Whether it met the column's first rollout, so that their difference is not truncated.
    first
        The state after the first step, or `ENDED`.
    """

    returns: Floats
    cut_at: Ints
    merged: Bools
    first: Ints

    @classmethod
    def empty(cls, n_actions: int, count: int) -> "Rollouts":
        shape = (n_actions, count)
        ints = np.empty((2, *shape), np.int64)
        return cls(np.empty(shape), ints[0], np.zeros(shape, bool), ints[1])


class Sampler(ABC):
    """A simulator in terms of state and action numbers."""

    compiled = False

    def visit(self, state: int, env: Env) -> None:  # noqa: B027
        """Note that the live `env` is at `state`."""

    def isolated(self) -> AbstractContextManager[Any]:
        """Return the context to simulate in, which leaves the rest of the program undisturbed."""
        return nullcontext()

    def can_start(self, state: int) -> bool:
        """Say whether simulation can start from `state`."""
        return True

    @abstractmethod
    def sample(self, batch: Array, count: int, seed: int) -> None:
        """Fill in `next` and `reward` for the first `count` of a batch of `TRANSITION`."""

    @abstractmethod
    def roll_out(
        self, state: int, actions: Ints, count: int, horizon: int, gamma: float, seed: int
    ) -> Rollouts:
        """Apply each of `actions` and then follow the policy, `count` times."""
