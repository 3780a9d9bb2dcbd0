"""`SparseForm`: a model's outcomes in the forms that the other packages compute with."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support.types import Array, Bools, Floats, Ints, Matrix
from .grid import Grid
from .table import Table


@dataclass(frozen=True, eq=False)
class SparseForm:
    """What `sparse_form(mdp)` returns. Nothing here depends on the discount.

    This is the model's interface for the rest of the package. It is kept apart from `FiniteMDP`
    so that it is not public.

    Attributes
    ----------
    table
        Every outcome.
    action_mask, initial
        As in `FiniteMDP`.
    terminal
        For each state, whether every outcome ends the episode in place, with no reward.
    grid
        The grid whose cells are the states, or None.
    """

    table: Table
    action_mask: Bools
    initial: Floats
    terminal: Bools
    grid: Grid | None

    def __post_init__(self) -> None:
        for array in (*self.table, self.action_mask, self.initial):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the cached properties out of a pickle."""
        return SparseForm, (self.table, self.action_mask, self.initial, self.terminal, self.grid)

    @property
    def has_durations(self) -> bool:
        """Whether the model is semi-Markov."""
        return len(self.table.duration) > 0

    @cached_property
    def rewards(self) -> Floats:
        """The expected reward of each (state, action), and 0 where it is forbidden."""
        table = self.table
        mask = self.action_mask
        rewards = np.zeros(mask.shape)
        starts = table.offsets[:-1][mask.ravel()]
        rewards[mask] = np.add.reduceat(table.probability * table.reward, starts)
        rewards.flags.writeable = False
        return rewards

    @cached_property
    def onward(self) -> Matrix:
        """The (pairs, states) matrix of the outcomes that do not terminate."""
        table = self.table
        probability = np.where(table.terminated, 0.0, table.probability)
        shape = (self.action_mask.size, len(self.action_mask))
        matrix = sp.csr_array((probability, table.next_state, table.offsets), shape, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def starts(self) -> tuple[Ints, Floats]:
        """The possible start states, and their cumulative probabilities."""
        states = np.flatnonzero(self.initial)
        cumulative = self.initial[states].cumsum()
        return states, cumulative / cumulative[-1]

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for models with the same outcomes."""
        digest = hashlib.sha256()
        for column in self.table:
            digest.update(column.data)
        return digest.hexdigest()

    @cached_property
    def memory_views(self) -> tuple[Any, ...]:
        """The table's columns as memory views, from which Python reads single numbers quickest."""
        return tuple(column.data for column in self.table)

    @cached_property
    def info_masks(self) -> Array:
        """The action mask in the type that ``Discrete.sample`` takes."""
        return self.action_mask.view(np.int8)

    def start_value(self, values: Floats) -> float:
        """Return the mean over the start states, whatever the other states' values, even ±inf."""
        states, _ = self.starts
        return float(self.initial[states] @ values[states])

    def draw_start(self, uniform: float) -> int:
        """Return the start state that a uniform random number selects."""
        states, cumulative = self.starts
        return int(states[cumulative.searchsorted(uniform, side="right")])
