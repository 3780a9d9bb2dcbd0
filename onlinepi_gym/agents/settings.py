"""`Settings`: the arguments of `OnlinePIAgent`, each checked, with names turned into parts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any

from ..support.checks import discount, not_negative
from ..support.fields import Checked, Count, Flag, Positive, at_least, optional
from .declarations import Declarations, declared
from .parts import PARTS, check_options, describe_part, make_part, name_of

Part = Annotated[Any, make_part]


@dataclass(frozen=True)
class Settings(Checked):
    """`OnlinePIAgent` documents the fields."""

    gamma: Annotated[float, lambda name, value: discount(value)]
    q_factors: Part
    exploration: Part
    improvement: Part
    simulator: Part
    update_policy: Flag
    lookahead: Positive
    seed: Annotated[int | None, optional(at_least(0))]
    use_masks: Flag
    history_size: Count
    time_budget: Annotated[float | None, optional(not_negative)]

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
        return self.declared_q_factors.fits_policy and declared(self.improvement).works_by_agent

    @property
    def explores(self) -> bool:
        """Whether extra states are improved. Rollout keeps no policy to improve there."""
        return self.exploration is not None and self.update_policy

    @property
    def allows_batches(self) -> bool:
        """Whether states may be decided together. A time budget is looked at between states."""
        return declared(self.improvement).takes_the_best and self.time_budget is None

    def name(self, role: str) -> str:
        """Name a part as the user would write it, for an error message."""
        return f"{role}={name_of(role, getattr(self, role))!r}"

    def to_json(self) -> dict[str, Any]:
        """Return the settings in the form of an agent's TOML file, with `OWN` for code."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {role: describe_part(role, plain[role]) for role in PARTS}


ARGUMENTS = [*(field.name for field in fields(Settings)), "base_policy"]


def agent_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keyword arguments of `OnlinePIAgent`, and turn the names of parts into parts."""
    check_options(options, ARGUMENTS)
    return {key: make_part(key, value) if key in PARTS else value for key, value in options.items()}
