"""`--report`, which may take a while, and so says what it is doing."""

import sys
from pathlib import Path

from ..plots.reports import Sections, write_report


def write_with_progress(path: Path, title: str, facts: dict[str, str], sections: Sections) -> None:
    def tell(name: str) -> None:
        number = list(sections).index(name) + 1
        print(f"Report, part {number} of {len(sections)}: {name}", file=sys.stderr, flush=True)

    write_report(path, title, facts, sections, tell)
    size = f"{path.stat().st_size / 1_000:,.0f} kB"
    print(f"Wrote the report to {path} ({size}). Open it in a browser.", file=sys.stderr)
