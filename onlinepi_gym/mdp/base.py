"""What a model holds, and what the rest of the package derives from it."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..support.checks import discount
from ..support.types import Array, Bools, Floats, Ints, Matrix
from .grid import Cells, Grid
from .table import Draft, Table, build_table, checked_labels, stand_in_pairs, start_distribution


class ModelBase:
    """The private part of `FiniteMDP`, which documents the attributes."""

    n_states: int
    n_actions: int
    gamma: float
    initial: Floats
    action_mask: Bools
    state_labels: Sequence[Hashable]
    action_labels: Sequence[Hashable]
    in_costs: bool
    _table: Table
    _terminal: Bools

    def __init__(self, draft: Draft) -> None:
        if not isinstance(draft, Draft):
            raise TypeError("Build a FiniteMDP with from_arrays, another from_ method, or load.")
        gamma = discount(draft.gamma)
        n_states, n_actions = draft.allowed.shape
        draft.state_labels = checked_labels("state_labels", draft.state_labels, n_states)
        draft.action_labels = checked_labels("action_labels", draft.action_labels, n_actions)
        table = build_table(draft)
        mask = np.diff(table.offsets).reshape(n_states, n_actions) > 0
        terminal = _resting_states(table, n_actions)
        initial = start_distribution(draft, terminal)
        mask.flags.writeable = initial.flags.writeable = False
        vars(self).update(
            n_states=n_states,
            n_actions=n_actions,
            gamma=gamma,
            initial=initial,
            action_mask=mask,
            state_labels=draft.state_labels,
            action_labels=draft.action_labels,
            in_costs=draft.in_costs,
            _table=table,
            _terminal=terminal,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A FiniteMDP is immutable; build a new one to change {name}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(ModelBase, name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for array in (*self._table, self.initial, self.action_mask):
            array.flags.writeable = False

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def _grid(self) -> Grid | None:
        return self.state_labels.grid if isinstance(self.state_labels, Cells) else None

    @cached_property
    def _views(self) -> tuple[Any, ...]:
        """The table as memory views, from which Python reads single numbers quickest."""
        return tuple(column.data for column in self._table)

    @cached_property
    def _info_masks(self) -> Array:
        """The action mask in the type that ``Discrete.sample`` takes."""
        return self.action_mask.view(np.int8)

    @cached_property
    def _rewards(self) -> Floats:
        """The expected reward of each (state, action), and 0 where it is forbidden."""
        table, mask = self._table, self.action_mask
        rewards = np.zeros(mask.shape)
        starts = table.offsets[:-1][mask.ravel()]
        rewards[mask] = np.add.reduceat(table.probability * table.reward, starts)
        rewards.flags.writeable = False
        return rewards

    @cached_property
    def _onward(self) -> Matrix:
        """The (pairs, states) matrix of the outcomes that do not terminate."""
        table = self._table
        entries = (table.probability * ~table.terminated, table.next_state, table.offsets)
        matrix = sp.csr_array(entries, shape=(self.action_mask.size, self.n_states), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _starts(self) -> tuple[Ints, Floats]:
        """The possible start states, and their cumulative probabilities."""
        states = np.flatnonzero(self.initial)
        cumulative = self.initial[states].cumsum()
        return states, cumulative / cumulative[-1]

    @cached_property
    def _digest(self) -> str:
        """A hash that is equal for models with the same outcomes."""
        digest = hashlib.sha256()
        for column in self._table:
            digest.update(column.data)
        return digest.hexdigest()

    def _from_start(self, values: Floats) -> float:
        """Return the mean over the start states, whatever the other states' values, even ±inf."""
        starts = self._starts[0]
        return float(self.initial[starts] @ values[starts])

    def _draw_start(self, chance: float) -> int:
        """Return the start state that the uniform number `chance` selects."""
        states, cumulative = self._starts
        return int(states[cumulative.searchsorted(chance, side="right")])

    def _with_gamma(self, gamma: float) -> Self:
        if discount(gamma) == self.gamma:
            return self
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), gamma=float(gamma))
        vars(twin).pop("_equivalent", None)
        return twin

    def _restricted(self, mask: Bools) -> Self:
        """Return the model with only the actions that `mask` allows too."""
        return type(self)(replace(self._draft(), allowed=self.action_mask & mask))

    def _unmasked(self) -> Self:
        """Return the model in which a forbidden action runs the state's first allowed one."""
        if self.action_mask.all():
            return self
        source, draft = stand_in_pairs(self.action_mask), self._draft()
        starts, lengths = self._table.offsets[source], np.diff(self._table.offsets)[source]
        pair = np.repeat(np.arange(len(source)), lengths)
        draft = draft.select(np.arange(len(pair)) + (starts - lengths.cumsum() + lengths)[pair])
        return type(self)(replace(draft, pair=pair, allowed=np.ones_like(self.action_mask)))

    @property
    def _is_timed(self) -> bool:
        return bool(len(self._table.duration))

    @property
    def _largest_discount(self) -> float:
        return float(self.gamma ** self._table.duration.min()) if self._is_timed else self.gamma

    @property
    def _ordinary(self) -> Self:
        """A model without durations that gives every policy the same values."""
        return self._equivalent if self._is_timed else self

    @cached_property
    def _equivalent(self) -> Self:
        return self._untimed(self._largest_discount)

    def _untimed(self, gamma: float) -> Self:
        """Discount each step by `gamma`, and let it terminate with the rest of its own discount."""
        if not self._is_timed:
            return self
        goes_on = np.minimum(self.gamma**self._table.duration / gamma, 1) if gamma else 1.0
        draft = self._draft().select(np.repeat(np.arange(len(self._table.reward)), 2))
        draft.probability[0::2] *= goes_on
        draft.probability[1::2] *= 1 - goes_on
        draft.terminated[1::2] = True
        return type(self)(replace(draft, duration=None, gamma=gamma))

    def _draft(self) -> Draft:
        table = self._table
        return Draft(
            self.action_mask,
            table.pairs(),
            table.probability,
            table.next_state,
            amount=0.0 - table.reward if self.in_costs else table.reward,
            terminated=table.terminated,
            in_costs=self.in_costs,
            duration=table.duration if self._is_timed else None,
            gamma=self.gamma,
            initial=self.initial,
            state_labels=self.state_labels,
            action_labels=self.action_labels,
        )


def _resting_states(table: Table, n_actions: int) -> Bools:
    """Find the terminal states: those where every outcome ends the episode in place, unpaid."""
    starts = table.offsets[::n_actions]
    state = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    rests = table.terminated & (table.next_state == state) & (table.reward == 0)
    return np.asarray(np.logical_and.reduceat(rests, starts[:-1]))
