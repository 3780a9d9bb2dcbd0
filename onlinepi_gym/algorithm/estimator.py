"""What the loop asks of the Q-factors: an `Estimator`, which may have a `Guide` for exploration."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..dp.operators import TIE
from ..live.problem import Transition
from ..planning.what_if import Ending
from ..simulators.paired import NEGLIGIBLE, effective_horizon
from ..simulators.rollouts import Horizon
from ..support.files import Arrays
from ..support.types import Array, Bools, Floats, Ints
from .policy import Fit, FittedPolicy

# A bound from samples assumes that a pair has shown all of its outcomes after so many. One with a
# probability of 0.1 is then still unseen in 1 case of 200.
ENOUGH_SAMPLES = 50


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
        The standard error of each value: 0 where it is exact, and NaN where none is known. Pooled
        Q-factors have none, as most of their error comes from the states further on.
    """

    actions: Ints
    values: Floats
    gains: Floats
    errors: Floats


class PlausibleGaps(NamedTuple):
    """The policy's gap to the optimum, in models that may well have given the samples.

    Attributes
    ----------
    states
        The states that have been met.
    n_pairs, n_thin_pairs
        How many allowed pairs they have, and how many of those lack `ENOUGH_SAMPLES`.
    gaps
        A row for each model, and a column for each of `states`. None if any pair is thin.
    largest_value
        The largest absolute value of the policy, by estimate.
    """

    states: Ints
    n_pairs: int
    n_thin_pairs: int
    gaps: Floats | None = None
    largest_value: float = 0.0


class Guide:
    """An estimator's advice on where to work. This base class has none.

    Attributes
    ----------
    promising_needs_refining
        Whether a promising state takes simulation, or its gain can be read off as it is.
    finds_its_own_states
        Whether the estimator chooses extra states itself, and needs none from guided exploration.
    """

    promising_needs_refining = True
    finds_its_own_states = False

    def batch_size(self) -> int | None:
        """Return None to take the extra states one by one, or else the factor on their number.

        They then come in batches, for the estimator's `best_controls`.
        """
        return None

    def uncertain_states(self, visited: int, count: int) -> list[int]:
        """Return up to `count` states whose Q-factors need more simulation."""
        return []

    def promising_states(self, count: int) -> list[int]:
        """Return up to `count` states that are likely to have a better control."""
        return []

    def promising_action(self, state: int) -> int | None:
        """Return the action that has looked best at a state, or None."""
        return None

    def action_to_apply(self, state: int, control: int) -> int:
        """Return the action to take in the env: the policy's `control`, or one that explores."""
        return control


class Tested(NamedTuple):
    """A fitted policy, and what its test showed."""

    candidate: FittedPolicy
    fit: Fit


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

    def best_controls(self, states: Ints, refine: bool) -> tuple[Ints, Floats] | None:
        """Return the best control at each of several states, and its gain, all in one call.

        Return None, having done nothing, to have them refined and read one by one.
        """
        return None

    def refine_together(self, states: list[int], workers: int) -> bool:
        """Refine every action at several states on workers, or return false to leave it undone."""
        return False

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """Return the estimate to show to the user. This may simulate, but the run is unaffected."""
        return self.read(state, actions)

    def ending(self, gamma: float) -> Ending | None:
        """Say how to end fresh rollouts whose returns the user sees. None allows none yet."""
        return Ending(Horizon(effective_horizon(gamma, NEGLIGIBLE)))

    def needs_fresh_rollouts(self, known: Estimate) -> bool:
        """Say whether the user is better served by those than by what the run has estimated."""
        return False

    def train(self, state: int) -> Tested | None:
        """Go on fitting a policy, before a real step at a state. Return any that was tested."""
        return None

    def figures(self) -> dict[str, float]:
        """Return what the log says of the work, by name."""
        return {}

    def observe(self, transition: Transition) -> None:
        """Learn from a real transition."""

    def switched(self, states: Ints) -> None:
        """Note that the loop has switched μ at these. Any change at all raises `Policy.version`."""

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """Allow for a change of the env at these pairs, or anywhere. False asks to start afresh."""
        return False

    def follow_discount_change(self, arrays: Arrays) -> bool:
        """Take up what still holds of arrays that were saved under another γ. False is nothing."""
        return False

    def plausible_gaps(self) -> PlausibleGaps | None:
        """Return what the certificate needs, or None if the estimator keeps no model."""
        return None

    def to_arrays(self) -> dict[str, Array]:
        """Return all that `from_arrays` needs to go on exactly."""
        return {}

    def from_arrays(self, arrays: Arrays) -> None:
        """Take up what `to_arrays` returned, checking it."""


def at_face_value(actions: Ints, values: Floats, current_value: float) -> Estimate:
    """Return the estimate in which any gain above round-off counts, and no error is known."""
    with np.errstate(invalid="ignore"):  # Both may be −inf.
        gains = values - current_value
    is_gain = (gains > TIE * (np.abs(values) + abs(current_value))) | (gains == np.inf)
    return Estimate(actions, values, np.where(is_gain, gains, 0.0), np.full(len(actions), np.nan))


def unknown_estimate(actions: Ints) -> Estimate:
    """Return the estimate that says nothing."""
    count = len(actions)
    return Estimate(actions, np.full(count, np.nan), np.zeros(count), np.full(count, np.nan))
