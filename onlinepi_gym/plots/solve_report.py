"""One self-contained page about an off-line solution."""

from pathlib import Path
from typing import Any

from ..support import markup
from . import pages, style
from .policy import best_picture
from .subjects import Subject
from .walkthrough.page import widget


def write_report(
    path: Path, title: str, facts: dict[str, str], story: dict[str, Any], optimal: Subject | None
) -> None:
    """Write the facts, the walkthrough, and the optimal policy if one picture can show it."""
    parts = [markup.table([], facts.items(), 2), pages.heading("Step by step"), widget(story)]
    if optimal is not None:
        draw, size = best_picture(optimal)
        figure = style.figure(*size)
        draw(optimal, figure.subplots())
        parts += [pages.heading("An optimal policy"), pages.picture(figure, "An optimal policy")]
    pages.write_page(path, title, "\n".join(parts))
