"""What the loop asks of the Q-factors: an `Estimator`, which may have a `Guide` for exploration."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..dp.operators import TIE
from ..support.files import Arrays
from ..support.types import Array, Bools, Floats, Ints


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


class Transition(NamedTuple):
    """One real step, in state and action numbers.

    Attributes
    ----------
    state, action, reward
        Where it started, what was done, and what was paid.
    next_state
        Where it led, or None if the episode terminated. A truncated episode has a next state.
    discount
        γ, or in a semi-Markov env γ to the power of the step's duration.
    """

    state: int
    action: int
    reward: float
    next_state: int | None
    discount: float


class Guide:
    """An estimator's advice on where to work. This base class has none.

    Attributes
    ----------
    promising_needs_refining
        Whether a promising state takes simulation, or its gain can be read off as it is.
    """

    promising_needs_refining = True

    def uncertain_state(self, visited: int) -> int | None:
        """Return a state whose Q-factors need more simulation, or None."""
        return None

    def promising_state(self) -> int | None:
        """Return a state that is likely to have a better control, or None."""
        return None

    def promising_action(self, state: int) -> int | None:
        """Return the action that has looked best at a state, or None."""
        return None

    def action_to_apply(self, state: int, control: int) -> int:
        """Return the action to take in the env: the policy's `control`, or one that explores."""
        return control


class Estimator(ABC):
    """The Q-factors of the current policy in one run. Only `read` is required.

    When an agent is loaded, its estimator is made before there is a table or a sampler. Without a
    `guide` of its own, guided exploration makes only its few uniform draws.
    """

    guide = Guide()

    @abstractmethod
    def read(self, state: int, actions: Ints) -> Estimate:
        """Return what is known of Q_μ(state, u) for each of `actions`. This changes nothing."""

    def refine(self, state: int, actions: Ints) -> Estimate:
        """Do one visit's simulation or computation, and return the estimate after it."""
        return self.read(state, actions)

    def refine_together(self, states: list[int], workers: int) -> bool:
        """Refine every action at several states on workers, or return false to leave it undone."""
        return False

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """Return the estimate to show to the user. This may simulate, but the run is unaffected."""
        return self.read(state, actions)

    def observe(self, transition: Transition) -> None:
        """Learn from a real transition."""

    def switched(self, state: int) -> None:
        """Note that the loop has switched μ(state). Any change at all raises `Policy.version`."""

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """Allow for a change of the env at these pairs, or anywhere. False asks to start afresh."""
        return False

    def to_arrays(self) -> dict[str, Array]:
        """Return all that `from_arrays` needs to go on exactly."""
        return {}

    def from_arrays(self, arrays: Arrays) -> None:
        """Take up what `to_arrays` returned, checking it."""


def exact_estimate(actions: Ints, values: Floats, current_value: float) -> Estimate:
    """Return the estimate in which any gain counts, if it is more than round-off."""
    with np.errstate(invalid="ignore"):  # Both may be −inf.
        gains = values - current_value
    is_gain = (gains > TIE * (np.abs(values) + abs(current_value))) | (gains == np.inf)
    return Estimate(actions, values, np.where(is_gain, gains, 0.0), np.zeros(len(actions)))


def unknown_estimate(actions: Ints) -> Estimate:
    """Return the estimate that says nothing."""
    count = len(actions)
    return Estimate(actions, np.full(count, np.nan), np.zeros(count), np.full(count, np.nan))
