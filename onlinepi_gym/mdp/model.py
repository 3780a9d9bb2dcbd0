"""`FiniteMDP`: the finite discounted problem of the paper's section 1."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..support.checks import discount
from ..support.types import Array, Env, PathLike
from ..support.wrappers import core_of
from .arrays import Options, read_arrays, read_pairs, write_arrays
from .base import ModelBase, sparse_form, with_gamma
from .csv_model import read_csv, write_csv
from .display import model_html
from .npz import read_npz, write_npz
from .outcomes import read_function, read_outcomes
from .toy_text import check_spaces, read_env, table_objection
from .transforms import largest_discount, to_draft, without_durations


class FiniteMDP(ModelBase):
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
        terminal_values: Any = None,
        state_labels: Sequence[Hashable] | None = None,
        action_labels: Sequence[Hashable] | None = None,
        durations: Any = None,
    ) -> Self:
        """Build a model from p_xy(u) and the rewards or costs, dense or sparse.

        Parameters
        ----------
        transitions
            A three-way array, a list with a sparse matrix for each action, or one sparse matrix
            with a row for each state and action.
        rewards, costs
            One of the two: by state, by (state, action), or by outcome in the layout of
            `transitions`. A reward of −inf or a cost of inf forbids the action.
        gamma
            The discount factor.
        axes
            The order of ``state``, ``action`` and ``next`` in `transitions`, such as
            ``"action,state,next"``. By default it is inferred from the shape and the rows' sums,
            and it is needed only when two orders give valid models that differ. In the order
            ``"next,state,action"`` a row of zeros forbids the action.
        action_mask
            True where an action is allowed, by (state, action).
        initial
            The start distribution. The default is uniform over the non-terminal states.
        terminal
            A mask, or a list of state numbers or labels. Entering such a state ends the episode,
            and its value is 0. Its own rewards or costs are not paid, and a warning says so.
            Whole numbers are labels only if they cannot all be state numbers.
        terminal_values
            What terminal states are worth: a number for each state, with 0 for the others, or a
            dict by state number or label. They are costs if the model is in `costs`. Where the
            value is not 0, the episode ends one step after entering, and that step pays it.
        state_labels, action_labels
            Names for display.
        durations
            For a semi-Markov model, the time that a step takes, in any form that `rewards` may
            have. The reward comes at its beginning, and `gamma` discounts one unit of time.
        """
        options = Options(gamma, initial, terminal, terminal_values, state_labels, action_labels)
        return cls(read_arrays(transitions, rewards, costs, axes, action_mask, durations, options))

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
        terminal_values: Any = None,
        state_labels: Sequence[Hashable] | None = None,
        action_labels: Sequence[Hashable] | None = None,
    ) -> Self:
        """Build a model from QuantEcon's state-action-pair form.

        Row i of `transitions` (dense or sparse) and entry i of `rewards` or `costs` belong to
        ``(state_indices[i], action_indices[i])``. The rows come in any order, and a pair with no
        row is forbidden. The other arguments are those of `from_arrays`.
        """
        options = Options(gamma, initial, terminal, terminal_values, state_labels, action_labels)
        return cls(read_pairs(state_indices, action_indices, transitions, rewards, costs, options))

    @classmethod
    def from_outcomes(cls, P: Any, *, gamma: float, initial: Any = None) -> Self:
        """Build a model from ``P[state][action] = [(p, next state, reward, terminated), ...]``.

        An action that is missing, or has an empty list, is forbidden in that state. In a
        semi-Markov model each outcome has its duration as a fifth item.
        """
        return cls(replace(read_outcomes(P), gamma=gamma, initial=initial))

    @classmethod
    def from_env(cls, env: Env, *, gamma: float) -> FiniteMDP:
        """Read the table ``P`` of a toy-text env or a `FiniteMDPEnv`.

        Raises
        ------
        ValueError
            If there is no table, or a wrapper or an option makes the env differ from it.
        """
        if isinstance(env, str):
            raise TypeError(f"from_env takes an env, not its id: use gymnasium.make({env!r}).")
        if objection := table_objection(env):
            raise ValueError(f"The env's model cannot be read: {objection}.")
        own = getattr(core_of(env), "mdp", None)
        if isinstance(own, FiniteMDP):
            check_spaces(own.action_mask.shape, env)
            return with_gamma(own, gamma)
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
            `terminated` as an optional fourth item, and a semi-Markov duration as a fifth.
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
            Columns with unknown titles are then read by position, with a warning.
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
        path = Path(path)
        draft = to_draft(self)
        if not _is_csv(path):
            return write_npz(path, draft)
        non_terminal = np.where(sparse_form(self).terminal, 0.0, 1.0)
        if np.array_equal(self.initial, non_terminal / max(non_terminal.sum(), 1)):
            draft.initial = None  # The default needs no line for each state.
        return write_csv(path, draft)

    def to_arrays(self, axes: str = "state,action,next", sparse: bool = False) -> tuple[Any, Array]:
        """Return (P, R) for another solver, which then finds the same values.

        If anything terminates, one absorbing state is appended. A forbidden action is a copy of
        the state's first allowed one, since not every solver can forbid actions. A duration
        becomes a probability of terminating.

        Returns
        -------
        P
            A dense array in the order `axes`. With `sparse`, a list of CSR matrices for
            ``"action,state,next"``, and for ``"state,action,next"`` one CSR matrix whose row
            ``state * n_actions + action`` belongs to that pair.
        R
            The expected rewards, by (state, action).
        """
        if largest_discount(self) > self.gamma:
            raise ValueError(
                "A duration is below 1, so no ordinary model with this gamma has the same values. "
                "Measure time in a smaller unit."
            )
        table = sparse_form(without_durations(self, self.gamma)).table
        rewards = sparse_form(self).rewards
        return write_arrays(table, self.action_mask, rewards, axes, sparse)

    def __repr__(self) -> str:
        return (
            f"FiniteMDP({self.n_states} states, {self.n_actions} actions, "
            f"{len(sparse_form(self).table.reward)} outcomes, gamma={self.gamma}, "
            f"in {'costs' if self.in_costs else 'rewards'})"
        )

    def _repr_html_(self) -> str:
        return model_html(self)


def is_model_file(name: str) -> bool:
    """Say whether `name` ends like a file that `FiniteMDP.load` reads."""
    return Path(name).suffix.lower() in (".csv", ".npz")


def _is_csv(path: Path) -> bool:
    if not is_model_file(path.name):
        raise ValueError(f"{path} is not a model file: its name must end in .csv or .npz.")
    return path.suffix.lower() == ".csv"
