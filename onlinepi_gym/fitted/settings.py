"""The settings of the approximate estimator, which `Approximate` documents."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from ..support.cores import n_threads
from ..support.fields import Checked, Flag, OptionalPositive, Positive, function, optional
from .models.scikit import checked_model


def _model(role: str, given: Any) -> Any:
    checked_model(role, given)
    return given


@dataclass(frozen=True)
class ApproximateSettings(Checked):
    policy: Annotated[Any, optional(_model)] = None
    value: Annotated[Any, optional(_model)] = None
    horizon: OptionalPositive = None
    rollouts: OptionalPositive = None
    refit: OptionalPositive = None
    samples: Positive = 60_000
    features: Annotated[Callable[[Any], Any] | None, optional(function)] = None
    workers: OptionalPositive = None
    average: Flag = False

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        return self.workers or n_threads()
