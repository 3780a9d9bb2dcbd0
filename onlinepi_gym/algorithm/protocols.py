"""The forms of the parts that plug into the loop. A plain function of the right form is a part."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

from ..support.types import Ints
from .context import Context
from .estimator import Estimate, Estimator


class QFactors(Protocol):
    """Your own Q-factors.

    An object may also have a method ``observe(context, transition)``, which is given each real
    `Transition`.
    """

    def __call__(self, context: Context, state: int, actions: Ints, /) -> Any:
        """Return Q_μ(state, u), as rewards, for each u of `actions`, and NaN if it is not known.

        Plain numbers are taken at face value, so the policy switches on any gain. To decide for
        yourself which gains count, return an `Estimate`. `actions` always includes μ(state).
        """


class EstimatorFactory(Protocol):
    """The form of the built-in Q-factors: settings, from which each run makes its `Estimator`."""

    def make_estimator(self, context: Context, /) -> Estimator: ...


class Exploration(Protocol):
    """Your own choice of the extra states.

    An object may also have the methods `batches` and `next_start`, as the built-in rules do.
    """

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
