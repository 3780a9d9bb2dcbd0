"""What a part may declare about itself. Other code reads these, and never asks which part it is."""

from typing import Any, NamedTuple


class Declarations(NamedTuple):
    """A part declares one of these by having a true attribute of that name."""

    needs_table: bool = False
    needs_simulator: bool = False
    needs_every_action: bool = False  # The Q-factor of every action at a state.
    needs_policy_updates: bool = False  # It cannot work with update_policy=False.
    needs_separate_states: bool = False  # Q-factors that `treats_states_separately`.
    needs_single_env: bool = False
    needs_discount: bool = False  # γ must be below 1.
    lists_actions: bool = False  # It keeps something for every state and action.
    treats_states_separately: bool = False  # Work at one state leaves the others' estimates alone.
    needs_recurrence: bool = False  # It is of use only if states are met again.
    fits_policy: bool = False  # It adopts fitted policies, and no single control is stored.
    can_split_actions: bool = False  # It can treat each part of an action on its own.
    accepts_floats: bool = False  # Observations may be a float Box.
    follows_changes: bool = False  # It expects the env to change unannounced.
    maximises_average: bool = False  # The criterion is the average reward.
    never_discounts: bool = False  # The agent's γ is 1, whatever it was given.
    takes_the_best: bool = False  # Of all the actions, the first with the largest gain.
    compares_few_actions: bool = False
    works_by_agent: bool = False  # It varies one part of a MultiDiscrete action at a time.


def declared(part: Any) -> Declarations:
    """Return what a part declares. A plain function declares nothing."""
    return Declarations(*(bool(getattr(part, name, False)) for name in Declarations._fields))
