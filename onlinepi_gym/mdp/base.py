"""What a model holds, and the functions through which the other packages reach it."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from ..support.checks import discount
from ..support.types import Bools, Floats
from .grid import Cells
from .sparse import SparseForm
from .table import Draft, Table, build_table, checked_labels, start_distribution


class ModelBase:
    """The storage of `FiniteMDP`, which documents the attributes."""

    n_states: int
    n_actions: int
    gamma: float
    initial: Floats
    action_mask: Bools
    state_labels: Sequence[Hashable]
    action_labels: Sequence[Hashable]
    in_costs: bool
    _sparse: SparseForm

    def __init__(self, draft: Draft) -> None:
        if not isinstance(draft, Draft):
            raise TypeError("Build a FiniteMDP with from_arrays, another from_ method, or load.")
        self.gamma = discount(draft.gamma)
        self.in_costs = draft.in_costs
        self.n_states, self.n_actions = draft.allowed.shape
        draft.state_labels = checked_labels("state_labels", draft.state_labels, self.n_states)
        draft.action_labels = checked_labels("action_labels", draft.action_labels, self.n_actions)
        self.state_labels = draft.state_labels
        self.action_labels = draft.action_labels
        table = build_table(draft)
        terminal = _terminal_states(table, self.n_actions)
        self.action_mask = np.diff(table.offsets).reshape(draft.allowed.shape) > 0
        self.initial = start_distribution(draft, terminal)
        grid = self.state_labels.grid if isinstance(self.state_labels, Cells) else None
        self._sparse = SparseForm(table, self.action_mask, self.initial, terminal, grid)

    def __setattr__(self, name: str, value: object) -> None:
        if "_sparse" in vars(self):  # It is the last attribute that the constructor sets.
            raise AttributeError(f"A FiniteMDP is immutable; build a new one to change {name}.")
        super().__setattr__(name, value)

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def sparse_form(mdp: ModelBase) -> SparseForm:
    """Return the model's table, and what is derived from it."""
    return mdp._sparse


def with_gamma[Model: ModelBase](mdp: Model, gamma: float) -> Model:
    """Return the model with another discount. The two share their arrays."""
    if discount(gamma) == mdp.gamma:
        return mdp
    other = copy.copy(mdp)
    object.__setattr__(other, "gamma", float(gamma))  # The model's own __setattr__ refuses.
    return other


def once_for_each_model[Model: ModelBase, Result](
    function: Callable[[Model], Result],
) -> Callable[[Model], Result]:
    """Keep what a function returns for as long as the model lives. That may not hold the model."""
    results: WeakKeyDictionary[Model, Result] = WeakKeyDictionary()

    def remembered(mdp: Model) -> Result:
        if mdp not in results:
            results[mdp] = function(mdp)
        return results[mdp]

    return remembered


def _terminal_states(table: Table, n_actions: int) -> Bools:
    """Find the states where every outcome ends the episode in place, with no reward."""
    starts = table.offsets[::n_actions]
    state = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    stays = table.terminated & (table.next_state == state) & (table.reward == 0)
    return np.asarray(np.logical_and.reduceat(stays, starts[:-1]))
