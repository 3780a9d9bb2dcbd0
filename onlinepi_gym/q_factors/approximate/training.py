"""Training a network by Adam (Kingma and Ba, 2015), for any loss."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ...support.jit import kernel
from ...support.timer import Timer
from ...support.types import Array, Floats
from . import constants
from .network import Weights, layers, standardised

# From a batch's outputs and targets to the gradient of the loss by those outputs.
LossGradient = Callable[[Array, Array], Array]


class Course(NamedTuple):
    """How many updates to make, the largest learning rate, and the hidden layers' weight decay."""

    n_updates: int
    rate: float
    decay: float


class TrainingSet(NamedTuple):
    """A row for each example. `base` has the base policy's flags, if the network takes them.

    Rows that come in pairs stay side by side in a batch.
    """

    features: Floats
    targets: Array
    base: Array | None = None
    comes_in_pairs: bool = False


def train(
    start: Weights,
    data: TrainingSet,
    loss_gradient: LossGradient,
    course: Course,
    rng: np.random.Generator,
    timer: Timer,
) -> Weights:
    """Return new weights. The learning rate rises quickly, and then falls to 0."""
    inputs = standardised(start, data.features)
    flat = np.concatenate([array.ravel() for array in start.trained])
    gradient, mean, square = np.zeros((3, len(flat)), np.float32)
    weights, gradients = _views(flat, start), _views(gradient, start)
    n_hidden = len(flat) - start.last_bias.size - start.linear.size - start.to_base.size
    batches = rng.integers(len(inputs), size=(course.n_updates, constants.BATCH_SIZE))
    if data.comes_in_pairs:
        batches[:, 1::2] = np.minimum(batches[:, ::2] ^ 1, len(inputs) - 1)
    # The matrices are too small to gain from threads, whose number would change the rounding.
    with _blas().limit(limits=1):
        for update, batch in enumerate(batches, start=1):
            timer.check()
            base = None if data.base is None else data.base.take(batch, axis=0)
            targets = data.targets.take(batch, axis=0)
            back_propagate(
                weights, inputs.take(batch, axis=0), base, targets, loss_gradient, gradients
            )
            rate = course.rate * min(update / 20, 1 - update / (course.n_updates + 1))
            rate *= math.sqrt(1 - 0.99**update) / (1 - 0.9**update)
            _adam_step(flat, gradient, mean, square, n_hidden, rate, constants.LINEAR_PACE * rate)
            flat[:n_hidden] *= 1 - rate * course.decay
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


@cache
def _blas() -> ThreadpoolController:
    """Looking for the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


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
        mean[i] += np.float32(0.1) * (gradient[i] - mean[i])
        square[i] += np.float32(0.01) * (gradient[i] * gradient[i] - square[i])
        rate = np.float32(hidden_rate if i < n_hidden else linear_rate)
        flat[i] -= rate * mean[i] / (np.sqrt(square[i]) + np.float32(1e-8))
