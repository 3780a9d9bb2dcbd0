"""The CSV model file: settings such as the discount, then a table with a row for each outcome."""

import csv
import difflib
import io
import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ..support.checks import discount
from ..support.files import atomic_write
from ..support.limits import enforce
from ..support.types import Array, Bools, Floats
from .csv_sheet import TRUTH, Setting, Sheet, read_sheet
from .table import ROW_TOLERANCE, Draft, empty_mask

VERSION = 1

# The columns of mdpsolver's two files, in order. Every model file has the first four.
_TRANSITION_COLUMNS = ("state", "action", "next_state", "probability")
_REWARD_COLUMNS = ("state", "action", "reward")

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]00?)?")
# Text that a spreadsheet does not convert: it starts with a letter, and is neither true, false nor
# a date such as "May 3".
_STAYS_TEXT = re.compile(
    r"(?!(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)[^\W\d]",
    re.IGNORECASE,
)


class _LabelNumbers:
    """The states or the actions of a file: numbers in rising order, or names as they come."""

    def __init__(self, cells: Iterable[str], keep_order: bool = False) -> None:
        distinct = list(dict.fromkeys(cells))
        self._are_numbers = all(_INTEGER.fullmatch(cell) for cell in distinct)
        self.labels = list(dict.fromkeys(map(self._label, distinct)))
        if self._are_numbers and not keep_order:
            self.labels.sort()
        self._index = {label: index for index, label in enumerate(self.labels)}

    def find(self, cell: str) -> int | None:
        return self._index.get(self._label(cell))

    def indices(self, cells: list[str]) -> Array:
        index = {cell: self.find(cell) for cell in set(cells)}
        return np.array([index[cell] for cell in cells], dtype=np.int64)

    def _label(self, cell: str) -> int | str:
        match = _INTEGER.fullmatch(cell) if self._are_numbers else None
        return int(match[1]) if match else cell.removeprefix("'")


def read_csv(path: Path, encoding: str | None = None, rewards: Path | None = None) -> Draft:
    """Read a model. `rewards` is a second file with a reward or cost for each pair."""
    positions = () if rewards is None else _TRANSITION_COLUMNS
    sheet = read_sheet(path, encoding, _TRANSITION_COLUMNS, positions)
    _check_version(sheet)
    columns = sheet.columns
    states = _LabelNumbers(columns["state"] + columns["next_state"])
    enforce("enumerated_states", len(states.labels), f"The states in {path}")
    listed = [cell for setting in _settings(sheet, "actions") for cell in setting.values]
    actions = _LabelNumbers(listed + columns["action"], keep_order=bool(listed))
    state = states.indices(columns["state"])
    next_state = states.indices(columns["next_state"])
    allowed = empty_mask(len(states.labels), len(actions.labels))
    pair = state * allowed.shape[1] + actions.indices(columns["action"])
    allowed.flat[pair] = True
    probability = np.array(sheet.number_column("probability"))
    terminated = _terminated(sheet)
    reward_sheet = sheet
    if rewards is not None:
        reward_sheet = read_sheet(rewards, encoding, ("state", "action"), _REWARD_COLUMNS)
    amount_name = _amount_name(reward_sheet)
    defined = np.asarray(allowed.any(axis=1))
    _check_spelling(sheet, states, defined, next_state, terminated)

    amount = np.array(reward_sheet.number_column(amount_name))
    if reward_sheet is not sheet:
        amount = amount[_matching_rows(sheet, reward_sheet, states, actions)]
    return Draft(
        allowed,
        pair,
        probability,
        next_state,
        amount,
        terminated,
        in_costs=amount_name == "cost",
        duration=np.array(sheet.number_column("duration")) if "duration" in columns else None,
        gamma=_discount(sheet),
        initial=_start(sheet, states),
        terminal=~defined,
        state_labels=states.labels,
        action_labels=actions.labels,
        by_label=True,
        locate=lambda outcome: f"line {sheet.lines[outcome]}, ",
    )


def write_csv(path: Path, draft: Draft) -> None:
    """Save a draft of a valid model, as UTF-8 with the byte-order mark that spreadsheets need."""
    states = _cells("state", draft.state_labels)
    actions = _cells("action", draft.action_labels)
    state, action = np.divmod(draft.pair, len(actions))
    amount_name = "cost" if draft.in_costs else "reward"
    columns: dict[str, Iterable[object]] = {
        "state": (states[x] for x in state),
        "action": (actions[u] for u in action),
        "next_state": (states[y] for y in draft.next_state),
        "probability": draft.probability.tolist(),
        amount_name: draft.amount.tolist(),
        "terminated": np.where(draft.terminated, "true", "false"),
    }
    if draft.duration is not None:
        columns["duration"] = draft.duration.tolist()
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8-sig", newline="")
        writer = csv.writer(text)
        writer.writerows([("version", VERSION), ("gamma", draft.gamma), ("actions", *actions)])
        if draft.initial is not None:
            starts = np.flatnonzero(draft.initial)
            writer.writerows(("start", states[x], float(draft.initial[x])) for x in starts)
        writer.writerow(columns.keys())
        writer.writerows(zip(*columns.values(), strict=True))
        text.detach()


def _cells(kind: str, labels: Sequence[Hashable] | None) -> list[str]:
    """Write labels so that a spreadsheet mistakes none for a formula, a number or a date."""
    assert labels is not None
    if all(type(label) is int for label in labels) and (
        kind == "action" or list(labels) == sorted(labels)  # type: ignore[type-var]
    ):
        return list(map(str, labels))
    texts = [str(label).strip() for label in labels]
    if len(set(texts)) < len(texts):
        raise ValueError(f"Two {kind} labels read the same as text. Rename one, or save as .npz.")
    return list(map(spreadsheet_text, texts))


def spreadsheet_text(text: str) -> str:
    """Mark text that a spreadsheet might take for a formula, a number or a date."""
    return text if _STAYS_TEXT.match(text) else f"'{text}"


def _amount_name(sheet: Sheet) -> str:
    names = [name for name in ("reward", "cost") if name in sheet.columns]
    if len(names) != 1:
        cause = "has both" if names else "has neither"
        if not names and "probability" in sheet.columns:
            cause += ". If the rewards are in a second file, pass it as rewards= to FiniteMDP.load"
        raise sheet.error(
            sheet.header_line,
            f"the header needs a column 'reward' or a column 'cost', and {cause}.",
        )
    return names[0]


def _matching_rows(
    sheet: Sheet, reward_sheet: Sheet, states: _LabelNumbers, actions: _LabelNumbers
) -> list[int]:
    """For each outcome in `sheet`, find the row of `reward_sheet` with its state and action."""

    def pairs(source: Sheet) -> list[tuple[int | None, int | None]]:
        cells = zip(source.columns["state"], source.columns["action"], strict=True)
        return [(states.find(state), actions.find(action)) for state, action in cells]

    if "reward" in sheet.columns or "cost" in sheet.columns:
        cause = f"this file has rewards, and so has {reward_sheet.path}."
        raise sheet.error(sheet.header_line, cause)
    outcomes = pairs(sheet)
    known = set(outcomes)
    rows = {}
    for row, pair in enumerate(pairs(reward_sheet)):
        if pair not in known or pair in rows:
            cause = "come twice" if pair in rows else f"are not in {sheet.path}"
            raise reward_sheet.error(reward_sheet.lines[row], f"this state and action {cause}.")
        rows[pair] = row
    for line, pair in zip(sheet.lines, outcomes, strict=True):
        if pair not in rows:
            raise sheet.error(line, f"this state and action have no row in {reward_sheet.path}.")
    return [rows[pair] for pair in outcomes]


def _terminated(sheet: Sheet) -> Bools:
    cells = sheet.columns.get("terminated", [""] * len(sheet.lines))
    for line, cell in zip(sheet.lines, cells, strict=True):
        if cell.lower() not in TRUTH:
            raise sheet.error(line, f"terminated must be true or false, not {cell!r}.")
    return np.array([TRUTH[cell.lower()] for cell in cells])


def _check_spelling(
    sheet: Sheet, states: _LabelNumbers, defined: Bools, next_state: Array, terminated: Bools
) -> None:
    """Report a state that is likely a typo.

    Either it is reached but has no rows, or it is never reached and differs only in case or
    spacing from a state that is.
    """
    undefined = np.flatnonzero(~defined[next_state] & ~terminated)
    if len(undefined):
        cell = sheet.columns["next_state"][undefined[0]]
        raise sheet.error(
            sheet.lines[undefined[0]],
            f"the state {cell!r} is reached but never defined, which is likely a typo."
            f"{_suggestion(cell, sheet)} If the episode ends there, set terminated to true.",
        )
    reached = {states.labels[state] for state in set(next_state.tolist())}
    by_spelling = {_ignore_case_and_spacing(label): label for label in reached}
    for state, label in enumerate(states.labels):
        similar = by_spelling.get(_ignore_case_and_spacing(label))
        if label not in reached and similar is not None:
            row = states.indices(sheet.columns["state"]).tolist().index(state)
            raise sheet.error(
                sheet.lines[row],
                f"the state {label!r} is never reached, and is likely a typo for {similar!r}.",
            )


def _ignore_case_and_spacing(label: int | str) -> str:
    return " ".join(str(label).lower().split())


def _suggestion(cell: str, sheet: Sheet) -> str:
    names = {name.lower(): name for name in islice(dict.fromkeys(sheet.columns["state"]), 10_000)}
    near = difflib.get_close_matches(cell.lower(), names, 1)
    return f" Did you mean {names[near[0]]!r}?" if near else ""


def _settings(sheet: Sheet, name: str) -> list[Setting]:
    return [setting for setting in sheet.settings if setting.name == name]


def _single_setting(sheet: Sheet, name: str) -> Setting | None:
    """Return a setting that may be given only once and with one value, or None if it is absent."""
    found = _settings(sheet, name)
    if not found:
        return None
    if len(found) > 1 or len(found[0].values) != 1:
        raise sheet.error(found[-1].line, f"{name} must be given once, with one value.")
    return found[0]


def _check_version(sheet: Sheet) -> None:
    setting = _single_setting(sheet, "version")
    if setting is None:
        return
    version = setting.values[0]
    if re.fullmatch(r"[2-9]|\d\d+", version):
        raise sheet.error(
            setting.line,
            f"the format version is {version}, and this release reads up to version {VERSION}. "
            "If a newer release wrote it, upgrade onlinepi_gym.",
        )


def _discount(sheet: Sheet) -> float | None:
    setting = _single_setting(sheet, "gamma")
    if setting is None:
        return None
    gamma = sheet.number(setting.line, "discount", setting.values[0], is_probability=True)
    try:
        return discount(gamma)
    except ValueError as error:
        raise sheet.error(setting.line, str(error)) from None


def _start(sheet: Sheet, states: _LabelNumbers) -> Floats | None:
    """Return the start distribution that the ``start`` lines give, or None if there are none."""
    starts = _settings(sheet, "start")
    if not starts:
        return None
    initial = np.zeros(len(states.labels))
    for line, _, cells in starts:
        if len(cells) not in (1, 2) or len(cells) != len(starts[0].values):
            raise sheet.error(
                line, "a start line names one state; either all give a probability or none does."
            )
        state = states.find(cells[0])
        if state is None:
            cause = f"the start state {cells[0]!r} is not in the table."
            raise sheet.error(line, cause + _suggestion(cells[0], sheet))
        if len(cells) == 2:
            initial[state] += sheet.number(line, "probability", cells[1], is_probability=True)
        else:
            initial[state] += 1 / len(starts)
    if initial.min() < 0 or abs(initial.sum() - 1) > ROW_TOLERANCE:
        cause = f"they sum to {initial.sum():.7g}" if initial.min() >= 0 else "one is negative"
        raise sheet.error(starts[0].line, f"the start probabilities must sum to 1, but {cause}.")
    return initial
