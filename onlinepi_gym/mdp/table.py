"""The sparse form of a model, and the one validation that every model passes on the way in."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..support.checks import number_array
from ..support.limits import enforce
from ..support.types import Array, Bools, Floats, Ints
from .grid import Cells

# How far the probabilities of a pair may sum from 1. Single precision, or a truncated Poisson
# distribution, gives an error of about 4e-7.
ROW_TOLERANCE = 1e-5
_ROUND_OFF = 1e-12


class Table(NamedTuple):
    """Every outcome of a model, in read-only arrays.

    The outcomes of (state, action) are ``offsets[pair]:offsets[pair + 1]``, where
    ``pair = state * n_actions + action``. A forbidden action has none. `duration` is empty unless
    the model is semi-Markov.
    """

    offsets: Ints
    probability: Floats
    next_state: Ints
    reward: Floats
    terminated: Bools
    duration: Floats

    def pairs(self) -> Ints:
        """Return the pair that each outcome belongs to."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def outcomes(self, pair: int) -> list[tuple[float, int, float, bool]]:
        """Return one pair's outcomes in toy-text form."""
        outcomes = slice(self.offsets[pair], self.offsets[pair + 1])
        columns = (self.probability, self.next_state, self.reward, self.terminated)
        return list(zip(*(column[outcomes].tolist() for column in columns), strict=True))


@dataclass
class Draft:
    """A model as an importer read it: outcomes in any order, and nothing checked yet.

    `allowed` is the (states, actions) mask; outcomes of other pairs are ignored. `amount` holds
    costs if `in_costs`, else rewards.

    Two fields shape the error messages. With `by_label` they name states and actions by label
    only. `locate` returns a prefix, such as "line 7, ", that says where an outcome is in a file.
    """

    allowed: Bools
    pair: Ints
    probability: Array
    next_state: Array
    amount: Array
    terminated: Bools
    in_costs: bool = False
    duration: Array | None = None
    gamma: float | None = None
    initial: Any = None
    terminal: Bools | None = None
    state_labels: Sequence[Hashable] | None = None
    action_labels: Sequence[Hashable] | None = None
    by_label: bool = False
    locate: Callable[[int], str] = lambda outcome: ""

    def select(self, outcomes: Array) -> Draft:
        """Return the draft with these outcomes, which may repeat."""
        names = ("pair", "probability", "next_state", "amount", "terminated", "duration")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: c[outcomes] for name, c in columns.items() if c is not None})

    def name_state(self, state: int) -> str:
        return self._name(("state", state, self.state_labels))

    def name_outcome(self, outcome: int) -> str:
        return self.locate(outcome) + self.name_pair(int(self.pair[outcome]))

    def name_pair(self, pair: int) -> str:
        state, action = divmod(pair, self.allowed.shape[1])
        return self._name(
            ("state", state, self.state_labels), ("action", action, self.action_labels)
        )

    def _name(self, *parts: tuple[str, int, Sequence[Hashable] | None]) -> str:
        """Describe a state or a pair. Each part is ("state" or "action", its index, the labels)."""
        with_labels = []
        with_numbers = []
        custom_labels = []
        for kind, index, labels in parts:
            label = index if labels is None else labels[index]
            with_labels.append(f"{kind} {label!r}")
            with_numbers.append(f"{kind} {index}")
            if label != index:
                custom_labels.append(repr(label))
        if self.by_label:
            return ", ".join(with_labels)
        numbers = ", ".join(with_numbers)
        return f"{numbers} ({', '.join(custom_labels)})" if custom_labels else numbers


def empty_mask(n_states: int, n_actions: int) -> Bools:
    """Return an all-false (states, actions) mask, if a model of that size is within the limits."""
    if n_states < 1 or n_actions < 1:
        raise ValueError(
            f"A model needs a state and an action; this has {n_states} states and "
            f"{n_actions} actions."
        )
    subject = f"The bytes that index {n_states:,} states by {n_actions:,} actions"
    enforce("unpacked_bytes", 8 * n_states * n_actions, subject)
    return np.zeros((n_states, n_actions), dtype=bool)


def executed_pairs(mask: Bools) -> Ints:
    """Map each allowed pair to itself, and each forbidden one to its state's first allowed pair."""
    n_states, n_actions = mask.shape
    action = np.where(mask, np.arange(n_actions), mask.argmax(axis=1)[:, None])
    return np.ravel(np.arange(n_states)[:, None] * n_actions + action)


def checked_labels(name: str, labels: Any, count: int) -> Sequence[Hashable]:
    """Return `count` distinct labels. The default is the numbers from 0."""
    if labels is None or (isinstance(labels, range) and labels == range(count)):
        return range(count)
    if isinstance(labels, Cells) and len(labels) == count:
        return labels
    labels = [plain_label(label) for label in labels]
    if len(labels) != count:
        raise ValueError(f"{name} has {len(labels)} entries, and the model needs {count}.")
    if len(set(labels)) != count:
        repeated, _ = Counter(labels).most_common(1)[0]
        raise ValueError(f"{name} holds {repeated!r} more than once.")
    is_default = all(type(label) is int and label == i for i, label in enumerate(labels))
    return range(count) if is_default else tuple(labels)


def build_table(draft: Draft) -> Table:
    """Validate the outcomes, and put them in order with each row summing to 1."""
    n_states, n_actions = draft.allowed.shape
    terminal = np.zeros(n_states, dtype=bool) if draft.terminal is None else draft.terminal
    has_action = np.asarray(draft.allowed.any(axis=1))
    stuck = np.flatnonzero(~has_action & ~terminal)
    if len(stuck):
        raise ValueError(
            f"There is no action in {draft.name_state(int(stuck[0]))}. Allow at least one there, "
            "or mark the state as terminal."
        )
    used_pairs = (draft.allowed & ~terminal[:, None]).ravel()
    used = used_pairs[draft.pair]  # For each outcome, whether it goes into the table.
    _check_outcomes(draft, used)
    used &= draft.probability > 0
    totals = np.bincount(draft.pair[used], draft.probability[used], minlength=len(used_pairs))
    _check_totals(draft, totals, used_pairs)
    totals[np.abs(totals - 1) < 1e-14] = 1  # So that reading a model again changes no bit.

    # Each allowed action of a terminal state gets one outcome: a self-loop with reward 0 that
    # terminates. If the state was given no action, all are allowed.
    terminal_pairs = np.flatnonzero((draft.allowed | ~has_action[:, None]) & terminal[:, None])
    pair = np.concatenate([draft.pair[used], terminal_pairs.astype(draft.pair.dtype)])
    is_sorted = (pair[1:] >= pair[:-1]).all()
    order = slice(None) if is_sorted else np.argsort(pair, kind="stable")

    def column(values: Array, if_terminal: Any, dtype: type[Any]) -> Array:
        """Append the self-loops' entries to `values`, and sort by pair."""
        self_loops = np.broadcast_to(if_terminal, len(terminal_pairs))
        return np.concatenate([values, self_loops], dtype=dtype, casting="unsafe")[order]

    next_state = column(draft.next_state[used], terminal_pairs // n_actions, np.int32)
    amount = column(draft.amount[used], 0, np.float64)
    duration = np.zeros(0)
    if draft.duration is not None:
        duration = column(draft.duration[used], 1, np.float64)
    return Table(
        offsets=np.concatenate([[0], np.bincount(pair, minlength=len(used_pairs)).cumsum()]),
        probability=column(draft.probability[used] / totals[draft.pair[used]], 1, np.float64),
        next_state=next_state,
        reward=0.0 - amount if draft.in_costs else amount,
        terminated=column(draft.terminated[used], True, np.bool_) | terminal[next_state],
        duration=duration,
    )


def start_distribution(draft: Draft, terminal: Bools) -> Floats:
    """Validate the draft's start distribution. The default is uniform over non-terminal states."""
    if draft.initial is None:
        weights = np.ones(len(terminal)) if terminal.all() else (~terminal).astype(float)
        return weights / np.count_nonzero(weights)
    initial = number_array("initial", draft.initial).astype(float)
    if initial.shape != terminal.shape:
        raise ValueError(
            f"initial must hold one probability for each of the {len(terminal)} states; its "
            f"shape is {initial.shape}."
        )
    if not (initial >= 0).all():
        state = int(np.argmin(initial >= 0))
        raise ValueError(
            f"initial gives {draft.name_state(state)} the probability {initial[state]}; it must "
            "not be negative or NaN."
        )
    total = float(initial.sum())
    if abs(total - 1) > ROW_TOLERANCE:
        raise ValueError(f"The start probabilities (initial) sum to {total:.9g}, not 1.")
    return initial if abs(total - 1) < 1e-14 else initial / total


def _check_outcomes(draft: Draft, used: Bools) -> None:
    def refuse(bad: Bools, what: str, values: Array, rule: str) -> None:
        if bad.any():
            outcome = int(np.argmax(bad))
            value = "NaN" if np.isnan(values[outcome]) else f"{values[outcome]:.9g}"
            raise ValueError(f"At {draft.name_outcome(outcome)}: the {what} is {value}; {rule}.")

    probability, next_state = draft.probability, draft.next_state
    valid = np.isfinite(probability) & (probability > -_ROUND_OFF)
    refuse(used & ~valid, "probability", probability, "it must be finite and not negative")
    possible = used & (probability > 0)
    last = len(draft.allowed) - 1
    valid = (next_state >= 0) & (next_state <= last) & (next_state == np.floor(next_state))
    refuse(possible & ~valid, "next state", next_state, f"the states are 0 to {last}")
    what = "cost" if draft.in_costs else "reward"
    refuse(possible & ~np.isfinite(draft.amount), what, draft.amount, "it must be finite")
    if draft.duration is not None:
        valid = np.isfinite(draft.duration) & (draft.duration > 0)
        refuse(possible & ~valid, "duration", draft.duration, "it must be finite and positive")


def _check_totals(draft: Draft, totals: Array, used_pairs: Bools) -> None:
    wrong = np.flatnonzero(used_pairs & (np.abs(totals - 1) > ROW_TOLERANCE))
    if len(wrong):
        pair = int(wrong[0])
        outcomes = np.flatnonzero(draft.pair == pair)
        place = draft.name_outcome(int(outcomes[0])) if len(outcomes) else draft.name_pair(pair)
        message = f"At {place}: the probabilities sum to {totals[pair]:.7g}, not 1."
        if not len(outcomes):
            message += " If the action is not available there, say so with action_mask."
        if len(wrong) > 1:
            message += f" In all, {len(wrong)} rows are wrong."
        raise ValueError(message)


def plain_label(label: Any) -> Any:
    """Turn NumPy's scalars into Python's, and lists into tuples."""
    if isinstance(label, np.generic | np.ndarray):
        label = label.tolist()
    return tuple(map(plain_label, label)) if type(label) in (list, tuple) else label
