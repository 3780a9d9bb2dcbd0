"""Self-contained HTML pages. Every function here escapes the text that it is given."""

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

from ..support.files import atomic_write

_MAX_SVG_BYTES = 120_000
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 77rem; margin: .6rem auto; padding: 0 1rem;
  color: #1b1b1b; background: #fff; overflow-wrap: break-word; }
h1 { font-size: 1.4rem; margin: 0 0 .2rem; }
h1 ~ #walkthrough { --above: 3.6rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
div { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #ddd; vertical-align: top; }
small { color: #555; }
img { max-width: 100%; }
pre { overflow-x: auto; background: #f5f5f5; padding: 1rem; }
"""


def page(title: str, body: str) -> str:
    """Return a page whose `body` was made with the functions here."""
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def write(path: Path, html: str) -> None:
    with atomic_write(path) as file:
        file.write(html.encode(errors="replace"))


def write_page(path: Path, title: str, body: str) -> None:
    write(path, page(title, f"<h1>{escape(title)}</h1>\n{body}"))


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def details(title: str, text: str) -> str:
    return f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"


def picture(figure: Any, description: str) -> str:
    """Embed a figure as SVG, or as PNG if it has so much in it that this is smaller."""
    file, kind = io.BytesIO(), "svg+xml"
    figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    if file.tell() > _MAX_SVG_BYTES:
        file, kind = io.BytesIO(), "png"
        figure.savefig(file, format="png", dpi=110, metadata={"Software": None})
    data = base64.b64encode(file.getvalue()).decode()
    width = round(96 * figure.get_figwidth())
    return (
        f'<img alt="{escape(description)}" src="data:image/{kind};base64,{data}" width="{width}">'
    )
