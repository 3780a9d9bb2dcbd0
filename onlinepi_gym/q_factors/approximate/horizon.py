"""The length of the rollouts, chosen from measurements of the value's errors.

A short rollout is cheap and quiet, but relies on the value V at its end. A *probe* rolls out two
actions for longer, and notes their difference as it would be after 1, 2, 4, … steps. What the
longer rollout changes on average is the *bias* of the shorter. Noise averages out over the states
of a fit and bias does not, so the horizon grows with the budget for as long as V shows errors.
"""

from typing import NamedTuple

import numpy as np

from ...simulators.rollouts import Groups, Horizon, TimeStep, roll_out
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...support.timer import Timer
from ...support.types import Floats, Ints
from . import constants
from .value import Value


class Probe(NamedTuple):
    """The difference of two actions' returns, and the transitions that it took.

    The axes are the length of the rollouts (1, 2, 4, …), the state, and the repeat.
    """

    differences: Floats
    costs: Ints

    @classmethod
    def join(cls, many: list["Probe"]) -> "Probe":
        return cls._make(np.concatenate(parts, axis=1) for parts in zip(*many, strict=True))


def probe(
    sampler: Sampler,
    timer: Timer,
    policy: BatchPolicy,
    value: Value,
    repeats: int,
    steps: int,
    points: Points,
    pairs: Ints,
    seed: int,
) -> Probe:
    """Roll out each state's pair of actions. `steps` is a power of 2."""
    lengths = 2 ** np.arange(steps.bit_length())
    rows = np.repeat(np.arange(points.size), 2 * repeats)
    groups = Groups(np.tile(pairs, repeats).ravel(), np.full(points.size * repeats, 2))
    totals = np.zeros(len(rows))
    by_length = np.zeros((len(lengths), len(rows)))

    def note(step: TimeStep) -> None:
        timer.check()
        totals[step.indices] += step.rewards
        is_valued = np.ones(len(step.indices), bool)
        if step.time + 1 not in lengths:
            is_valued[step.going_on] = False
        returns = totals[step.indices]
        if len(cut := np.flatnonzero(is_valued & (step.discounts > 0))):
            returns[cut] += step.discounts[cut] * value(step.trajectories.observations[cut])
        by_length[np.ix_(lengths > step.time, step.indices[is_valued])] = returns[is_valued]

    trajectories, rng = sampler.trajectories(points.select(rows)), np.random.default_rng(seed)
    horizon = Horizon(steps, finishes_references=False, extra_discount=value.extra_discount)
    found = roll_out(trajectories, policy, horizon, rng, groups, note)
    shape = (len(lengths), points.size, repeats, 2)
    by_length = by_length.reshape(shape)
    costs = np.minimum(found.lengths, lengths[:, None]).reshape(shape).sum(axis=3)
    return Probe(by_length[..., 1] - by_length[..., 0], costs)


def squared_biases(differences: Floats) -> Floats:
    """Estimate at each state the square of what each doubling of the length changes on average.

    The noise is taken off, so an estimate may be negative.
    """
    changes = np.diff(differences, axis=0)
    return np.asarray(changes.mean(axis=2) ** 2 - _variances(changes) / changes.shape[2])


def next_horizon(found: Probe, steps: int, budget: float, fewest_rollouts: int) -> int:
    """Double or halve the horizon, if that clearly lowers the error of a fit.

    The probe is of twice its `steps`. `budget` is the transitions that a fit has for each pair
    of actions. A fit with p parameters to n examples keeps about p / n of their variance.
    """
    differences = found.differences
    squares = differences.mean(axis=2) ** 2
    variances = _variances(differences) + fewest_rollouts * squares[-1]
    shares = constants.FITTED_PARAMETERS * found.costs.mean(axis=(1, 2)) / budget
    # For each doubling, and each state: the bias that it removes, less the noise that it adds.
    savings = squared_biases(differences) - np.diff(shares[:, None] * variances, axis=0)
    # A state with huge stakes must not hide the errors at the others.
    sizes = (differences**2).mean(axis=2).max(axis=0)
    if not sizes.any():
        return steps
    savings /= sizes + np.median(sizes[sizes > 0])
    means = savings.mean(axis=1)
    margins = constants.CLEAR * savings.std(axis=1) / np.sqrt(len(sizes))
    if means[-1] > margins[-1]:
        return 2 * steps
    return steps // 2 if steps > 1 and means[-2] < -margins[-2] else steps


def _variances(samples: Floats) -> Floats:
    """Return the variance over the repeats, which is 0 if there is only one."""
    repeats = samples.shape[2]
    return np.asarray(samples.var(axis=2) * repeats / max(repeats - 1, 1))
