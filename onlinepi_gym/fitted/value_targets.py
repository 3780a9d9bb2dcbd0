"""What the value is fitted to: λ-returns along the walks, and Q-factors that were kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..simulators.trajectories import STUCK
from ..support.budget import Work, concatenated
from ..support.jit import kernel
from ..support.types import Bools, Floats, Ints
from .models.protocols import ValueTargets
from .models.value import Value
from .walks import Paths, Walk

TRACE_DECAY = 0.99  # λ
LARGEST_TWIN_WEIGHT = 300.0  # That of an error in the twins' difference, over one in their mean.


class Differences(NamedTuple):
    """Temporal differences δ = r + γ V(x') − V(x), as they would be if the value's level were 0.

    The rows are as in `Paths`. `here` is V(x), and only steps that are `is_used` get a target.
    """

    features: Floats
    here: Floats
    errors: Floats
    discounts: Floats
    is_used: Bools
    is_last: Bools
    have_twins: bool = False


def value_targets(
    value: Value, walk: Walk, backups: list[Differences]
) -> Work[ValueTargets | None]:
    """Return the λ-returns V(x) + Σ_j (γλ)^j δ_j, or None if no step was the policy's.

    After a search they are the returns of searching, so the policy's Q-factors are left out.
    """
    differences = [] if walk.is_search else list(backups)
    # To a model that does not smooth, one poor action would spoil a whole path's returns. And from
    # the best actions alone the level would swing, as they change with it.
    if differences and not value.model.smooths:
        return (yield from _targets_about(value.level, differences))
    for paths in walk.paths:
        differences.append(_differences_along(paths, value, walk.is_search))
        yield
    level = yield from _level_of(differences)
    return None if level is None else (yield from _targets_about(level, differences))


def _differences_along(paths: Paths, value: Value, is_search: bool) -> Differences:
    here = value.relative(paths.features)
    after = np.roll(here, -1)
    after[paths.is_last] = value.relative(paths.finals)
    discounts = value.extra_discount * paths.discounts
    discounts[np.flatnonzero(paths.is_last)[value.is_over(paths.finals)]] = 0
    errors = paths.rewards + discounts * after - here
    is_used = paths.discounts != STUCK
    if not is_search:
        is_used &= ~paths.is_explored
    return Differences(
        paths.features, here, errors, discounts, is_used, paths.is_last, paths.have_twins
    )


def _level_of(differences: Sequence[Differences]) -> Work[float | None]:
    """Return the level with which the temporal differences have the mean 0, if there are any.

    With γ near 1 and no termination, (1 − γ) times that level is the long-run average.
    """
    error_sum = ending_sum = 0.0
    for one in differences:
        error_sum += one.errors[one.is_used].sum()
        ending_sum += (1 - one.discounts[one.is_used]).sum()
        yield
    return float(error_sum / ending_sum) if ending_sum else None


def _targets_about(level: float, differences: Sequence[Differences]) -> Work[ValueTargets]:
    pieces = []
    for one in differences:
        pieces.append(_lambda_returns(one, level))
        yield
    count = sum(len(piece.rows) for piece in pieces)
    mean = sum(piece.returns.sum() for piece in pieces) / count
    rows = (one.features[piece.rows] for one, piece in zip(differences, pieces, strict=True))
    return ValueTargets(
        features=(yield from concatenated(rows, count)),
        relative=(yield from concatenated((piece.returns - mean for piece in pieces), count)),
        is_paired=(yield from concatenated((piece.is_paired for piece in pieces), count)),
        pair_weight=_twin_weight(pieces),
        level=level + mean,
    )


class _Returns(NamedTuple):
    """Some rows of `Differences`, of which the first are each a walker's beside its twin's.

    The squares are the sums over those twins: of their errors, and of half of their differences.
    """

    rows: Ints
    returns: Floats
    is_paired: Bools
    error_squares: float
    difference_squares: float


def _lambda_returns(steps: Differences, level: float) -> _Returns:
    """A twin's return is its walker's plus their difference, which ends where the twin does."""
    errors = steps.errors - (1 - steps.discounts) * level
    factors = np.where(steps.is_last, 0.0, TRACE_DECAY * steps.discounts)
    half = len(errors) // 2 if steps.have_twins else 0
    own, theirs = slice(half), slice(half, 2 * half)
    is_paired = steps.is_used[own] & steps.is_used[theirs]
    apart = errors[theirs] - errors[own]
    add_later_errors(apart, np.minimum(factors[own], factors[theirs]), is_paired)
    add_later_errors(errors, factors, steps.is_used)
    leaders = np.flatnonzero(is_paired)
    errors[leaders + half] = errors[leaders] + apart[leaders]

    pairs = np.column_stack([leaders, leaders + half]).ravel()
    is_single = steps.is_used.copy()
    is_single[pairs] = False
    rows = np.concatenate([pairs, np.flatnonzero(is_single)])
    if len(rows) % 2:  # The next piece's pairs must start at an even row.
        rows = np.append(rows, rows[-1])
    return _Returns(
        rows,
        returns=(steps.here + errors)[rows],
        is_paired=np.arange(len(rows)) < len(pairs),
        error_squares=np.square(errors[leaders + half]).sum(),
        difference_squares=np.square(apart[leaders] / 2).sum(),
    )


def _twin_weight(pieces: Sequence[_Returns]) -> float:
    """Weigh a pair's mean and half of its difference by the inverses of their variances."""
    variance = sum(piece.difference_squares for piece in pieces)
    if variance == 0:
        return 1.0
    ratio = sum(piece.error_squares for piece in pieces) / variance
    return float(np.clip(ratio, 1, LARGEST_TWIN_WEIGHT))


@kernel
def add_later_errors(errors: Floats, factors: Floats, is_used: Bools) -> None:
    """Turn each error into its sum with the later ones, up to a step that is not used."""
    later = 0.0
    for t in range(len(errors) - 1, -1, -1):
        later = errors[t] + factors[t] * later if is_used[t] else 0.0
        errors[t] = later
