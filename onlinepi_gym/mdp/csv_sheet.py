"""The layout of a model's CSV file: settings, a header, and named columns."""

import difflib
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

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


@dataclass
class Sheet:
    """A CSV file's cells by column name, with the line of each row.

    `settings` holds (line, name, values) for each setting above the header.
    """

    path: Path
    header_line: int
    lines: list[int]
    columns: dict[str, list[str]]
    settings: list[tuple[int, str, list[str]]]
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
    for line, header in rows:
        if line == header_line:
            break
        if setting := _setting(header):
            settings.append((line, *setting))
    sheet = Sheet(path, header_line, [], {}, settings, Numbers(set(), separator))

    cells_by_place: list[list[str]] = [[] for _ in header]
    for line, cells in rows:
        if len(cells) > len(header):
            raise sheet.error(
                line,
                f"there are {len(cells)} cells, and the header has {len(header)}. A label or a "
                f"decimal that holds {separator!r} must be in quotation marks.",
            )
        if len(cells) < min(4, len(header)) and _setting(cells):
            raise sheet.error(line, "this row is cut short, or is a setting below the header.")
        if cells != header and not (len(cells) == 1 and cells[0].startswith("#")):
            sheet.lines.append(line)
            for column, cell in zip(cells_by_place, cells + [""] * len(header), strict=False):
                column.append(cell)
    if not sheet.lines:
        raise sheet.error(header_line, "there are no rows below the header.")
    for title, cells in zip(header, cells_by_place, strict=True):
        _add_column(sheet, title, cells)
    numeric = (
        sheet.columns.get(name, []) for name in ("probability", "reward", "cost", "duration")
    )
    discounts = (values for _, name, values in settings if name == "gamma")
    sheet.numbers = Numbers(set().union(*numeric, *discounts), separator)
    return sheet


def _add_column(sheet: Sheet, title: str, cells: list[str]) -> None:
    """Keep a known column. Pass over another, unless it may be a known one under a wrong name."""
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
    nearest: tuple[int, list[str]] = (0, list(required))
    for separator in SEPARATORS:
        rows = (row for row in read_rows(path, text, separator) if not _setting(row[1]))
        try:
            for line, cells in islice(rows, _HEADER_WITHIN):
                names = {_COLUMNS.get(_squeeze(cell)) for cell in cells}
                missing = [name for name in required if name not in names]
                if not missing:
                    return line, separator
                if len(missing) < min(len(nearest[1]), len(required) - 1):
                    nearest = line, missing
        except ValueError:  # This separator does not split the file into sensible cells.
            continue
    if nearest[0]:
        raise ValueError(f"{path}, line {nearest[0]}: the header has no column {nearest[1][0]!r}.")
    raise ValueError(
        f"{path}, line 1 and below: there is no header with the columns {', '.join(required)}."
    )


def _setting(cells: list[str]) -> tuple[str, list[str]] | None:
    """Read ``gamma,0.9`` or ``gamma: 0.9`` as a name and its values."""
    match = _SETTING.fullmatch(cells[0])
    if match is None:
        return None
    name = re.split("[ _]", match[1].lower())[0].replace("discount", "gamma")
    return name, ([match[2]] if match[2] else []) + cells[1:]


def _squeeze(title: str) -> str:
    return re.sub(r"[^\w']|_", "", title.lower().replace("’", "'"))
