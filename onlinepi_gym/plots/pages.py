"""Self-contained HTML pages. Every function here escapes the text that it is given."""

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

from ..support.files import atomic_write

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem;
  color: #1b1b1b; background: #fff; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
div { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #ddd; vertical-align: top; }
small { color: #555; }
img { max-width: 100%; }
pre { overflow-x: auto; background: #f5f5f5; padding: 1rem; }
"""


def write_page(path: Path, title: str, body: str) -> None:
    """Write a page whose `body` was made with the functions here."""
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}\n</body>\n</html>\n"
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def details(title: str, text: str) -> str:
    return f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"


def picture(figure: Any, description: str) -> str:
    """Embed a figure as SVG."""
    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
