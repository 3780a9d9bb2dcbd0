"""The text map of a gridworld: settings such as ``slip: 0.2``, then rows of cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.checks import discount, share, unknown
from ..support.limits import enforce
from ..support.types import Array
from .csv_text import Numbers, read_text
from .grid import MOVES, WALL, Cells, Grid
from .table import Draft

_FLOOR, _START = ".", "S"
_SETTING = re.compile(r"\s*(\w+|\S)\s*[:=]\s*(.*?)(?:[\s,]+(ends))?\s*(?:;.*)?", re.IGNORECASE)


class _Row(NamedTuple):
    """A row of cells, with its line number and indent for error messages."""

    line: int
    indent: int
    cells: str


@dataclass
class _Map:
    """A parsed map. `rewards` and `terminal_marks` are about the letters in its cells."""

    name: str
    settings: dict[str, float] = field(
        default_factory=lambda: {"gamma": 0.95, "slip": 0, "step": 0}
    )
    rewards: dict[str, float] = field(default_factory=lambda: {"G": 1.0, "H": -1.0})
    terminal_marks: set[str] = field(default_factory=lambda: {"G", "H"})
    rows: list[_Row] = field(default_factory=list)

    def error(self, line: int, column: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, line {line}, column {column}: {cause}")


def is_map_file(name: str) -> bool:
    return Path(name).suffix.lower() in (".txt", ".map")


def read_map(
    source: Path | str,
    slip: float | None,
    step: float | None,
    rewards: Mapping[str, float] | None,
    gamma: float | None,
) -> Draft:
    """Read a map from a file or from text. A setting that is given here overrides the map's."""
    if isinstance(source, Path):
        found = _parse(str(source), read_text(source, None))
    else:
        found = _parse("The map", source)
    given = {"slip": slip, "step": step, "gamma": gamma}
    settings = found.settings | {name: value for name, value in given.items() if value is not None}
    found.rewards |= rewards or {}
    grid = Grid.of(_marks(found), idle="".join(found.terminal_marks))

    slip = share("slip", settings["slip"])
    marks = grid.marks[grid.states >= 0]
    turns = [0, 1, -1] if slip else [0]  # Ahead, and to either side.
    probabilities = [1 - slip, slip / 2, slip / 2] if slip else [1.0]
    directions = (np.arange(4)[:, None] + turns) % 4  # By (action, turn).
    reached = grid.neighbours()[:, directions].ravel()
    arrival_reward = np.full(len(marks), float(settings["step"]))
    for mark, reward in found.rewards.items():
        arrival_reward[marks == mark] += reward
    starts = marks == _START
    return Draft(
        np.ones((len(marks), 4), bool),
        pair=np.repeat(np.arange(4 * len(marks), dtype=np.int32), len(turns)),
        probability=np.tile(probabilities, 4 * len(marks)),
        next_state=reached,
        amount=arrival_reward[reached],
        terminated=np.zeros(len(reached), bool),
        gamma=settings["gamma"],
        initial=starts.astype(float) / np.count_nonzero(starts) if starts.any() else None,
        terminal=grid.idle[grid.states >= 0],
        state_labels=Cells(grid),
        action_labels=list(MOVES),
    )


def _parse(name: str, text: str) -> _Map:
    found = _Map(name)
    seen = set()
    for line, written in enumerate(text.splitlines(), start=1):
        cells = written.partition(";")[0].strip()
        indent = len(written) - len(written.lstrip())
        match = _SETTING.fullmatch(written)
        if match is None:
            if cells:
                found.rows.append(_Row(line, indent, cells))
            continue
        written_key, number, ends_episode = match.groups()
        is_letter = len(written_key) == 1
        key = written_key if is_letter else written_key.lower()
        if key in seen or found.rows:
            raise found.error(line, indent + 1, "a setting is given once, above the rows.")
        seen.add(key)
        is_known = key not in (WALL, _FLOOR) if is_letter else key in found.settings
        if not is_known:
            hint = " Or name one letter of the map, to give it a reward."
            cause = unknown("setting", written_key, found.settings) + hint
            raise found.error(line, indent + 1, cause)
        try:
            value = _setting_value(key, number)
        except ValueError as error:
            raise found.error(line, match.start(2) + 1, f"{str(error).rstrip('.')}.") from None
        if is_letter:
            found.rewards[key] = value
            if ends_episode:
                found.terminal_marks.add(key)
        elif ends_episode:
            raise found.error(line, match.start(3) + 1, "only a letter can end the episode.")
        else:
            found.settings[key] = value
    return found


def _setting_value(key: str, text: str) -> float:
    """Read the number of a setting, and check its range."""
    value = Numbers({text}, " ").read(text, is_probability=key in ("gamma", "slip"))
    if key == "gamma":
        return discount(value)
    if key == "slip":
        return share(key, value)
    return value


def _marks(found: _Map) -> Array:
    """Check the rows, and return the letter of each cell, or "" for plain floor."""
    if not found.rows:
        raise found.error(1, 1, "there are no rows of cells.")
    known = {WALL, _FLOOR, _START, *found.rewards}
    width = len(found.rows[0].cells)
    enforce("enumerated_states", width * len(found.rows), f"The cells of {found.name}")
    for line, indent, cells in found.rows:
        if unknown_marks := set(cells) - known:
            column = min(map(cells.index, unknown_marks))
            cell = cells[column]
            hint = (
                "Write . for floor, with nothing between cells."
                if cell.isspace()
                else f"Give it a reward above the rows, as in '{cell}: -1'."
            )
            cause = f"{cell!r} is not one of the cells {' '.join(sorted(known))}. {hint}"
            raise found.error(line, indent + column + 1, cause)
        if len(cells) != width:
            cause = f"this row has {len(cells)} cells, and the first has {width}."
            raise found.error(line, indent + min(len(cells), width) + 1, cause)
    # The view splits each row's string into its characters.
    marks = np.array([row.cells for row in found.rows]).view("U1").reshape(-1, width)
    if np.isin(marks, [WALL, *found.terminal_marks]).all():
        raise found.error(found.rows[0].line, 1, "there is no cell to walk on.")
    return np.where(marks == _FLOOR, "", marks)
