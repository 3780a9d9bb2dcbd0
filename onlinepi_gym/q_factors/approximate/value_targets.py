"""What the value is fitted to: λ-returns along the walks, and Q-factors that were kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.jit import kernel
from ...support.types import Bools, Floats, Ints
from .constants import LARGEST_TWIN_WEIGHT, TRACE_DECAY
from .value import Value


class Paths(NamedTuple):
    """The transitions of walks, with features in the place of observations.

    `Steps` explains the fields. Those that are not `is_used` were not the policy's. `leaders`
    has for a twin's step the row of its walker's, and otherwise the step's own row.
    """

    features: Floats
    rewards: Floats
    discounts: Floats
    is_used: Bools
    is_last: Bools
    leaders: Ints
    finals: Floats


class Backups(NamedTuple):
    """Q-factors of the policy's action, as `rewards` plus a weighted sum of values.

    Row i of `ends` adds its value times `weights[i]` to the Q-factor number `owners[i]`.
    """

    features: Floats
    rewards: Floats
    ends: Floats
    weights: Floats
    owners: Ints


class Targets(NamedTuple):
    """The value should be `level` + `relative` at the `features`. The mean of `relative` is 0.

    The rows come in pairs. An error in a pair's difference counts `weights` times as much as one
    in its mean.
    """

    features: Floats
    relative: Floats
    weights: Floats
    level: float


def value_targets(value: Value, paths: Paths, backups: Sequence[Backups]) -> Targets:
    """Return V(x) + Σ_j (γλ)^j δ_j along the paths, and the Q-factors of the backups.

    The level is first set so that the temporal differences δ = r + γ V(x') − V(x) have the mean
    0. With γ near 1 and no termination, (1 − γ) times that level is the long-run average.
    """
    here = value.relative(paths.features)
    after = np.roll(here, -1)
    after[paths.is_last] = value.relative(paths.finals)
    errors = paths.rewards + paths.discounts * after - here  # If the level were 0.
    error_sum = errors[paths.is_used].sum()
    ending_sum = (1 - paths.discounts[paths.is_used]).sum()
    backed_up = []
    for one in backups:
        count = len(one.rewards)
        q = one.rewards + np.bincount(one.owners, one.weights * value.relative(one.ends), count)
        endings = 1 - np.bincount(one.owners, one.weights, count)
        error_sum += (q - value.relative(one.features)).sum()
        ending_sum += endings.sum()
        backed_up.append((q, endings))
    # From the best actions alone, the level would swing: they change with it.
    level = float(error_sum / ending_sum) if paths.is_used.any() else value.level

    errors -= (1 - paths.discounts) * level
    factors = np.where(paths.is_last, 0.0, TRACE_DECAY * paths.discounts)
    leaders, is_twin = paths.leaders, paths.leaders != np.arange(len(here))
    is_paired = is_twin & paths.is_used & paths.is_used[leaders]
    differences = errors - errors[leaders]
    _add_later_errors(differences, np.minimum(factors, factors[leaders]), is_paired)
    _add_later_errors(errors, factors, paths.is_used)
    twins = np.flatnonzero(is_paired)
    errors[twins] = errors[leaders[twins]] + differences[twins]

    is_single = paths.is_used & ~is_paired
    is_single[leaders[twins]] = False
    rows = np.r_[np.column_stack([leaders[twins], twins]).ravel(), np.flatnonzero(is_single)]
    features = np.concatenate([paths.features[rows], *(one.features for one in backups)])
    kept = (q - endings * level for q, endings in backed_up)
    relative = np.concatenate([(here + errors)[rows], *kept])
    weights = np.ones(len(relative))
    weights[: 2 * len(twins)] = _twin_weight(errors[twins], differences[twins])
    mean = float(relative.mean())
    return Targets(features, relative - mean, weights, level + mean)


def _twin_weight(errors: Floats, differences: Floats) -> float:
    """Weigh a pair's mean and half of its difference by the inverses of their variances."""
    variance = np.square(differences / 2).sum()
    if variance == 0:
        return 1.0
    return float(np.clip(np.square(errors).sum() / variance, 1, LARGEST_TWIN_WEIGHT))


@kernel
def _add_later_errors(errors: Floats, factors: Floats, is_used: Bools) -> None:
    """Turn each error into its sum with the later ones, up to a step that is not used."""
    later = 0.0
    for t in range(len(errors) - 1, -1, -1):
        later = errors[t] + factors[t] * later if is_used[t] else 0.0
        errors[t] = later
