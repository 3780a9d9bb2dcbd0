"""The length of the rollouts, chosen from measurements of the value's errors.

A short rollout is cheap and quiet, but relies on the value V at its end. A *probe* rolls out two
actions for longer, and notes their difference as it would be after 1, 2, 4, … steps. What the
longer rollout changes on average is the *bias* of the shorter. Noise averages out over the states
of a fit and bias does not, so the horizon grows with the budget for as long as V shows errors.

Most problems do as well with the shortest rollouts. The airline, given minutes, needs longer ones.
"""

import math

import numpy as np

from ..algorithm.context import Context
from ..planning.q_factors import RolloutRule, roll_out_actions
from ..simulators.jobs import Jobs
from ..simulators.rollouts import Horizon, TimeStep
from ..simulators.sampler import Sampler
from ..simulators.trajectories import Points
from ..spaces.actions import Actions
from ..support.budget import ROWS_IN_A_SLICE, Work
from ..support.types import Floats, Ints
from .models.value import Value
from .sizes import FEWEST, Sizes
from .walks import with_one_part_of

PROBE_SHARE = 0.1  # Of an iteration's transitions.
PROBED_STATES = 128  # Beyond so many, the probe repeats its rollouts.
FITTED_PARAMETERS = 300  # About how many numbers a fit has to find from its examples.


def probe_horizon(
    context: Context,
    jobs: Jobs,
    rule: RolloutRule,
    value: Value,
    points: Points,
    q: Floats,
    sizes: Sizes,
) -> Work[tuple[int, float]]:
    """Return the next horizon and the typical bias of this one, from some labelled states."""
    steps = rule.horizon.steps
    n_pairs = int(PROBE_SHARE * sizes.for_each_choice * sizes.n_choices / (4 * steps))
    repeats = max(n_pairs // PROBED_STATES, 2) if sizes.is_noisy else 1
    some = points.select(slice(ROWS_IN_A_SLICE))
    controls = rule.policy.choose(some.observations, some.masks)
    rivals = closest_rivals(jobs.sampler.states.actions, controls, q[: some.size], context.rng)
    rows = np.flatnonzero(rivals != controls)[: max(n_pairs // repeats, FEWEST)]
    if len(rows) < 2:
        return steps, 0.0
    pairs = np.column_stack([controls, rivals])
    until = Horizon(2 * steps, finishes_references=False, extra_discount=value.extra_discount)
    rule = RolloutRule(rule.policy, until, repeats)
    shares = [rows[share] for share in jobs.split(len(rows), cost=2 * repeats)]
    work = [(rule, value, some.select(i), pairs[i], context.new_seed()) for i in shares]
    differences = np.concatenate((yield from jobs.run(probe, work)), axis=1)
    budget = sizes.for_each_choice * sizes.kept_iterations
    horizon = next_horizon(differences, budget, sizes.fewest_rollouts)
    if not sizes.shortest_horizon <= horizon <= max(steps, sizes.longest_horizon):
        horizon = steps
    return horizon, math.sqrt(max(squared_biases(differences)[-1].mean(), 0))


def closest_rivals(actions: Actions, controls: Ints, q: Floats, rng: np.random.Generator) -> Ints:
    """Change one part of each control to its best choice that does not tie, if it has one."""
    is_own = actions.flags(controls)
    own = q[is_own].reshape(len(q), -1).repeat(actions.part_sizes, axis=1)
    scores = np.where(np.isnan(q) | (q == own), -np.inf, q)
    scores[is_own] = np.finfo(float).min
    return with_one_part_of(actions, controls, actions.best(scores, None), rng)


def probe(
    sampler: Sampler, rule: RolloutRule, value: Value, points: Points, pairs: Ints, seed: int
) -> Work[Floats]:
    """Return the differences within the pairs, by length (1, 2, 4, …), state and repeat."""
    lengths = 2 ** np.arange(rule.horizon.steps.bit_length())
    by_length = np.zeros((len(lengths), points.size * rule.count * 2))

    def note(step: TimeStep) -> None:
        is_valued = np.ones(len(step.indices), bool)
        if step.time + 1 not in lengths:
            is_valued[step.going_on] = False
        returns, weights = step.totals, step.weights
        if len(cut := np.flatnonzero(is_valued & (weights > 0))):
            returns[cut] += weights[cut] * value(step.trajectories.observations[cut])
        by_length[step.time.bit_length() :, step.indices[is_valued]] = returns[is_valued]

    rng, is_allowed = np.random.default_rng(seed), np.ones(pairs.shape, bool)
    yield from roll_out_actions(sampler, rule, points, pairs, is_allowed, rng, note)
    by_action = by_length.reshape(len(lengths), points.size, rule.count, 2)
    return by_action[..., 1] - by_action[..., 0]


def squared_biases(differences: Floats) -> Floats:
    """Estimate at each state the square of what each doubling of the length changes on average.

    The noise is taken off, so an estimate may be negative.
    """
    changes = np.diff(differences, axis=0)
    return np.asarray(changes.mean(axis=2) ** 2 - _variances(changes) / changes.shape[2])


def next_horizon(differences: Floats, budget: float, fewest_rollouts: int) -> int:
    """Double or halve the horizon, if that lowers the error of a fit by a standard error.

    The probe's longest rollouts have twice its steps. `budget` is the transitions that a fit has
    for each action. A fit of p parameters to n examples keeps about p / n of their variance.
    """
    lengths = 2 ** np.arange(len(differences))
    steps = int(lengths[-2])
    squares = differences.mean(axis=2) ** 2
    variances = _variances(differences) + fewest_rollouts * squares[-1]
    shares = FITTED_PARAMETERS * lengths / budget
    # For each doubling, and each state: the bias that it removes, less the noise that it adds.
    savings = squared_biases(differences) - np.diff(shares[:, None] * variances, axis=0)
    # A state with huge stakes must not hide the errors at the others.
    sizes = (differences**2).mean(axis=2).max(axis=0)
    if not sizes.any():
        return steps
    savings /= sizes + np.median(sizes[sizes > 0])
    means = savings.mean(axis=1)
    margins = savings.std(axis=1) / np.sqrt(len(sizes))
    if means[-1] > margins[-1]:
        return 2 * steps
    return steps // 2 if steps > 1 and means[-2] < -margins[-2] else steps


def _variances(samples: Floats) -> Floats:
    """Return the variance over the repeats, which is 0 if there is only one."""
    repeats = samples.shape[2]
    return np.asarray(samples.var(axis=2) * repeats / max(repeats - 1, 1))
