"""The layout of a model's CSV file: settings, a header, and named columns."""

from dataclasses import dataclass
from pathlib import Path

from .csv_header import Setting, column_name, find_header, read_setting, similar_column
from .csv_text import Numbers, read_rows, read_text

TRUTH = {
    **dict.fromkeys(("true", "yes", "1", "1.0", "y", "t", "x", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "0", "0.0", "n", "f", "", "falsch", "faux", "falso"), False),
}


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
    header_line, separator, by_position = find_header(path, text, required, positions)
    rows = read_rows(path, text, separator)
    settings = []
    for line, cells in rows:
        if line == header_line:
            header = cells
            break
        if setting := read_setting(line, cells):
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
        if len(cells) < min(4, len(header)) and read_setting(line, cells):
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
    name = column_name(title)
    if name is None:
        near = similar_column(title)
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
