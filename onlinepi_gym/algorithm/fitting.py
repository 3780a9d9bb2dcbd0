"""What the loop asks of Q-factors that train a policy for the states never seen."""

from abc import ABC, abstractmethod

from ..support.timer import Timer
from .policy import Fit, FittedPolicy


class Fitting(ABC):
    """Approximate policy iteration on a *candidate* policy, which the agent does not yet follow.

    The methods that do work may raise `OutOfTime`, by the timer of the latest visit.
    """

    @abstractmethod
    def visit(self, state: int, timer: Timer) -> None:
        """Note that a real step is about to be taken at a state."""

    @abstractmethod
    def is_time_to_iterate(self) -> bool:
        """Say whether `evaluate`, `explore` and `fit` are due."""

    @abstractmethod
    def evaluate(self) -> None:
        """Simulate the candidate, and fit a value to it."""

    @abstractmethod
    def explore(self) -> None:
        """Estimate the candidate's Q-factors at states that the simulation met."""

    @abstractmethod
    def fit(self) -> None:
        """Fit the next candidate to those Q-factors."""

    @abstractmethod
    def is_time_to_test(self) -> bool:
        """Say whether `test` is due."""

    @abstractmethod
    def test(self) -> tuple[FittedPolicy, Fit]:
        """Compare the candidate with the agent's policy. Return it, and the verdict."""

    @abstractmethod
    def interrupted(self) -> None:
        """Note that the time ran out in the middle of the work."""

    @abstractmethod
    def figures(self) -> dict[str, float]:
        """Return what the log says of the work, by name."""
