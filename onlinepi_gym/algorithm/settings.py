"""`Settings`: the arguments of `OnlinePIAgent`, which say how the loop is put together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from ..support.checks import discount, not_negative
from ..support.fields import Checked, Count, Flag, Positive, at_least, optional
from ..support.garbage import shorten_collections
from .declarations import Declarations, declared


@dataclass(frozen=True)
class Settings(Checked):
    """`OnlinePIAgent` documents the fields. A part is the part itself, and not its name."""

    gamma: Annotated[float, lambda name, value: discount(value)]
    q_factors: Any
    exploration: Any
    improvement: Any
    simulator: Any
    update_policy: Flag
    lookahead: Positive
    seed: Annotated[int | None, optional(at_least(0))]
    use_masks: Flag
    history_size: Count
    time_budget: Annotated[float | None, optional(not_negative)]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.declared_q_factors.never_discounts:
            object.__setattr__(self, "gamma", 1.0)
        if self.time_budget is not None:  # The rest of the agent does not exist yet.
            shorten_collections()

    @cached_property
    def declared_q_factors(self) -> Declarations:
        return declared(self.q_factors)

    @property
    def stores_switches(self) -> bool:
        """Whether a better control is kept. Rollout keeps none, and a fitted policy learns them."""
        return self.update_policy and not self.declared_q_factors.fits_policy

    @property
    def splits_actions(self) -> bool:
        """Whether the masks and the fitted policy treat each part of an action on its own."""
        works_by_agent = declared(self.improvement).works_by_agent
        return works_by_agent and self.declared_q_factors.can_split_actions

    @property
    def explores(self) -> bool:
        """Whether extra states are improved. Rollout keeps no policy to improve there."""
        return self.exploration is not None and self.update_policy

    @property
    def allows_batches(self) -> bool:
        """Whether states may be decided together. A time budget is looked at between states."""
        return declared(self.improvement).takes_the_best and self.time_budget is None
