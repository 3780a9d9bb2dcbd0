"""`--report`, which may take a while, and so says what it is doing."""

import sys
from pathlib import Path

from ..plots import pages
from ..plots.reports import STEPPER, Sections
from ..support import markup


def write_report(path: Path, title: str, facts: dict[str, str], sections: Sections) -> None:
    """The stepper comes first, and then the facts. Each section's name is told as it is begun."""
    stepper, parts = "", [pages.heading("Summary") + markup.table([], facts.items(), 2)]
    for number, (name, make) in enumerate(sections.items(), start=1):
        print(f"Report, part {number} of {len(sections)}: {name}", file=sys.stderr, flush=True)
        if name == STEPPER:
            stepper = make()
        else:
            parts.append(pages.heading(name) + make())
    pages.write_page(path, title, "\n".join([stepper, *parts]))
    size = f"{path.stat().st_size / 1_000:,.0f} kB"
    print(f"Wrote the report to {path} ({size}). Open it in a browser.", file=sys.stderr)
