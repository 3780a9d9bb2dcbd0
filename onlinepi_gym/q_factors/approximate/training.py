"""Training the default network on advantages.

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
from ...support.types import Array, Ints
from . import constants
from .constants import CROSS_ENTROPY_WEIGHT, FIRST_ROUND_WEIGHT, FORBIDDEN_WEIGHT
from .examples import Examples
from .network import Weights

_LEAST_LOGARITHM = -15.0


def train(
    examples: Examples,
    actions: Actions,
    earlier: Weights | None,
    uses_base: bool,
    is_noisy: bool,
    rng: np.random.Generator,
) -> Weights | None:
    """Go on from the `earlier` weights. Return None if all actions tie in all the examples."""
    share = constants.TEMPERATURE if is_noisy else constants.TEMPERATURE_IF_DETERMINISTIC
    targets = _targets(examples.advantages, actions, share)
    if targets is None:
        return None
    start = _starting_weights(examples.inputs, actions, earlier, uses_base, rng)
    inputs = ((examples.inputs - start.centre) / start.scale).astype(np.float32)
    base = np.zeros((examples.size, actions.mask_size), np.float32)
    np.put_along_axis(base, actions.split(examples.base_actions) + actions.offsets, 1, axis=1)
    sizes = np.array(actions.part_sizes, np.int64)

    flat = np.concatenate([array.ravel() for array in start[2:]])
    gradient, mean, square = np.zeros((3, len(flat)), np.float32)
    weights, gradients = _views(flat, start), _views(gradient, start)
    n_hidden = len(flat) - start.last_bias.size - start.linear.size - start.to_base.size
    pace = np.ones(len(flat), np.float32)
    pace[n_hidden:] = constants.LINEAR_PACE
    decay = constants.WEIGHT_DECAY + constants.DECAY_EXAMPLES / max(
        examples.size, constants.BATCH_SIZE
    )
    n_updates = constants.MIN_UPDATES + constants.EPOCHS * examples.size // constants.BATCH_SIZE
    for update in range(1, n_updates + 1):
        batch = rng.integers(examples.size, size=constants.BATCH_SIZE)
        data = (array.take(batch, axis=0) for array in (inputs, base, targets))
        _back_propagate(weights, gradients, sizes, *data)
        # Adam (Kingma and Ba, 2015), with a learning rate that falls to 0.
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient * gradient - square)
        rate = constants.LEARNING_RATE * min(update / 20, 1 - update / n_updates)
        rate *= math.sqrt(1 - 0.99**update) / (1 - 0.9**update)
        flat -= rate * pace * mean / (np.sqrt(square) + 1e-8)
        flat[:n_hidden] *= 1 - rate * decay
    return weights


def _targets(advantages: Array, actions: Actions, share_of_gap: float) -> Array | None:
    """Return A / τ, with the round on the middle axis and each part's best at 0."""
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
    return np.asarray(targets / (share_of_gap * positive_gaps.mean()), np.float32)


def _starting_weights(
    inputs: Array,
    actions: Actions,
    earlier: Weights | None,
    uses_base: bool,
    rng: np.random.Generator,
) -> Weights:
    """Standardise for these inputs. Earlier weights are changed to give the same scores."""
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0)
    scale[(np.ptp(inputs, axis=0) == 0) | np.isin(inputs, (0, 1)).all(axis=0)] = 1
    if earlier is not None and (earlier.uses_base, len(earlier.centre)) == (uses_base, len(centre)):
        stretch, shift = (scale / earlier.scale)[:, None], (centre - earlier.centre) / earlier.scale
        weights = earlier._replace(
            first=earlier.first * stretch,
            first_bias=earlier.first_bias + shift @ earlier.first,
            linear=earlier.linear * stretch,
            last_bias=earlier.last_bias + shift @ earlier.linear,
        )
    else:
        width, n_scores = constants.HIDDEN_UNITS, actions.mask_size
        weights = Weights(
            centre,
            scale,
            first=rng.normal(0, math.sqrt(2 / max(len(centre), 1)), (len(centre), width)),
            first_bias=rng.normal(0, 0.5, width),
            second=rng.normal(0, math.sqrt(2 / width), (width, width)),
            second_bias=np.zeros(width),
            last=np.zeros((width, n_scores)),
            from_base=np.zeros((n_scores if uses_base else 0, width)),
            last_bias=np.zeros(n_scores),
            linear=np.zeros((len(centre), n_scores)),
            to_base=np.ones(1),
        )
    return Weights(centre, scale, *(layer.astype(np.float32) for layer in weights[2:]))


def _views(flat: Array, like: Weights) -> Weights:
    """Return weights whose trained arrays are all views of one vector."""
    pieces = np.split(flat, np.cumsum([array.size for array in like[2:]])[:-1])
    layers = (piece.reshape(array.shape) for piece, array in zip(pieces, like[2:], strict=True))
    return Weights(like.centre, like.scale, *layers)


def _back_propagate(
    weights: Weights, out: Weights, sizes: Ints, inputs: Array, base: Array, targets: Array
) -> None:
    """Write the gradient of the loss in `out`."""
    first = inputs @ weights.first + weights.first_bias
    if weights.uses_base:
        first += base @ weights.from_base
    first = np.maximum(first, 0)
    second = np.maximum(first @ weights.second + weights.second_bias, 0)
    scores = second @ weights.last + weights.last_bias + inputs @ weights.linear
    if weights.uses_base:
        scores += weights.to_base * base

    by_score = np.zeros_like(scores)
    _differentiate_loss(scores, targets, sizes, np.empty((2, scores.shape[1])), by_score)
    by_second = (by_score @ weights.last.T) * np.sign(second)
    by_first = (by_second @ weights.second.T) * np.sign(first)
    ones = np.ones(len(inputs), np.float32)
    for matrix, bias, below, above in (
        (out.last, out.last_bias, second, by_score),
        (out.second, out.second_bias, first, by_second),
        (out.first, out.first_bias, inputs, by_first),
    ):
        np.matmul(below.T, above, out=matrix)
        np.matmul(ones, above, out=bias)
    np.matmul(inputs.T, by_score, out=out.linear)
    if weights.uses_base:
        np.matmul(base.T, by_first, out=out.from_base)
        out.to_base[0] = np.vdot(base, by_score)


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
