"""Paragraphs and tables for pages, Jupyter and the prompt. All text is escaped."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple


class Lines(NamedTuple):
    """A table cell of several lines. With `small`, all but the first are in small type."""

    lines: Sequence[str]
    small: bool = True


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]], words: int) -> str:
    """Return a table. The first `words` columns are aligned left, and the others right."""

    def row(tag: str, cells: Sequence[Any]) -> str:
        sides = ("left" if i < words else "right" for i in range(len(cells)))
        shown = (
            f'<{tag} style="text-align: {side}">{_cell(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(shown)}</tr>"

    head = f"<thead>{row('th', titles)}</thead>" if titles else ""
    body = "\n".join(row("td", cells) for cells in rows)
    return f"<div><table>{head}<tbody>{body}</tbody></table></div>"


def _cell(cell: Any) -> str:
    if not isinstance(cell, Lines):
        return escape(str(cell))
    first, *rest = cell.lines
    form = "<br><small>{}</small>" if cell.small else "<br>{}"
    return escape(first) + "".join(form.format(escape(line)) for line in rest)


def printable(value: Any) -> str:
    """Return a user's label with its control characters spelled out, safe for a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def text_table(titles: Sequence[str], rows: Iterable[Sequence[Any]], words: int) -> str:
    """Return the same table as plain text."""
    cells = [list(map(printable, row)) for row in (titles, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [
            cell.ljust(widths[i]) if i < words else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        ]
        lines.append("  ".join(padded))
    return "\n".join(lines)


def with_margin(value: float, margin: float) -> str:
    """Write an estimate with as many decimals as give its margin two digits."""
    if not (math.isfinite(value) and 1e-9 * abs(value) < margin < math.inf):
        return f"{value + 0.0:.6g} ± {margin if margin == math.inf else 0}"
    decimals = 1 - math.floor(math.log10(margin))
    if not -6 <= decimals <= 6:
        return f"{value:.6g} ± {margin:.2g}"
    return f"{value:z,.{max(decimals, 0)}f} ± {margin:,.{max(decimals, 0)}f}"


def wrapped(text: str) -> str:
    """Break a paragraph into lines for the prompt."""
    return textwrap.fill(printable(text), 88)
