"""The loss from which the default policy learns.

With π the softmax of the scores, A the advantages and τ a temperature, the loss at a state is

    Σ_u π(u) (log π(u) − A(u) / τ)  +  a small weight × the cross-entropy from softmax(A / τ) to π.

The first term is linear in A, so the noise of the rollouts averages out over the states, and a
mistake counts by what it costs. A classifier of the best action has neither property, and
scikit-learn has no such loss. The second term revives an action whose probability is near 0.

A last small term keeps probability off the forbidden actions, for a caller who gives no mask.
"""

import math

import numpy as np

from ...spaces.actions import Actions
from ...support.jit import kernel
from ...support.types import Array, Floats, Ints

SMALL_WEIGHT = 0.02  # That of the cross-entropy, and of the term for forbidden actions.
LARGEST_GRADIENT = 2.0  # The root mean square, over a batch, of the gradient by the scores.
_LEAST_LOGARITHM = math.log(np.finfo(np.float32).eps)


def below_the_best(actions: Actions, values: Array) -> Array:
    """Take from each choice's value the best of its part of the action. NaN is left out."""
    best = np.fmax.reduceat(values, actions.offsets, axis=1)
    return np.asarray(values - np.repeat(best, actions.part_sizes, axis=1))


def gaps_to_the_next(actions: Actions, advantages: Floats) -> Floats:
    """Return for each part how far its best choice is ahead of the next. NaN if all tie."""
    return np.fmin.reduceat(np.where(advantages < 0, -advantages, np.nan), actions.offsets, axis=1)


def policy_gradient(sizes: Ints, scores: Array, targets: Array) -> Array:
    """Return the gradient of the loss by the scores. `sizes` are those of the action's parts.

    It is scaled down where it is large. After one huge penalty, Adam would otherwise take steps
    too small to learn anything else.
    """
    by_score = np.zeros_like(scores)
    _differentiate_loss(scores, targets, sizes, np.empty((2, scores.shape[1])), by_score)
    size = math.sqrt(np.vdot(by_score, by_score) / (len(scores) * len(sizes)))
    if size > LARGEST_GRADIENT:
        by_score *= LARGEST_GRADIENT / size
    return by_score


@kernel
def _differentiate_loss(
    scores: Array, targets: Array, sizes: Ints, scratch: Array, by_score: Array
) -> None:
    for row in range(len(scores)):
        start = 0
        for size in sizes:
            part = slice(start, start + size)
            own, out = scores[row, part], by_score[row, part]
            _add_allowed(own, targets[row, part], scratch, out)
            _add_forbidden(own, targets[row, part], scratch, out)
            start += size


@kernel
def _add_allowed(scores: Array, targets: Array, scratch: Array, out: Array) -> None:
    """Add the gradient for one part of the action. A NaN target marks a forbidden choice."""
    policy, soft_target = scratch[0], scratch[1]
    _softmax(scores, targets, policy)
    _softmax(targets, targets, soft_target)
    mean_error = 0.0
    for u in range(len(scores)):
        if policy[u] > 0:
            mean_error += policy[u] * (scores[u] - targets[u])
    for u in range(len(scores)):
        if not math.isnan(targets[u]):
            linear = policy[u] * (scores[u] - targets[u] - mean_error)
            out[u] += linear + SMALL_WEIGHT * (policy[u] - soft_target[u])


@kernel
def _add_forbidden(scores: Array, targets: Array, scratch: Array, out: Array) -> None:
    """Add the gradient of −log of the probability of the allowed choices, if there are any."""
    among_allowed, among_all = scratch[0], scratch[1]
    n_absent = 0
    for target in targets:
        if math.isnan(target):
            n_absent += 1
    if 0 < n_absent < len(targets):
        _softmax(scores, targets, among_allowed)
        _softmax(scores, scores, among_all)
        for u in range(len(scores)):
            out[u] += SMALL_WEIGHT * (among_all[u] - among_allowed[u])


@kernel
def _softmax(scores: Array, targets: Array, out: Array) -> None:
    """Write the probabilities of the choices whose target is not NaN. Tiny ones are left at 0."""
    best = -np.inf
    for u in range(len(scores)):
        if not math.isnan(targets[u]):
            best = max(best, scores[u])
    total = 0.0
    for u in range(len(scores)):
        out[u] = 0.0
        if not math.isnan(targets[u]) and scores[u] - best > _LEAST_LOGARITHM:
            out[u] = math.exp(scores[u] - best)
            total += out[u]
    if total > 0:
        for u in range(len(scores)):
            out[u] /= total
