"""The text map of a gridworld: settings such as ``slip: 0.2``, then rows of cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..support.checks import discount, share, unknown
from ..support.limits import enforce
from ..support.types import Array
from .csv_text import Numbers, read_text
from .grid import MOVES, WALL, Cells, Grid
from .table import Draft

_FLOOR, _START = ".", "S"
_SETTING = re.compile(r"\s*(\w+|\S)\s*[:=]\s*(.*?)(?:[\s,]+(ends))?\s*(?:;.*)?", re.IGNORECASE)


@dataclass
class _Map:
    name: str
    settings: dict[str, float] = field(
        default_factory=lambda: {"gamma": 0.95, "slip": 0, "step": 0}
    )
    rewards: dict[str, float] = field(default_factory=lambda: {"G": 1.0, "H": -1.0})
    ends: set[str] = field(default_factory=lambda: {"G", "H"})
    rows: list[tuple[int, int, str]] = field(default_factory=list)  # Line, indent and cells.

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
    is_file = isinstance(source, Path)
    found = _parse(
        str(source) if is_file else "The map",
        read_text(Path(source), None) if is_file else str(source),
    )
    given = {"slip": slip, "step": step, "gamma": gamma}
    settings = found.settings | {name: value for name, value in given.items() if value is not None}
    found.rewards |= rewards or {}
    grid = Grid.of(_marks(found), "".join(found.ends))

    slip, marks = share("slip", settings["slip"]), grid.marks[grid.states >= 0]
    turns = [0, 1, -1] if slip else [0]  # Ahead, and to either side.
    reached = grid.neighbours()[:, (np.arange(4)[:, None] + turns) % 4].ravel()
    pay = np.full(len(marks), float(settings["step"]))
    for mark, reward in found.rewards.items():
        pay[marks == mark] += reward
    starts = marks == _START
    return Draft(
        np.ones((len(marks), 4), bool),
        pair=np.repeat(np.arange(4 * len(marks), dtype=np.int32), len(turns)),
        probability=np.tile([1 - slip, slip / 2, slip / 2][: len(turns)], 4 * len(marks)),
        next_state=reached,
        amount=pay[reached],
        terminated=np.zeros(len(reached), bool),
        gamma=settings["gamma"],
        initial=starts / starts.sum() if starts.any() else None,
        terminal=grid.idle[grid.states >= 0],
        state_labels=Cells(grid),
        action_labels=list(MOVES),
    )


def _parse(name: str, text: str) -> _Map:
    found, seen = _Map(name), set()
    for line, written in enumerate(text.splitlines(), start=1):
        cells = written.partition(";")[0].strip()
        indent = len(written) - len(written.lstrip())
        if not (match := _SETTING.fullmatch(written)):
            found.rows += [(line, indent, cells)] if cells else []
            continue
        key = match[1].lower() if len(match[1]) > 1 else match[1]
        if key in seen or found.rows:
            raise found.error(line, indent + 1, "a setting is given once, above the rows.")
        seen.add(key)
        if key not in found.settings and (len(key) > 1 or key in WALL + _FLOOR):
            hint = " Or name one letter of the map, to give it a reward."
            raise found.error(line, indent + 1, unknown("setting", match[1], found.settings) + hint)
        try:
            value = Numbers({match[2]}, " ").read(match[2], is_probability=key in ("gamma", "slip"))
            value = (
                discount(value) if key == "gamma" else share(key, value) if key == "slip" else value
            )
        except ValueError as error:
            raise found.error(line, match.start(2) + 1, f"{str(error).rstrip('.')}.") from None
        if len(key) == 1:
            found.rewards[key] = value
            found.ends |= {key} if match[3] else set()
        elif match[3]:
            raise found.error(line, match.start(3) + 1, "only a letter can end the episode.")
        else:
            found.settings[key] = value
    return found


def _marks(found: _Map) -> Array:
    if not found.rows:
        raise found.error(1, 1, "there are no rows of cells.")
    known, width = {WALL, _FLOOR, _START, *found.rewards}, len(found.rows[0][2])
    enforce("enumerated_states", width * len(found.rows), f"The cells of {found.name}")
    for line, indent, cells in found.rows:
        if strangers := set(cells) - known:
            column = min(map(cells.index, strangers))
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
    marks = np.array([cells for _, _, cells in found.rows]).view("U1").reshape(-1, width)
    if np.isin(marks, [WALL, *found.ends]).all():
        raise found.error(found.rows[0][0], 1, "there is no cell to walk on.")
    return np.where(marks == _FLOOR, "", marks)
