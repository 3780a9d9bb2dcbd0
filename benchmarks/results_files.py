"""Reading the results, and the forms in which their numbers are written."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def whole_file(name: str) -> dict[str, Any]:
    return json.loads((RESULTS / f"{name}.json").read_text())


def found(name: str) -> Any:
    return whole_file(name)["found"]


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (titles, *rows)]
    return "\n".join([lines[0], "|---" * len(titles) + "|", *lines[1:]])


def number(value: float, digits: int = 2) -> str:
    """Keep the whole part, and as many decimals as make so many digits."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(digits - 1 - exponent, 0)}f}".replace("-", "−")


def span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(number, (min(values), max(values)))))


def listed(names: Sequence[str]) -> str:
    if len(names) < 2:
        return names[0] if names else "no task"
    return f"{', '.join(names[:-1])} and {names[-1]}"
