"""Paragraphs and tables in HTML, for pages and for Jupyter. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


class Lines(tuple[str, ...]):
    """A table cell of several lines, of which the first matters most."""


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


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
    first, *rest = cell if isinstance(cell, Lines) else [str(cell)]
    return escape(first) + "".join(f"<br><small>{escape(line)}</small>" for line in rest)
