"""Models from lists of outcomes: toy-text tables, and functions of a state and an action."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from ..support.checks import index_array
from ..support.limits import enforce
from .table import Draft, empty_mask


class OutcomeRows:
    """Outcomes collected one at a time, compactly."""

    def __init__(self) -> None:
        self._numbers = array("d")  # Six for each outcome, in the order of the arguments of `add`.
        self._durations = array("d")

    def add(
        self,
        state: int,
        action: int,
        probability: Any,
        next_state: Any,
        amount: Any,
        terminated: Any,
        *duration: Any,
    ) -> None:
        if terminated not in (True, False):
            raise TypeError(f"terminated is {terminated!r}")
        is_first = not self._numbers
        is_consistent = is_first or bool(duration) == bool(self._durations)
        if len(duration) > 1 or not is_consistent:
            raise ValueError(
                "either all outcomes have a duration as a fifth and last item, or none has"
            )
        self._durations.extend(duration)
        self._numbers.extend((state, action, probability, next_state, amount, bool(terminated)))

    @property
    def n_bytes(self) -> int:
        return 8 * len(self._numbers)

    def draft(self, n_states: int, n_actions: int) -> Draft:
        """Return the outcomes as a draft in which a pair is allowed if it has any."""
        columns = np.frombuffer(self._numbers).reshape(-1, 6).T
        state, action, probability, next_state, amount, terminated = columns
        allowed = empty_mask(n_states, n_actions)
        pair = (state * n_actions + action).astype(np.int64)
        allowed.flat[pair] = True
        duration = np.array(self._durations) if self._durations else None
        return Draft(
            allowed, pair, probability, next_state, amount, terminated != 0, duration=duration
        )


def read_outcomes(table: Any, n_actions: int = 0, start: tuple[int, int] = (0, 0)) -> Draft:
    """Read ``table[state][action] = [(probability, next state, reward, terminated), ...]``.

    `start` holds the numbers of the first state and the first action.
    """
    rows = OutcomeRows()
    first_state, first_action = start
    states = _numbered("The states of P", table, first_state, dense=True)
    for state, actions in states:
        for action, outcomes in _numbered(f"The actions of state {state}", actions, first_action):
            n_actions = max(n_actions, action + 1)
            try:
                for probability, next_state, reward, terminated, *duration in outcomes:
                    rows.add(
                        state,
                        action,
                        probability,
                        next_state - first_state,
                        reward,
                        terminated,
                        *duration,
                    )
            except (TypeError, ValueError) as error:
                raise _malformed(state, action, error) from None
    return rows.draft(len(states), n_actions)


def read_function(
    outcomes: Callable[[Any, Any], Iterable[Any]],
    start: Mapping[Any, float] | Iterable[Any],
    actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
) -> Draft:
    """Enumerate what is reachable from `start`; see `FiniteMDP.from_function`."""
    if isinstance(start, str | tuple) or not isinstance(start, Iterable):
        raise TypeError(
            f"start must be a list of states or a dict of their probabilities, not {start!r}. "
            f"For one start state, pass [{start!r}]."
        )
    states = {state: index for index, state in enumerate(dict.fromkeys(start))}
    weights = list(start.values()) if isinstance(start, Mapping) else None
    fixed_actions = () if callable(actions) else tuple(actions)
    action_numbers: dict[Hashable, int] = {
        action: number for number, action in enumerate(dict.fromkeys(fixed_actions))
    }
    n_starts = len(states)
    queue = list(states)
    non_terminal = set(states)  # The start states, and those reached without terminating.
    rows = OutcomeRows()
    for state in queue:  # The queue grows as states are reached.
        for action in dict.fromkeys(actions(state) if callable(actions) else fixed_actions):
            number = action_numbers.setdefault(action, len(action_numbers))
            for outcome in outcomes(state, action):
                try:
                    if len(outcome) == 3:
                        outcome = (*outcome, False)
                    probability, reached, amount, terminated, *duration = outcome
                    # An outcome of probability 0 is dropped later, and must not add a state.
                    index = states.setdefault(reached, len(states)) if probability else 0
                    rows.add(
                        states[state], number, probability, index, amount, terminated, *duration
                    )
                except (TypeError, ValueError) as error:
                    raise _malformed(state, action, error) from None
                if probability and not terminated and reached not in non_terminal:
                    non_terminal.add(reached)
                    queue.append(reached)
                enforce("enumerated_states", len(states), "The states reachable from the start")
                enforce("unpacked_bytes", rows.n_bytes, "The bytes of the outcomes")
    draft = rows.draft(len(states), len(action_numbers))
    draft.initial = np.zeros(len(states))
    draft.initial[:n_starts] = 1 / n_starts if weights is None else weights
    draft.terminal = np.array([state not in non_terminal for state in states])
    draft.state_labels = list(states)
    draft.action_labels = list(action_numbers)
    draft.by_label = True
    return draft


def _numbered(name: str, items: Any, start: int, dense: bool = False) -> list[tuple[int, Any]]:
    """List a dict's or a sequence's items by index. With `dense`, no index may be missing."""
    if isinstance(items, Mapping):
        keys = index_array(name, list(items), len(items) if dense else 2**31, start)
        return list(zip(keys.tolist(), items.values(), strict=True))
    if not isinstance(items, Iterable):
        raise ValueError(f"{name} must be a dict or a list, not {type(items).__name__}.")
    return list(enumerate(items))


def _malformed(state: Any, action: Any, error: Exception) -> ValueError:
    return ValueError(
        f"At state {state!r}, action {action!r}: the outcomes must be a list of (probability, "
        f"next state, reward, terminated), but {error}."
    )
