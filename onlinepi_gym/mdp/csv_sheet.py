"""The layout of a model's CSV file: settings, a header, and named columns."""

import difflib
import re
import warnings
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .csv_text import SEPARATORS, Numbers, read_rows, read_text

TRUTH = {
    **dict.fromkeys(("true", "yes", "1", "1.0", "y", "t", "x", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "0", "0.0", "n", "f", "", "falsch", "faux", "falso"), False),
}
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


class _Header(NamedTuple):
    """Where the header is. `by_position` names its columns, if its own titles do not."""

    line: int
    separator: str
    by_position: tuple[str, ...] = ()


@dataclass
class Sheet:
    """A CSV file's cells by column name, with the line of each row."""

    path: Path
    header_line: int
    lines: list[int]
    columns: dict[str, list[str]]
    settings: list[Setting]
    numbers: Numbers

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def number(self, line: int, name: str, cell: str, is_probability: bool = False) -> float:
        try:
            return self.numbers.read(cell, is_probability)
        except ValueError as error:
            raise self.error(line, f"the {name} {error}.") from None

    def number_column(self, name: str) -> list[float]:
        cells = zip(self.lines, self.columns[name], strict=True)
        return [self.number(line, name, cell, name == "probability") for line, cell in cells]


def read_sheet(
    path: Path, encoding: str | None, required: tuple[str, ...], positions: tuple[str, ...] = ()
) -> Sheet:
    """Read a file whose header has the `required` columns, or fits `positions`."""
    text = read_text(path, encoding)
    header_line, separator, by_position = _find_header(path, text, required, positions)
    rows = read_rows(path, text, separator)
    settings = []
    for line, cells in rows:
        if line == header_line:
            header = cells
            break
        if setting := _read_setting(line, cells):
            settings.append(setting)
    sheet = Sheet(path, header_line, [], {}, settings, Numbers(set(), separator))

    cells_by_place: list[list[str]] = [[] for _ in header]
    for line, cells in rows:
        if len(cells) > len(header):
            raise sheet.error(
                line,
                f"there are {len(cells)} cells, and the header has {len(header)}. A label or a "
                f"decimal that holds {separator!r} must be in quotation marks.",
            )
        if len(cells) < min(4, len(header)) and _read_setting(line, cells):
            raise sheet.error(line, "this row is cut short, or is a setting below the header.")
        is_comment = len(cells) == 1 and cells[0].startswith("#")
        if is_comment or cells == header:
            continue
        sheet.lines.append(line)
        padded = cells + [""] * (len(header) - len(cells))
        for column, cell in zip(cells_by_place, padded, strict=True):
            column.append(cell)
    if not sheet.lines:
        raise sheet.error(header_line, "there are no rows below the header.")
    for title, cells in zip(by_position or header, cells_by_place, strict=True):
        _add_column(sheet, title, cells)

    numeric_cells: set[str] = set()
    for name in ("probability", "reward", "cost", "duration"):
        numeric_cells.update(sheet.columns.get(name, []))
    for setting in settings:
        if setting.name == "gamma":
            numeric_cells.update(setting.values)
    sheet.numbers = Numbers(numeric_cells, separator)
    return sheet


def _add_column(sheet: Sheet, title: str, cells: list[str]) -> None:
    """Keep a known column. Ignore any other, unless it looks like a known one that is misnamed."""
    name = _column_name(title)
    if name is None:
        near = _similar_column(title)
        is_flag = len(set(cells)) > 1 and all(cell.lower() in TRUTH for cell in cells)
        if near or (is_flag and title):
            raise sheet.error(
                sheet.header_line,
                f"the column {title!r} is not known. Did you mean "
                f"{near or 'terminated'!r}? If not, remove it.",
            )
        return
    if name in sheet.columns:
        raise sheet.error(sheet.header_line, f"there are two columns for {name}.")
    if name != "terminated" and "" in cells:
        raise sheet.error(sheet.lines[cells.index("")], f"the {name} is empty.")
    sheet.columns[name] = cells


def _column_name(title: str) -> str | None:
    """Return the name of the known column that has this title, or None."""
    return _COLUMNS.get(_squeeze(title))


def _similar_column(title: str) -> str | None:
    """Return the known column of which this title may be a misspelling, or None."""
    near = difflib.get_close_matches(_squeeze(title), _SPELLINGS, 1, 0.75)
    return near[0] if near else None


def _find_header(
    path: Path, text: str, required: tuple[str, ...], positions: tuple[str, ...]
) -> _Header:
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
            return _Header(line, separator, positions)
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
    names = [_column_name(title) for title in titles]
    in_place = all(name in (None, wanted) for name, wanted in zip(names, positions, strict=True))
    return None in names and in_place


def _may_mean_cost(title: str) -> bool:
    return "cost" in _squeeze(title) or _similar_column(title) == "cost"


def _find_by_titles(path: Path, text: str, required: tuple[str, ...]) -> _Header:
    # For the error message: the row that is most like a header, and the columns that it lacks.
    best_line = None
    best_missing = list(required)
    for separator in SEPARATORS:
        all_rows = read_rows(path, text, separator)
        rows = ((line, cells) for line, cells in all_rows if not _read_setting(line, cells))
        try:
            for line, cells in islice(rows, _HEADER_WITHIN):
                names = {_column_name(cell) for cell in cells}
                missing = [name for name in required if name not in names]
                if not missing:
                    return _Header(line, separator)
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


def _read_setting(line: int, cells: list[str]) -> Setting | None:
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
