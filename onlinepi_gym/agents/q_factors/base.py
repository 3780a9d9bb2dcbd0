"""What the loop asks of the Q-factors, and the adapter for a user's own."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...dp.operators import TIE
from ...support.files import Arrays
from ...support.types import Array, Ints
from ..protocols import Estimate, QFactors
from ..run import Run


class Estimator(ABC):
    """The Q-factors of one run. Only `estimate` is required; the rest are hooks."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._turn = 0

    @abstractmethod
    def estimate(self, state: int, actions: Ints) -> Estimate:
        """Return Q_μ(state, u) for each of `actions`, simulating if need be."""

    def recall(self, state: int, actions: Ints) -> Estimate:
        """Return what is known already, without simulating or changing anything."""
        return self.estimate(state, actions)

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """Return the Q-factors for the user to look at, leaving the run as it would have been."""
        return self.recall(state, actions)

    def switched(self, state: int) -> None:  # noqa: B027
        """Note that μ(state) has changed."""

    def observe(self, state: int, action: int, reward: float, reached: int) -> None:  # noqa: B027
        """Note a real transition."""

    def behave(self, state: int, control: int) -> int:
        """Return the action to apply, given the policy's control."""
        return control

    def least_known(self, visited: int) -> int | None:
        """Return a state whose Q-factors need work. By default the states take turns."""
        self._turn = (self._turn + 1) % self.run.n_states
        return self._turn

    def most_to_gain(self) -> int | None:
        """Return a state that is likely to have a better control, or None."""
        return None

    def to_arrays(self) -> dict[str, Array]:
        """Return all that a later `from_arrays` needs to go on exactly."""
        return {"turn": np.array([self._turn])}

    def from_arrays(self, arrays: Arrays) -> None:
        """Take up what `to_arrays` returned, checking it."""
        self._turn = int(arrays.indices("turn", max(self.run.n_states, 1), 1)[0])


class BuiltInQFactors(ABC):
    """The settings of one kind of Q-factors. One object can serve many agents."""

    needs_table: ClassVar[bool] = False
    needs_simulator: ClassVar[bool] = False

    @abstractmethod
    def _start(self, run: Run) -> Estimator: ...


class OwnEstimator(Estimator):
    """Runs a user's `QFactors`, and takes its answers to be exact."""

    def __init__(self, run: Run, q_factors: QFactors) -> None:
        super().__init__(run)
        self._q_factors = q_factors

    def estimate(self, state: int, actions: Ints) -> Estimate:
        current = self.run.states.policy[state]
        asked = actions if current in actions else np.append(actions, current)
        values = np.asarray(self._q_factors(self.run, state, asked), dtype=float)
        if values.shape != asked.shape:
            raise ValueError(
                f"q_factors must return one value for each of the {len(asked)} actions that it is "
                f"given; it returned shape {values.shape}."
            )
        own, values = values[np.argmax(asked == current)], values[: len(actions)]
        gains = np.where(values - own > TIE * (np.abs(values) + abs(own)), values - own, 0.0)
        return Estimate(actions, values, gains, np.zeros(len(actions)))


def unknown_estimate(actions: Ints) -> Estimate:
    """Return the estimate that says nothing."""
    count = len(actions)
    return Estimate(actions, np.full(count, np.nan), np.zeros(count), np.full(count, np.nan))
