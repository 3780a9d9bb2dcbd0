"""`PolicyTable`: a policy with its values, in a form that can leave the program."""

import csv
import io
import math
import numbers
from itertools import islice
from pathlib import Path
from typing import Any

from ..support import markup
from ..support.files import atomic_write
from ..support.types import Floats, Ints, PathLike
from .base import ModelBase
from .csv_model import spreadsheet_text
from .display import MAX_ROWS, left_out


class PolicyTable(dict[str, list[Any]]):
    """A dict of equally long columns, which ``pandas.DataFrame`` takes as it is.

    The columns are ``state`` and ``action``, as labels, and ``value``, as a reward. A model in
    costs also has ``cost``, and a finite-horizon solution ``time``. Where the values are estimates,
    ``standard_error`` is theirs. NaN stands for what is not known. An env's ``state_names`` and
    ``action_names`` each add a column, for that part alone.
    """

    def __init__(self, **columns: list[Any]) -> None:
        super().__init__(columns)

    def __str__(self) -> str:
        count = len(next(iter(self.values()), ()))
        table = markup.text_table(list(self), self._first_rows(), words=2)
        return f"{table}\n{left_out(count, 'rows')}".rstrip()

    def _first_rows(self) -> list[list[Any]]:
        rows = islice(zip(*self.values(), strict=True), MAX_ROWS)
        return [[f"{one:.6g}" if isinstance(one, float) else one for one in row] for row in rows]

    def to_csv(self, path: PathLike) -> None:
        """Write the table. Text that a spreadsheet would mistake for a formula gets a leading '."""
        lines = io.StringIO()
        writer = csv.writer(lines)
        writer.writerow(self)
        writer.writerows(zip(*(map(_cell, column) for column in self.values()), strict=True))
        text = lines.getvalue()
        with atomic_write(Path(path)) as file:  # A spreadsheet needs the mark to read UTF-8.
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def table_of(mdp: ModelBase, policy: Ints, values: Floats) -> PolicyTable:
    """Tabulate a policy, or the rows of one that depends on the time."""
    table = PolicyTable()
    if policy.ndim == 2:
        table["time"] = [time for time in range(len(policy)) for _ in range(mdp.n_states)]
    table["state"] = list(mdp.state_labels) * (policy.size // mdp.n_states)
    table["action"] = [mdp.action_labels[action] for action in policy.ravel().tolist()]
    table["value"] = values.ravel().tolist()
    if mdp.in_costs:
        table["cost"] = (0.0 - values).ravel().tolist()
    return table


def _cell(value: Any) -> Any:
    if not isinstance(value, numbers.Real):
        return spreadsheet_text(str(value))
    if math.isnan(value):
        return ""
    return "'-inf" if value == -math.inf else value
