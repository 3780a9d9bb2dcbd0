"""What the loop asks of the Q-factors, and the adapter for a user's own."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...dp.operators import TIE
from ...mdp.model import FiniteMDP
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from ..protocols import Estimate, QFactors
from ..run import Run


class Estimator(ABC):
    """The Q-factors of one run. Only `estimate` is required; the rest are hooks."""

    needs_table = False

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

    def switched(self, state: int) -> None:
        """Note that μ(state) has changed."""

    def observe(
        self, state: int, action: int, reward: float, discount: float, reached: int
    ) -> None:
        """Note a real transition."""

    def prepare(self, states: list[int], workers: int) -> None:
        """Simulate for the next estimate at each of `states`, on several workers."""

    def doubt(self, pairs: Bools | None) -> bool:
        """Note a change of the env, at these pairs or anywhere. False asks for a fresh start."""
        return False

    def best_known(self, state: int) -> list[int]:
        """Return the action that has looked best at a state, if the estimator remembers one."""
        return []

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
        return exact_estimate(actions, values, own)


def exact_estimate(actions: Ints, values: Floats, own: float) -> Estimate:
    """Return the estimate in which any gain over `own` counts, if it is more than round-off."""
    gains = np.where(values - own > TIE * (np.abs(values) + abs(own)), values - own, 0.0)
    return Estimate(actions, values, gains, np.zeros(len(actions)))


def table_of(run: Run) -> FiniteMDP:
    if run.model is None:
        raise ValueError("These Q-factors need the env's table. Call set_env(env) first.")
    return run.model


def unknown_estimate(actions: Ints) -> Estimate:
    """Return the estimate that says nothing."""
    count = len(actions)
    return Estimate(actions, np.full(count, np.nan), np.zeros(count), np.full(count, np.nan))
