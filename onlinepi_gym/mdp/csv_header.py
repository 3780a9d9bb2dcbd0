"""The top of a model's CSV file: its settings, its header, and what the columns are called."""

import difflib
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .csv_text import SEPARATORS, read_rows

_SPELLINGS = {
    "state": ("state", "fromstate", "statefrom", "idstatefrom", "from", "s"),
    "action": ("action", "idaction", "control", "a"),
    "next_state": ("nextstate", "tostate", "stateto", "idstateto", "next", "to", "s'"),
    "probability": ("probability", "prob", "p"),
    "reward": ("reward", "rewards", "r"),
    "cost": ("cost", "costs"),
    "terminated": ("terminated", "terminal", "done"),
    "duration": ("duration",),
}
_COLUMNS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_SETTING = re.compile(
    r"#?\s*(gamma|discount(?:[ _]factor)?|start(?:[ _]state)?|actions|version)\s*(?:[:=]\s*(.*))?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+−]?[\d.,][\d.,/%eE+-]*")
_WHOLE_NUMBER = re.compile(r"\d+([.,]00?)?")
_HEADER_WITHIN = 1_000  # Rows above the header, not counting settings.


class Setting(NamedTuple):
    """A line above the header, such as ``gamma,0.9``."""

    line: int
    name: str
    values: list[str]


class Header(NamedTuple):
    """Where the header is. `by_position` names its columns, if its own titles do not."""

    line: int
    separator: str
    by_position: tuple[str, ...] = ()


def column_name(title: str) -> str | None:
    """Return the name of the known column that has this title, or None."""
    return _COLUMNS.get(_squeeze(title))


def similar_column(title: str) -> str | None:
    """Return the known column of which this title may be a misspelling, or None."""
    near = difflib.get_close_matches(_squeeze(title), _SPELLINGS, 1, 0.75)
    return near[0] if near else None


def find_header(
    path: Path, text: str, required: tuple[str, ...], positions: tuple[str, ...]
) -> Header:
    """Find the header that names the `required` columns.

    A header with unknown titles is accepted, with a warning, if it fits `positions`: the columns
    of a format that goes by their order alone.
    """
    found = _row_above_numbers(path, text, len(positions)) if positions else None
    if found is not None:
        line, separator, titles = found
        if _needs_positions(titles, positions):
            warnings.warn(
                f"{path}, line {line}: the header {', '.join(titles)} is not known, so the columns "
                f"are read by position, as mdpsolver reads them: {', '.join(positions)}. Give "
                "them those titles to confirm it.",
                stacklevel=5,
            )
            return Header(line, separator, positions)
    return _find_by_titles(path, text, required)


def _row_above_numbers(path: Path, text: str, width: int) -> tuple[int, str, list[str]] | None:
    """Find the row above the first that starts with two whole numbers, if it has `width` cells."""
    for separator in SEPARATORS:
        above = None
        try:
            for line, cells in islice(read_rows(path, text, separator), _HEADER_WITHIN):
                if len(cells) >= 2 and all(_WHOLE_NUMBER.fullmatch(cell) for cell in cells[:2]):
                    if above is not None:
                        return above
                    break
                above = (line, separator, cells) if len(cells) == width else None
        except ValueError:  # This separator does not split the file into sensible cells.
            continue
    return None


def _needs_positions(titles: list[str], positions: tuple[str, ...]) -> bool:
    """Say whether `titles` are a header with an unknown title, and none that is out of place."""
    if _NUMBER.fullmatch(titles[-1]) or any(map(_may_mean_cost, titles)):
        return False  # It is a row of data, or reading rewards would reverse the signs.
    names = [column_name(title) for title in titles]
    in_place = all(name in (None, wanted) for name, wanted in zip(names, positions, strict=True))
    return None in names and in_place


def _may_mean_cost(title: str) -> bool:
    return "cost" in _squeeze(title) or similar_column(title) == "cost"


def _find_by_titles(path: Path, text: str, required: tuple[str, ...]) -> Header:
    # For the error message: the row that is most like a header, and the columns that it lacks.
    best_line = None
    best_missing = list(required)
    for separator in SEPARATORS:
        all_rows = read_rows(path, text, separator)
        rows = ((line, cells) for line, cells in all_rows if not read_setting(line, cells))
        try:
            for line, cells in islice(rows, _HEADER_WITHIN):
                names = {column_name(cell) for cell in cells}
                missing = [name for name in required if name not in names]
                if not missing:
                    return Header(line, separator)
                n_present = len(required) - len(missing)
                if n_present >= 2 and len(missing) < len(best_missing):
                    best_line = line
                    best_missing = missing
        except ValueError:  # This separator does not split the file into sensible cells.
            continue
    if best_line is not None:
        raise ValueError(f"{path}, line {best_line}: the header has no column {best_missing[0]!r}.")
    raise ValueError(
        f"{path}, line 1 and below: there is no header with the columns {', '.join(required)}. "
        "Put a row that names the columns above the data."
    )


def read_setting(line: int, cells: list[str]) -> Setting | None:
    """Read ``gamma,0.9`` or ``gamma: 0.9``. Return None if the row is not a setting."""
    match = _SETTING.fullmatch(cells[0])
    if match is None:
        return None
    title, inline_value = match.groups()
    first_word = re.split("[ _]", title.lower())[0]
    name = "gamma" if first_word == "discount" else first_word
    values = [inline_value, *cells[1:]] if inline_value else cells[1:]
    return Setting(line, name, values)


def _squeeze(title: str) -> str:
    """Reduce a column's title to lower-case letters, digits and apostrophes."""
    return re.sub(r"[^\w']|_", "", title.lower().replace("’", "'"))
