"""A user's own Q-factors, as an `Estimator`."""

import warnings
from typing import Any

import numpy as np

from ..live.problem import Transition
from ..support.files import Arrays
from ..support.signatures import signature
from ..support.types import Array, Ints
from .context import Context
from .estimator import Estimate, Estimator, at_face_value
from .guides import TakeTurns
from .protocols import QFactors


def make_estimator(part: Any, context: Context) -> Estimator:
    """Return the estimator for the agent's `q_factors` argument."""
    if hasattr(part, "make_estimator"):
        estimator: Estimator = part.make_estimator(context)
        return estimator
    return _OwnEstimator(context, part)


class _OwnEstimator(Estimator):
    """Calls a `QFactors`. Only `refine` gives it the run's own context."""

    guide: TakeTurns

    def __init__(self, context: Context, q_factors: QFactors) -> None:
        self.guide = TakeTurns(context)
        self._context = context
        self._q_factors = q_factors
        self._observe = _observe_method(q_factors)

    def refine(self, state: int, actions: Ints) -> Estimate:
        return self._ask(self._context, state, actions)

    def read(self, state: int, actions: Ints) -> Estimate:
        return self._ask(self._context.aside(may_simulate=False), state, actions)

    def inspect(self, state: int, actions: Ints) -> Estimate:
        may_simulate = self._context.sampler is not None
        return self._ask(self._context.aside(may_simulate), state, actions)

    def observe(self, transition: Transition) -> None:
        if self._observe is not None:
            self._observe(
                self._context.aside(self._context.sampler is not None, self._context.rng),
                transition,
            )

    def to_arrays(self) -> dict[str, Array]:
        return self.guide.to_arrays()

    def from_arrays(self, arrays: Arrays) -> None:
        self.guide.from_arrays(arrays)

    def _ask(self, context: Context, state: int, actions: Ints) -> Estimate:
        current = context.policy[state]
        asked = actions if current in actions else np.append(actions, current)
        answer = self._q_factors(context, state, asked)
        if not isinstance(answer, Estimate):
            values = _column(answer, asked)
            return at_face_value(
                actions, values[: len(actions)], values[np.argmax(asked == current)]
            )
        if not np.array_equal(answer.actions, asked):
            raise ValueError(
                f"q_factors must return an Estimate of the actions that it is given, {asked}, in "
                f"that order; it returned one of {answer.actions}."
            )
        values, gains, errors = (_column(column, asked)[: len(actions)] for column in answer[1:])
        return Estimate(actions, values, np.fmax(gains, 0.0), errors)


def _column(given: Any, actions: Ints) -> Array:
    column = np.asarray(given, dtype=float)
    if column.shape != actions.shape:
        raise ValueError(
            f"q_factors must return one value for each of the {len(actions)} actions that it is "
            f"given; it returned shape {column.shape}."
        )
    return column


def _observe_method(q_factors: Any) -> Any:
    """Return the part's `observe`, unless it has none, or one that is meant for something else."""
    observe = getattr(q_factors, "observe", None)
    if observe is None:
        return None
    try:
        signature(observe).bind("context", "transition")
    except TypeError:
        message = (
            "The agent does not call q_factors.observe, as it does not take (context, transition)."
        )
        warnings.warn(message, stacklevel=2)
        return None
    return observe
