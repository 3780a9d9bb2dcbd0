"""The arguments `terminal` and `terminal_values`: where an episode ends, and what that pays."""

import numbers
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..support.checks import index_array, number_array, unknown
from ..support.types import Bools, Floats, Ints
from .table import Draft, plain_label, start_distribution

Labels = Sequence[Hashable]


class Terminals(NamedTuple):
    """For each state: whether it is terminal, its value, and whether the caller gave that value."""

    mask: Bools
    values: Floats
    has_value: Bools


def read_terminals(terminal: Any, terminal_values: Any, labels: Labels) -> Terminals:
    """Read both arguments. `labels` are the model's state labels, already checked."""
    mask = np.zeros(len(labels), dtype=bool)
    by_label = False
    if terminal is not None:
        items = _as_list(terminal, labels)
        if _is_mask(items, labels):
            mask = np.array(items, dtype=bool)
        else:
            by_label = not _are_numbers(items, labels)
            mask[_find_states("terminal", items, labels, by_label)] = True

    values, has_value = read_values(terminal_values, labels, by_label)
    if not np.isfinite(values).all():
        bad = values[~np.isfinite(values)][0]
        raise ValueError(f"terminal_values holds {bad}, and each value must be finite.")
    misplaced = np.flatnonzero((values != 0) & ~mask)
    if len(misplaced):
        state = int(misplaced[0])
        raise ValueError(
            f"terminal_values gives {values[state]:g} to {_describe(state, labels)}, which is not "
            "terminal. Add the state to terminal, or give it 0."
        )
    return Terminals(mask, values, has_value)


def read_values(given: Any, labels: Labels, by_label: bool = False) -> tuple[Floats, Bools]:
    """Read `terminal_values`. Return each state's value, and whether the caller gave it."""
    values = np.zeros(len(labels))
    has_value = np.zeros(len(labels), dtype=bool)
    if isinstance(given, Mapping):
        keys = [plain_label(key) for key in given]
        by_label = by_label or not _are_numbers(keys, labels)
        states = _find_states("terminal_values", keys, labels, by_label)
        values[states] = _checked_values(list(given.values()), len(keys))
        has_value[states] = True
    elif given is not None:
        values[:] = _checked_values(given, len(labels))
        has_value[:] = True
    return values, has_value


def warn_of_unpaid(draft: Draft, terminals: Terminals, has_amount: Bools) -> None:
    """Warn of terminal states that have a reward or cost of their own, and no terminal value."""
    unpaid = np.flatnonzero(has_amount & terminals.mask & ~terminals.has_value)
    if not len(unpaid):
        return
    name = "costs" if draft.in_costs else "rewards"
    where = draft.name_state(int(unpaid[0]))
    if len(unpaid) > 1:
        where += f" and {len(unpaid) - 1} more"
    warnings.warn(
        f"The {name} given for terminal states ({where}) are not paid, because the episode ends "
        "on entering such a state. To have them paid once, pass them as terminal_values. If they "
        "are not meant to be paid, set them to 0.",
        stacklevel=4,
    )


def with_terminal_values(draft: Draft, terminals: Terminals) -> Draft:
    """Give each terminal state whose value is not 0 a last step, which pays that value.

    Adding the discounted value to the reward for entering the state would save that step, but it
    would be wrong under any other discount, and for an episode that starts there.
    """
    pays = terminals.values != 0
    if not pays.any():
        return draft
    n_actions = draft.allowed.shape[1]
    allowed = draft.allowed.copy()
    allowed[pays & ~allowed.any(axis=1)] = True
    last_pairs = np.flatnonzero(allowed & pays[:, None])
    last_states = last_pairs // n_actions
    ones = np.ones(len(last_pairs))
    kept = draft.select(~pays[draft.pair // n_actions])
    return replace(
        draft,
        allowed=allowed,
        pair=np.concatenate([kept.pair, last_pairs]),
        probability=np.concatenate([kept.probability, ones]),
        next_state=np.concatenate([kept.next_state, last_states]),
        amount=np.concatenate([kept.amount, terminals.values[last_states]]),
        terminated=np.concatenate([kept.terminated, ones.astype(bool)]),
        duration=None if kept.duration is None else np.concatenate([kept.duration, ones]),
        initial=start_distribution(draft, terminals.mask),
        terminal=terminals.mask & ~pays,
    )


def _as_list(terminal: Any, labels: Labels) -> list[Any]:
    """Return the items of `terminal`, which may also be a single state."""
    if isinstance(terminal, Mapping):
        raise ValueError(
            "terminal must be a mask or a list of states, not a dict. Pass the states' values as "
            "terminal_values."
        )
    if isinstance(terminal, np.ndarray):
        terminal = terminal.tolist()
    if isinstance(terminal, str) or not isinstance(terminal, Iterable):
        return [plain_label(terminal)]
    items = [plain_label(item) for item in terminal]
    may_be_one_label = isinstance(terminal, tuple) and not isinstance(labels, range)
    if may_be_one_label and tuple(items) in labels:
        if not _are_numbers(items, labels):
            return [tuple(items)]
        warnings.warn(
            f"terminal={terminal!r} is read as several states. For the one state with that label, "
            f"pass [{terminal!r}].",
            stacklevel=5,
        )
    return items


def _is_mask(items: list[Any], labels: Labels) -> bool:
    """Say whether `items` has a 0 or 1 for each state. Refuse booleans of any other shape."""
    if len(items) == len(labels) and all(item in (0, 1) for item in items):
        return True
    if _are_numbers(items, labels) and np.array(items).dtype == bool:
        raise ValueError(
            f"terminal has shape {np.shape(items)}, and there are {len(labels)} states."
        )
    return False


def _are_numbers(items: list[Any], labels: Labels) -> bool:
    """Say whether `items` can be read as state numbers. Text or a tuple that is a label cannot."""
    try:
        index_array("states", items, len(labels))
    except ValueError:
        return False
    others = {item for item in items if not isinstance(item, numbers.Real)}
    return not others or others.isdisjoint(labels)


def _find_states(name: str, items: list[Any], labels: Labels, by_label: bool) -> Ints:
    """Return the numbers of the states that `items` names, by label or by number."""
    if isinstance(labels, range):
        texts = [item for item in items if isinstance(item, str)]
        if by_label and texts:
            raise ValueError(f"{name} holds {texts[0]!r}, but no state_labels were given.")
        return index_array(name, items, len(labels)).ravel()
    state_of = {label: state for state, label in enumerate(labels)}
    if not by_label:
        states = index_array(name, items, len(labels)).ravel()
        _warn_if_also_labels(name, states.tolist(), state_of)
        return states
    has_number_labels = any(isinstance(label, numbers.Real) for label in labels)
    found = []
    for item in items:
        if item in state_of:
            found.append(state_of[item])
        elif not has_number_labels and isinstance(item, int) and 0 <= item < len(labels):
            found.append(item)
        else:
            raise ValueError(
                f"{unknown(f'state in {name}:', item, map(str, labels[:10_000]))} Give labels, or "
                f"state numbers from 0 to {len(labels) - 1}."
            )
    return np.array(found, dtype=np.int64)


def _warn_if_also_labels(name: str, states: list[int], state_of: dict[Hashable, int]) -> None:
    """Warn if state numbers, read as labels, would have named other states."""
    if not all(state in state_of for state in states):
        return
    as_labels = [state_of[state] for state in states]
    if as_labels != states:
        warnings.warn(
            f"{name} is read as state numbers, counted from 0, though these are also the labels "
            "of other states. To leave no doubt, pass an array with an entry for each state.",
            stacklevel=6,
        )


def _checked_values(given: Any, count: int) -> Floats:
    values = number_array("terminal_values", given)
    if values.shape != (count,):
        raise ValueError(
            "terminal_values must hold one number for each state, or be a dict from "
            f"states to numbers. Its shape is {values.shape}, not ({count},)."
        )
    return values


def _describe(state: int, labels: Labels) -> str:
    return f"state {state}" if isinstance(labels, range) else f"state {state} ({labels[state]!r})"
