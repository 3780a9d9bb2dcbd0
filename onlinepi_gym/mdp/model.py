"""`FiniteMDP`: the finite discounted problem of the paper's section 1."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..support.checks import discount
from ..support.types import Array, Bools, Env, Floats, Ints, Matrix, PathLike
from .arrays import read_arrays, read_pairs, write_arrays
from .csv_model import read_csv, write_csv
from .display import model_html
from .grid import Cells, Grid
from .npz import read_npz, write_npz
from .outcomes import read_function, read_outcomes
from .table import Draft, Table, build_table, checked_labels, stand_in_pairs, start_distribution
from .toy_text import read_env, table_objection


class FiniteMDP:
    """A finite discounted Markov decision problem: sparse, validated and immutable.

    Each allowed (state, action) has a list of outcomes (probability, next state, reward,
    terminated). Build one with a ``from_`` method or with `load`.

    Attributes
    ----------
    n_states, n_actions : int
    gamma : float
        The discount factor, the paper's α.
    initial : ndarray of shape (n_states,)
        The distribution of the start state.
    action_mask : ndarray of shape (n_states, n_actions)
        True where an action is allowed: the paper's U(x).
    state_labels, action_labels : sequence
        Names for display. The default is the numbers from 0.
    in_costs : bool
        Whether the model was given in costs, and so is shown in costs. Inside, and in every
        result's `values`, a cost g is the reward −g.
    """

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

    @classmethod
    def from_arrays(
        cls,
        transitions: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        gamma: float,
        axes: str | None = None,
        action_mask: Any = None,
        initial: Any = None,
        terminal: Any = None,
        state_labels: Sequence[Hashable] | None = None,
        action_labels: Sequence[Hashable] | None = None,
    ) -> Self:
        """Build a model from p_xy(u) and the rewards or costs, dense or sparse.

        Parameters
        ----------
        transitions
            A three-way array, a list of sparse matrices (one an action), or one sparse matrix
            with a row for each state and action.
        rewards, costs
            One of the two: by state, by (state, action), or by outcome in the layout of
            `transitions`. A reward of −inf or a cost of inf forbids the action.
        gamma
            The discount factor.
        axes
            The order of ``state``, ``action`` and ``next`` in `transitions`, such as
            ``"action,state,next"``. It is needed only when the shape leaves it open. In the
            order ``"next,state,action"`` a row of zeros forbids the action.
        action_mask
            True where an action is allowed, by (state, action).
        initial
            The start distribution. The default is uniform over the non-terminal states.
        terminal
            A mask or a list of states. Entering one ends the episode, and its value is 0.
        state_labels, action_labels
            Names for display.
        """
        draft = read_arrays(transitions, rewards, costs, axes, action_mask)
        draft.state_labels, draft.action_labels = state_labels, action_labels
        return cls(replace(draft, gamma=gamma, initial=initial, terminal=terminal))

    @classmethod
    def from_pairs(
        cls,
        state_indices: Any,
        action_indices: Any,
        transitions: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        gamma: float,
        initial: Any = None,
        terminal: Any = None,
        state_labels: Sequence[Hashable] | None = None,
        action_labels: Sequence[Hashable] | None = None,
    ) -> Self:
        """Build a model from QuantEcon's state-action-pair form.

        Row i of `transitions` (dense or sparse) and entry i of `rewards` or `costs` belong to
        ``(state_indices[i], action_indices[i])``. The rows come in any order, and a pair with no
        row is forbidden. The other arguments are those of `from_arrays`.
        """
        draft = read_pairs(state_indices, action_indices, transitions, rewards, costs)
        draft.state_labels, draft.action_labels = state_labels, action_labels
        return cls(replace(draft, gamma=gamma, initial=initial, terminal=terminal))

    @classmethod
    def from_outcomes(cls, P: Any, *, gamma: float, initial: Any = None) -> Self:
        """Build a model from ``P[state][action] = [(p, next state, reward, terminated), ...]``.

        An action that is missing, or has an empty list, is forbidden in that state.
        """
        return cls(replace(read_outcomes(P), gamma=gamma, initial=initial))

    @classmethod
    def from_env(cls, env: Env, *, gamma: float) -> "FiniteMDP":
        """Read the table ``P`` of a toy-text env or a `FiniteMDPEnv`.

        Raises
        ------
        ValueError
            If there is no table, or a wrapper or an option makes it untrue.
        """
        if isinstance(env, str):
            raise TypeError(f"from_env takes an env, not its id: use gymnasium.make({env!r}).")
        if objection := table_objection(env):
            raise ValueError(f"The env's model cannot be read: {objection}.")
        own = getattr(env.unwrapped, "mdp", None)
        if isinstance(own, FiniteMDP):
            return own._with_gamma(gamma)
        return cls(replace(read_env(env), gamma=gamma))

    @classmethod
    def from_function(
        cls,
        outcomes: Callable[[Any, Any], Iterable[Any]],
        *,
        start: Mapping[Any, float] | Iterable[Any],
        actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
        gamma: float,
        in_costs: bool = False,
    ) -> Self:
        """Build a model of all that is reachable from the start states.

        States and actions are any hashable values. They become the labels, numbered in the order
        in which they are met.

        Parameters
        ----------
        outcomes
            ``outcomes(state, action)`` returns or yields (probability, next state, reward), with
            `terminated` as an optional fourth item.
        start
            A list of equally likely start states, or a dict of their probabilities.
        actions
            A list of the actions, or a function that gives those allowed in a state.
        gamma
            The discount factor.
        in_costs
            Whether the third item of an outcome is a cost.
        """
        return cls(replace(read_function(outcomes, start, actions), gamma=gamma, in_costs=in_costs))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        gamma: float | None = None,
        rewards: PathLike | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Read a ``.csv`` or ``.npz`` model.

        Parameters
        ----------
        path
            The file.
        gamma
            A discount to take the place of the file's.
        rewards
            For mdpsolver's form: a second CSV file, with a reward for each state and action.
        encoding
            The encoding of a CSV file that is not Unicode or Windows-1252.
        """
        path = Path(path)
        if _is_csv(path):
            draft = read_csv(path, encoding, None if rewards is None else Path(rewards))
        elif rewards is None and encoding is None:
            draft = read_npz(path)
        else:
            raise ValueError(f"rewards= and encoding= are for CSV files, and {path} is not one.")
        if gamma is not None:
            draft.gamma = discount(gamma)
        if draft.gamma is None:
            raise ValueError(
                f"{path} gives no discount. Add a line such as 'gamma,0.95' above the header, or "
                "pass gamma (--gamma on the command line)."
            )
        try:
            return cls(draft)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write the model as ``.csv`` or ``.npz``. A failure leaves any old file whole."""
        path, draft = Path(path), self._draft()
        if not _is_csv(path):
            return write_npz(path, draft)
        live = ~self._terminal
        if np.array_equal(self.initial, live / max(live.sum(), 1)):
            draft.initial = None  # The default needs no line for each state.
        return write_csv(path, draft)

    def to_arrays(self, axes: str = "state,action,next", sparse: bool = False) -> tuple[Any, Array]:
        """Return (P, R) for another solver, which then finds the same values.

        If anything terminates, one absorbing state is appended. A forbidden action is a copy of
        the state's first allowed one, since not every solver can forbid actions.

        Returns
        -------
        P
            A dense array in the order `axes`. With `sparse`, a list of CSR matrices for
            ``"action,state,next"``, and for ``"state,action,next"`` one CSR matrix whose row
            ``state * n_actions + action`` belongs to that pair.
        R
            The expected rewards, by (state, action).
        """
        return write_arrays(self._table, self.action_mask, self._rewards, axes, sparse)

    def __repr__(self) -> str:
        return (
            f"FiniteMDP({self.n_states} states, {self.n_actions} actions, "
            f"{len(self._table.reward)} outcomes, gamma={self.gamma}, "
            f"in {'costs' if self.in_costs else 'rewards'})"
        )

    def _repr_html_(self) -> str:
        return model_html(
            repr(self), self._table, self.state_labels, self.action_labels, self.in_costs
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A FiniteMDP is immutable; build a new one to change {name}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(FiniteMDP, name)}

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

    def _draw_start(self, chance: float) -> int:
        """Return the start state that the uniform number `chance` selects."""
        states, cumulative = self._starts
        return int(states[cumulative.searchsorted(chance, side="right")])

    def _with_gamma(self, gamma: float) -> "FiniteMDP":
        if discount(gamma) == self.gamma:
            return self
        twin = object.__new__(FiniteMDP)
        vars(twin).update(vars(self), gamma=float(gamma))
        return twin

    def _restricted(self, mask: Bools) -> "FiniteMDP":
        """Return the model with only the actions that `mask` allows too."""
        return FiniteMDP(replace(self._draft(), allowed=self.action_mask & mask))

    def _unmasked(self) -> "FiniteMDP":
        """Return the model in which a forbidden action runs the state's first allowed one."""
        if self.action_mask.all():
            return self
        source, draft = stand_in_pairs(self.action_mask), self._draft()
        starts, lengths = self._table.offsets[source], np.diff(self._table.offsets)[source]
        draft.pair = np.repeat(np.arange(len(source)), lengths)
        outcome = np.arange(len(draft.pair)) + (starts - lengths.cumsum() + lengths)[draft.pair]
        for name in ("probability", "next_state", "amount", "terminated"):
            setattr(draft, name, getattr(draft, name)[outcome])
        return FiniteMDP(replace(draft, allowed=np.ones_like(self.action_mask)))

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
            gamma=self.gamma,
            initial=self.initial,
            state_labels=self.state_labels,
            action_labels=self.action_labels,
        )


def is_model_file(name: str) -> bool:
    """Say whether `name` ends like a file that `FiniteMDP.load` reads."""
    return Path(name).suffix.lower() in (".csv", ".npz")


def _is_csv(path: Path) -> bool:
    if not is_model_file(path.name):
        raise ValueError(f"{path} is not a model file: its name must end in .csv or .npz.")
    return path.suffix.lower() == ".csv"


def _resting_states(table: Table, n_actions: int) -> Bools:
    """Find the terminal states: those where every outcome ends the episode in place, unpaid."""
    starts = table.offsets[::n_actions]
    state = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    rests = table.terminated & (table.next_state == state) & (table.reward == 0)
    return np.asarray(np.logical_and.reduceat(rests, starts[:-1]))
