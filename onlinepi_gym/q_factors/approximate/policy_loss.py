"""The loss from which the default policy learns.

With π the softmax of the scores, A the advantages and τ a temperature, the loss at a state is

    Σ_u π(u) (log π(u) − A(u) / τ)  +  a small weight × the cross-entropy from softmax(A / τ) to π.

The first term is linear in A, so the noise of the rollouts averages out over the states, and a
mistake counts by what it costs. A classifier of the best action has neither property, and
scikit-learn has no such loss. The second term revives an action whose probability is near 0.

Each round of a race gives such a loss, over the actions that took part in it. Pooling the rounds
would count against an action that is usually a little worse and sometimes much better. A last small
term keeps probability off the forbidden actions, for a caller who gives no mask.
"""

import math

import numpy as np

from ...spaces.actions import Actions
from ...support.jit import kernel
from ...support.types import Array, Floats, Ints
from . import constants
from .constants import CROSS_ENTROPY_WEIGHT, FIRST_ROUND_WEIGHT, FORBIDDEN_WEIGHT

_LEAST_LOGARITHM = -15.0
_LEAST_TARGET = -1e15  # Its square must fit in 32 bits.


def scaled_advantages(advantages: Floats, actions: Actions, share_of_gap: float) -> Array | None:
    """Return A / τ, with the round on the middle axis and each part's best at 0.

    τ is a share of the median gap between the best action and the next. None if all have tied.
    """
    targets = advantages.transpose(0, 2, 1).copy()
    gaps = []
    for offset, size in zip(actions.offsets, actions.part_sizes, strict=True):
        part = targets[:, :, offset : offset + size]
        part -= np.fmax.reduce(part, axis=2, keepdims=True)
        gaps.append(-np.where(part[:, 0] < 0, part[:, 0], -np.inf).max(axis=1))
    positive_gaps = np.concatenate(gaps)
    positive_gaps = positive_gaps[np.isfinite(positive_gaps)]
    if len(positive_gaps) == 0:
        return None
    targets /= share_of_gap * np.median(positive_gaps)
    return np.asarray(np.maximum(targets, _LEAST_TARGET), np.float32)


def policy_gradient(sizes: Ints, scores: Array, targets: Array) -> Array:
    """Return the gradient of the loss by the scores. `sizes` are those of the action's parts.

    It is scaled down where it is large. After one huge penalty, Adam would otherwise take steps
    too small to learn anything else.
    """
    by_score = np.zeros_like(scores)
    _differentiate_loss(scores, targets, sizes, np.empty((2, scores.shape[1])), by_score)
    size = math.sqrt(np.vdot(by_score, by_score) / (len(scores) * len(sizes)))
    if size > constants.LARGEST_GRADIENT:
        by_score *= constants.LARGEST_GRADIENT / size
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
            _add_round(own, targets[row, 0, part], FIRST_ROUND_WEIGHT, scratch, out)
            _add_round(own, targets[row, 1, part], 1 - FIRST_ROUND_WEIGHT, scratch, out)
            _add_forbidden(own, targets[row, 0, part], scratch, out)
            start += size


@kernel
def _add_round(scores: Array, targets: Array, weight: float, scratch: Array, out: Array) -> None:
    """Add one round's gradient for one part of the action. A NaN target marks an absent choice."""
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
            out[u] += weight * (linear + CROSS_ENTROPY_WEIGHT * (policy[u] - soft_target[u]))


@kernel
def _add_forbidden(scores: Array, targets: Array, scratch: Array, out: Array) -> None:
    """Add the gradient of −log of the probability of the choices that took part, if any did."""
    among_allowed, among_all = scratch[0], scratch[1]
    n_absent = 0
    for target in targets:
        if math.isnan(target):
            n_absent += 1
    if 0 < n_absent < len(targets):
        _softmax(scores, targets, among_allowed)
        _softmax(scores, scores, among_all)
        for u in range(len(scores)):
            out[u] += FORBIDDEN_WEIGHT * (among_all[u] - among_allowed[u])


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
