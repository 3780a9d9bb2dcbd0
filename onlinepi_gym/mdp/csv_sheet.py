"""The layout of a model's CSV file: settings, a header, and named columns."""

import difflib
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .csv_text import SEPARATORS, Numbers, read_rows, read_text

_SPELLINGS = {
    "state": ("state", "fromstate", "from", "s"),
    "action": ("action", "control", "a"),
    "next_state": ("nextstate", "tostate", "next", "to", "s'"),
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
TRUTH = {
    **dict.fromkeys(("true", "yes", "1", "1.0", "y", "t", "x", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "0", "0.0", "n", "f", "", "falsch", "faux", "falso"), False),
}
_HEADER_WITHIN = 1_000  # Rows above the header, not counting settings.


class Setting(NamedTuple):
    """A line above the header, such as ``gamma,0.9``."""

    line: int
    name: str
    values: list[str]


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


def read_sheet(path: Path, encoding: str | None, required: tuple[str, ...]) -> Sheet:
    """Read a file whose header has the `required` columns."""
    text = read_text(path, encoding)
    header_line, separator = _find_header(path, text, required)
    rows = read_rows(path, text, separator)
    settings = []
    for line, cells in rows:
        if line == header_line:
            header = cells
            break
        if setting := _setting(line, cells):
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
        if len(cells) < min(4, len(header)) and _setting(line, cells):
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
    for title, cells in zip(header, cells_by_place, strict=True):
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
    name = _COLUMNS.get(_squeeze(title))
    if name is None:
        near = difflib.get_close_matches(_squeeze(title), _SPELLINGS, 1, 0.75)
        is_flag = len(set(cells)) > 1 and all(cell.lower() in TRUTH for cell in cells)
        if near or (is_flag and title):
            raise sheet.error(
                sheet.header_line,
                f"the column {title!r} is not known. Did you mean "
                f"{near[0] if near else 'terminated'!r}? If not, remove it.",
            )
        return
    if name in sheet.columns:
        raise sheet.error(sheet.header_line, f"there are two columns for {name}.")
    if name != "terminated" and "" in cells:
        raise sheet.error(sheet.lines[cells.index("")], f"the {name} is empty.")
    sheet.columns[name] = cells


def _find_header(path: Path, text: str, required: tuple[str, ...]) -> tuple[int, str]:
    """Return the header's line and the separator that splits it."""
    # For the error message: the row that is most like a header, and the columns that it lacks.
    best_line = None
    best_missing = list(required)
    for separator in SEPARATORS:
        all_rows = read_rows(path, text, separator)
        rows = ((line, cells) for line, cells in all_rows if not _setting(line, cells))
        try:
            for line, cells in islice(rows, _HEADER_WITHIN):
                names = {_COLUMNS.get(_squeeze(cell)) for cell in cells}
                missing = [name for name in required if name not in names]
                if not missing:
                    return line, separator
                n_present = len(required) - len(missing)
                if n_present >= 2 and len(missing) < len(best_missing):
                    best_line = line
                    best_missing = missing
        except ValueError:  # This separator does not split the file into sensible cells.
            continue
    if best_line is not None:
        raise ValueError(f"{path}, line {best_line}: the header has no column {best_missing[0]!r}.")
    raise ValueError(
        f"{path}, line 1 and below: there is no header with the columns {', '.join(required)}."
    )


def _setting(line: int, cells: list[str]) -> Setting | None:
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
