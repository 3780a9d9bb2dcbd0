"""The parts that plug into the loop. A plain function of the right form is a part.

Parts speak of states and actions by number, from 0. With a table, a state's number is its
observation less the space's ``start``; otherwise states are numbered as they are met.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints


class Context(Protocol):
    """What a part may read from the run."""

    @property
    def gamma(self) -> float:
        """The discount factor, with 1 − 1e-9 in the place of 1."""

    @property
    def rng(self) -> np.random.Generator:
        """The generator to draw from, so that a seed repeats the run."""

    @property
    def n_states(self) -> int:
        """The number of known states."""

    @property
    def policy(self) -> Ints:
        """μ(x) for each known state, read-only."""

    @property
    def model(self) -> FiniteMDP | None:
        """The env's table, if it is trusted."""

    def actions(self, state: int) -> Ints:
        """Return U(x), the actions allowed at a state."""

    def observation(self, state: int) -> Any:
        """Return the env's observation for a state."""


class Estimate(NamedTuple):
    """The Q-factors of some actions at one state.

    Attributes
    ----------
    actions
        The actions.
    values
        Q_μ(x, u) for each, as rewards. NaN where nothing is known.
    gains
        Q_μ(x, u) − J_μ(x) where u is strictly better than μ(x), and 0 elsewhere. Monte Carlo
        Q-factors ask for a significant difference.
    errors
        The standard error of each value, and 0 where it is exact.
    """

    actions: Ints
    values: Floats
    gains: Floats
    errors: Floats


class QFactors(Protocol):
    """Your own Q-factors."""

    def __call__(self, context: Context, state: int, actions: Ints, /) -> Any:
        """Return Q_μ(state, u), as rewards, for each u of `actions`."""


class Exploration(Protocol):
    """Your own choice of the extra states."""

    def __call__(self, context: Context, state: int, /) -> Iterable[int]:
        """Return or yield the states to improve besides the visited `state`."""


class Improvement(Protocol):
    """Your own choice of the new control."""

    def __call__(
        self, context: Context, state: int, estimate: Callable[[Ints], Estimate], /
    ) -> int:
        """Return the action to switch to, having called `estimate` on the actions to compare.

        The loop switches only if that action's estimated gain is positive.
        """


class Proposer(Protocol):
    """Your own source of candidates for `Sampled`."""

    def __call__(self, context: Context, state: int, tried: dict[int, float], /) -> int:
        """Return the next action to try, given the Q-factors of those tried at this visit."""
