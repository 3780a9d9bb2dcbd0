"""Training a network by Adam (Kingma and Ba, 2015), for any loss."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.budget import Work
from ...support.jit import kernel
from ...support.types import Array, Floats
from .network import Weights, layers, standardised

BATCH_SIZE = 256
FEWEST_UPDATES = 150  # Of a model in one iteration, however few its examples.
RATE = 4e-3
WARM_UP = 20  # The updates in which the rate rises.
LINEAR_PACE = 5.0  # The linear map learns so many times faster, as it is only one layer deep.
BETA_1 = 0.9  # Adam's decay of the mean gradient.
BETA_2 = 0.99  # Adam's decay of the mean square.
_TINY = float(np.finfo(np.float32).eps)

# From a batch's outputs and targets to the gradient of the loss by those outputs.
LossGradient = Callable[[Array, Array], Array]


class TrainingSet(NamedTuple):
    """A row for each example. `base` has the base policy's flags, if the network takes them.

    If the rows come in pairs, they are even in number, and a pair stays side by side in a batch.
    """

    features: Floats
    targets: Array
    base: Array | None = None
    comes_in_pairs: bool = False


def train(
    start: Weights,
    data: TrainingSet,
    loss_gradient: LossGradient,
    n_updates: int,
    decay: float,
    rng: np.random.Generator,
) -> Work[Weights]:
    """Return new weights. `decay` is the hidden layers' weight decay.

    The learning rate rises quickly, and then falls to 0.
    """
    flat = np.concatenate([array.ravel() for array in start.trained])
    gradient, mean, square = np.zeros((3, len(flat)), np.float32)
    weights, gradients = _views(flat, start), _views(gradient, start)
    n_hidden = len(flat) - start.last_bias.size - start.linear.size - start.to_base.size
    for update in range(1, n_updates + 1):
        batch = rng.integers(len(data.targets), size=BATCH_SIZE)
        if data.comes_in_pairs:
            batch[1::2] = batch[::2] ^ 1
        inputs = standardised(start, data.features.take(batch, axis=0))
        base = None if data.base is None else data.base.take(batch, axis=0)
        targets = data.targets.take(batch, axis=0)
        back_propagate(weights, inputs, base, targets, loss_gradient, gradients)
        rate = RATE * min(update / WARM_UP, 1 - update / (n_updates + 1))
        rate *= math.sqrt(1 - BETA_2**update) / (1 - BETA_1**update)
        _adam_step(flat, gradient, mean, square, n_hidden, rate, LINEAR_PACE * rate)
        flat[:n_hidden] *= 1 - rate * decay
        yield
    return weights


def back_propagate(
    weights: Weights,
    inputs: Array,
    base: Array | None,
    targets: Array,
    loss_gradient: LossGradient,
    out: Weights,
) -> None:
    """Write the gradient of the loss by the weights in `out`."""
    first, second, last = layers(weights, inputs, base)
    by_last = loss_gradient(last, targets)
    by_second = np.dot(by_last, weights.last.T)
    _through_relu(by_second, second, out.second_bias)
    by_first = by_second @ np.ascontiguousarray(weights.second.T)
    _through_relu(by_first, first, out.first_bias)
    np.dot(second.T, by_last, out=out.last)
    np.dot(first.T, by_second, out=out.second)
    np.dot(inputs.T, by_first, out=out.first)
    np.dot(inputs.T, by_last, out=out.linear)
    np.einsum("ij->j", by_last, out=out.last_bias)
    if base is not None:
        np.dot(base.T, by_first, out=out.from_base)
        out.to_base[0] = np.vdot(base, by_last)


def _views(flat: Array, like: Weights) -> Weights:
    """Return weights whose trained arrays are all views of one vector."""
    pieces = np.split(flat, np.cumsum([array.size for array in like.trained])[:-1])
    pairs = zip(pieces, like.trained, strict=True)
    return like.with_trained([piece.reshape(array.shape) for piece, array in pairs])


@kernel
def _through_relu(gradient: Array, layer: Array, by_bias: Array) -> None:
    """Set the gradient to 0 where a unit is off, and write its sum over the rows."""
    zero = np.float32(0)
    for unit in range(len(by_bias)):
        by_bias[unit] = zero
    for row in range(len(layer)):
        for unit in range(len(by_bias)):
            passed = gradient[row, unit]
            passed = passed if layer[row, unit] > zero else zero
            gradient[row, unit] = passed
            by_bias[unit] += passed


@kernel
def _adam_step(
    flat: Array,
    gradient: Array,
    mean: Array,
    square: Array,
    n_hidden: int,
    hidden_rate: float,
    linear_rate: float,
) -> None:
    for i in range(len(flat)):
        mean[i] += np.float32(1 - BETA_1) * (gradient[i] - mean[i])
        square[i] += np.float32(1 - BETA_2) * (gradient[i] * gradient[i] - square[i])
        rate = np.float32(hidden_rate if i < n_hidden else linear_rate)
        flat[i] -= rate * mean[i] / (np.sqrt(square[i]) + np.float32(_TINY))
