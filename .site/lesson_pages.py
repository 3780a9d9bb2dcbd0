"""A MkDocs hook that makes a page of each lesson, with the outputs that its notebook holds.

Formulas become MathML, so the site needs no script from elsewhere.
"""

import re
from html import escape
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

# Without a font that is made for formulas, a browser sets subscripts on the baseline.
_MATH_FONTS = "'STIX Two Math', 'Cambria Math', 'Latin Modern Math', 'DejaVu Math TeX Gyre', math"

_html: list[str] = []  # Pieces that Markdown must not touch. A page holds their numbers.


def on_files(files: Any, config: Any) -> Any:
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        cells = nbformat.read(notebook.abs_src_path, 4).cells
        name = notebook.src_uri.rpartition("/")[2]
        text = "\n\n".join([*map(_cell, cells), f"[Download this lesson as a notebook]({name})"])
        page = notebook.src_uri.removesuffix("ipynb") + "md"
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """On the site, a link to a lesson goes to its page."""
    return re.sub(r"\((lessons/[\w-]+)\.ipynb\)", r"(\1.md)", markdown)


def on_post_page(output: str, **_: Any) -> str:
    output = output.replace(
        "</head>", f"<style>math {{ font-family: {_MATH_FONTS} }}</style></head>"
    )
    return re.sub(r"<!--piece (\d+)-->", lambda match: _html[int(match[1])], output)


def _cell(cell: Any) -> str:
    if cell.cell_type == "markdown":
        text = re.sub(r"\$\$(.+?)\$\$", lambda match: _equation(match[1]), cell.source)
        return re.sub(r"\$(.+?)\$", lambda m: _kept(convert(m[1])), text)
    return "\n\n".join([f"```python\n{cell.source}\n```", *map(_output, cell.outputs)])


def _equation(latex: str) -> str:
    """Browsers give a displayed formula no margin, so two in a row would touch."""
    style = "display: block; margin: .9em 0; padding: .2em 0; overflow-x: auto; font-size: 1.1em"
    return _kept(f'<span style="{style}">{convert(latex, display="block")}</span>')


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return _kept(f'<img alt="The figure" src="data:image/png;base64,{data["image/png"]}">')
    if "text/html" in data:
        return _kept(data["text/html"])
    text = escape(output.get("text") or data.get("text/plain", ""))
    return _kept(f'<pre style="white-space: pre-wrap; font-size: .85em">{text}</pre>')


def _kept(html: str) -> str:
    _html.append(html)
    return f"<!--piece {len(_html) - 1}-->"
