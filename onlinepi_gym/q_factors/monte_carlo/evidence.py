"""The sequential test behind Monte Carlo Q-factors.

Each rival control has a running mean of its paired differences from the current control. Around
it stands Robbins's normal-mixture confidence sequence, which holds at every look at once:

    mean ± sd × sqrt((1 + m / n) × log((1 + n / m) / α²) / n),     m = FIRST_BATCH

The standard deviation is estimated, so the level α is approximate.
"""

import math
from typing import Any

import numpy as np

from ...algorithm.estimator import Estimate
from ...dp.operators import TIE
from ...simulators.rollouts import Rollouts
from ...support.jit import kernel
from ...support.types import Bools, Floats, Ints

FIRST_BATCH = 16

# A row of moments: the count, the mean, the sum of squared deviations, and the slack, which is
# the mean allowance for round-off and truncation. Row 0 is of the control's returns, and each
# other row is of a rival's differences from them.
WIDTH = 4
COUNT, MEAN, SQUARES, SLACK = range(WIDTH)


class Evidence:
    """What the rollouts from one state have shown, under one policy."""

    def __init__(self, control: int, significance: float) -> None:
        self.visits = 0
        self._rows = {control: 0}
        self._latest: tuple[Any, Ints] = None, np.zeros(0, np.int64)
        self._moments = np.zeros((1, WIDTH))
        self._control = control
        self._significance = significance

    def contenders(self, actions: Ints, is_first: bool) -> Ints:
        """Return the actions to roll out next, the current control first; none if all is decided.

        A visit starts with the rivals that tie exactly, and those that are behind but have had
        few rollouts for so many visits: a rare reward could be hiding behind either.
        """
        rows = self._rows_of(actions)
        wanted = np.empty(len(rows), bool)
        min_count = FIRST_BATCH * math.sqrt(self.visits) if is_first else 0.0
        if not _undecided(self._moments, rows, self._significance, min_count, wanted):
            return actions[:0]
        return self.with_control(actions[wanted])

    def with_control(self, actions: Ints) -> Ints:
        return np.array([self._control, *(u for u in actions.tolist() if u != self._control)])

    def add(self, actions: Ints, rollouts: Rollouts, bias: float) -> None:
        rows = self._rows_of(actions)
        _absorb(self._moments, rows, rollouts, bias)

    def estimate(self, actions: Ints) -> Estimate:
        rows = self._rows_of(actions)
        values, gains, errors = np.empty((3, len(rows)))
        _summarise(self._moments, rows, self._significance, values, gains, errors)
        return Estimate(actions, values, gains, errors)

    def actions(self) -> list[int]:
        return list(self._rows)

    def moments(self) -> Floats:
        return self._moments[: len(self._rows)]

    def restore(self, action: int, moments: Floats, visits: int) -> None:
        row = self._rows_of(np.array([action]))[0]
        self._moments[row] = moments
        self.visits = visits

    def _rows_of(self, actions: Ints) -> Ints:
        if actions is self._latest[0]:
            return self._latest[1]
        rows = self._rows
        found = np.array([rows.setdefault(u, len(rows)) for u in actions.tolist()], np.int64)
        if len(rows) > len(self._moments):
            self._moments = np.vstack(
                [self._moments, np.zeros((len(rows) - len(self._moments), WIDTH))]
            )
        if not actions.flags.writeable:  # The loop asks with the same array for a whole visit.
            self._latest = actions, found
        return found


@kernel
def _absorb(moments: Floats, rows: Ints, rollouts: Rollouts, bias: float) -> None:
    returns, is_cut = rollouts.returns, rollouts.is_cut
    for i in range(len(rows)):
        row = moments[rows[i]]
        for reference in range(0, len(returns), len(rows)):
            own = reference + i
            sample = returns[own] - returns[reference] if i else returns[reference]
            is_biased = (is_cut[own] or is_cut[reference]) and not rollouts.is_merged[own]
            share = TIE + bias if is_biased else TIE
            slack = share * (abs(returns[own]) + abs(returns[reference]))
            row[COUNT] += 1
            deviation = sample - row[MEAN]
            row[MEAN] += deviation / row[COUNT]
            row[SQUARES] += deviation * (sample - row[MEAN])
            row[SLACK] += (slack - row[SLACK]) / row[COUNT]


@kernel
def _radius(row: Floats, significance: float) -> float:
    n = row[COUNT]
    if n < FIRST_BATCH:
        return np.inf
    stretch = (1 + FIRST_BATCH / n) * math.log((1 + n / FIRST_BATCH) / significance**2)
    return math.sqrt(row[SQUARES] / (n - 1) * stretch / n)


@kernel
def _undecided(
    moments: Floats, rows: Ints, significance: float, min_count: float, wanted: Bools
) -> bool:
    """Mark the rivals that may yet be the best, and say whether to roll out at all.

    A visit's first batch has a positive `min_count`. It also marks the rivals that have had fewer
    rollouts than that, and those that tie exactly.
    """
    leader = 0  # The row with the best lower bound. Row 0, the control, has the bound 0.
    best_lower = 0.0
    for row in rows:
        lower = moments[row, MEAN] - _radius(moments[row], significance) - moments[row, SLACK]
        if row != 0 and lower > best_lower:
            leader, best_lower = row, lower
    go_on = moments[0, COUNT] == 0
    for i, row in enumerate(rows):
        mean, slack = moments[row, MEAN], moments[row, SLACK]
        radius = _radius(moments[row], significance)
        may_be_best = radius > slack and mean + radius > best_lower + slack
        is_tied = min_count > 0 and leader == 0 and abs(mean) + radius <= slack
        is_due = is_tied or moments[row, COUNT] < min_count
        wanted[i] = row != 0 and (may_be_best or is_due)
        if wanted[i] and (row != leader or is_due):
            go_on = True
    return bool(go_on)


@kernel
def _summarise(
    moments: Floats, rows: Ints, significance: float, values: Floats, gains: Floats, errors: Floats
) -> None:
    control = moments[0]
    for i, index in enumerate(rows):
        row = moments[index]
        values[i] = control[MEAN] if row[COUNT] > 0 else np.nan
        gains[i] = 0.0
        errors[i] = _standard_error(control)
        if index:
            values[i] += row[MEAN]
            errors[i] += _standard_error(row)  # The sum holds however the two are correlated.
            if row[MEAN] > _radius(row, significance) + row[SLACK]:
                gains[i] = row[MEAN]
        # Returns that are all alike may hide a rare reward, so they do not show an error of 0.
        if row[COUNT] < FIRST_BATCH or errors[i] <= TIE * abs(values[i]):
            errors[i] = np.nan


@kernel
def _standard_error(row: Floats) -> float:
    return math.sqrt(row[SQUARES] / row[COUNT] / max(row[COUNT] - 1, 1))
