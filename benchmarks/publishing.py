"""Write the results into the pages, between ``<!-- measured: NAME -->`` and ``<!-- end -->``.

NAME is that of a function in small_tables.py or large_tables.py.
"""

import re
import textwrap

import large_tables
import small_tables
from common import ROOT

PAGES = [ROOT / "README.md", ROOT / "docs/measurements.md"]
_BLOCK = re.compile(r"(<!-- measured: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_results(text: str) -> str:
    return _BLOCK.sub(lambda block: f"{block[1]}\n{_text(block[2])}\n\n{block[3]}", text)


def _text(names: str) -> str:
    writers = vars(small_tables) | vars(large_tables)
    lines = [line for name in names.split() for line in writers[name]().split("\n")]
    return "\n".join(line if line.startswith("|") else _wrapped(line) for line in lines)


def _wrapped(line: str) -> str:
    indent = "  " if line.startswith("- ") else ""
    return textwrap.fill(line, 115, subsequent_indent=indent, break_on_hyphens=False)


def write_pages() -> None:
    for page in PAGES:
        page.write_text(with_results(page.read_text()))
    large_tables.draw_shares(ROOT / "docs/images/results.png")


if __name__ == "__main__":
    write_pages()
