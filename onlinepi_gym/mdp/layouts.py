"""Choosing among the orders of axes that fit the shape of a transition array."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..support.types import Array, Bools
from .entries import LAYOUTS, Layout
from .table import ROW_TOLERANCE, Draft, Table, build_table

# Probabilities that differ by less than this share are equal but for single-precision round-off.
_SAME_PROBABILITY = 1e-6


def choose_layout(drafts: dict[Layout, Draft]) -> Layout:
    """Return the layout that gives a valid model. `drafts` holds the array as each one reads it.

    Raises
    ------
    ValueError
        If none does, or if two give different models.
    """
    if len(drafts) == 1:
        return next(iter(drafts))
    tables = {}
    faults = {}
    for layout, draft in drafts.items():
        try:
            tables[layout] = build_table(draft)
        except ValueError as error:
            faults[layout] = str(error)
    if not tables:
        nearest = min(drafts, key=lambda layout: _count_bad_rows(drafts[layout]))
        raise ValueError(
            f"{faults[nearest]} No order of the axes gives a valid model, and {_options([nearest])}"
            " comes nearest. If transitions is in another order, pass axes."
        )
    chosen, *others = tables
    non_terminal = ~_terminal(drafts[chosen])
    if not all(_are_same(tables[chosen], tables[other], non_terminal) for other in others):
        raise ValueError(
            "The order of the axes of transitions is ambiguous: more than one gives a valid model, "
            f"and the models differ. Pass one of: {_options(tables)}."
        )
    _warn_if_only_zero_rows_decide(
        chosen, tables[chosen], {layout: drafts[layout] for layout in faults}
    )
    return chosen


def _warn_if_only_zero_rows_decide(
    chosen: Layout, chosen_table: Table, refused: dict[Layout, Draft]
) -> None:
    """Warn if another model would be valid, had its rows of zeros been marked as forbidden."""
    for layout, draft in refused.items():
        has_outcomes = _row_sums(draft) != 0
        try:
            table = build_table(replace(draft, allowed=draft.allowed & has_outcomes))
        except ValueError:
            continue
        if not _are_same(chosen_table, table, ~_terminal(draft)):
            warnings.warn(
                f"transitions is read with {_options([chosen])}. It also fits {_options([layout])}"
                ", if its rows of zeros are forbidden actions; for that, pass axes and "
                "action_mask. Passing axes silences this warning.",
                stacklevel=5,
            )
            return


def _are_same(first: Table, second: Table, non_terminal: Bools) -> bool:
    """Say whether two tables have the same outcomes in the `non_terminal` states."""
    first_exact, first_probability = _sorted_outcomes(first, non_terminal)
    second_exact, second_probability = _sorted_outcomes(second, non_terminal)
    if not all(map(np.array_equal, first_exact, second_exact, strict=False)):
        return False
    return np.allclose(first_probability, second_probability, rtol=_SAME_PROBABILITY, atol=0)


def _sorted_outcomes(table: Table, non_terminal: Bools) -> tuple[list[Array], Array]:
    """Return the columns that must match exactly, and the probabilities, by pair and next state."""
    pair = table.pairs()
    n_actions = (len(table.offsets) - 1) // len(non_terminal)
    order = np.lexsort((table.next_state, pair))
    order = order[non_terminal[pair[order] // n_actions]]
    columns = [pair, table.next_state, table.reward]
    if len(table.duration):
        columns.append(table.duration)
    return [column[order] for column in columns], table.probability[order]


def _count_bad_rows(draft: Draft) -> tuple[int, int]:
    """Count the rows in use whose sum is neither 0 nor 1, and then those whose sum is 0."""
    sums = _row_sums(draft)[draft.allowed & ~_terminal(draft)[:, None]]
    is_empty = sums == 0
    is_whole = np.abs(sums - 1) <= ROW_TOLERANCE
    return int(np.count_nonzero(~is_empty & ~is_whole)), int(np.count_nonzero(is_empty))


def _row_sums(draft: Draft) -> Array:
    sums = np.bincount(draft.pair, draft.probability, minlength=draft.allowed.size)
    return sums.reshape(draft.allowed.shape)


def _terminal(draft: Draft) -> Bools:
    assert draft.terminal is not None
    return draft.terminal


def _options(layouts: Iterable[Layout]) -> str:
    return "; ".join(f"axes={','.join(layout)!r} ({LAYOUTS[layout]})" for layout in layouts)
