"""Loading the fitted method's compiled code at once, so that no later step must wait for it."""

from functools import cache, partial

import numpy as np

from ..simulators.rollouts import renumber
from ..support.budget import finish
from .models.distinct_rows import once_for_each_row
from .models.network import starting_weights
from .models.policy_loss import policy_gradient
from .models.training import TrainingSet, train
from .value_targets import add_later_errors


@cache
def load_kernels() -> None:
    """Call each kernel on two rows. On a new machine that compiles them."""
    rows, flags, sizes = np.eye(2), np.ones((2, 2), bool), np.array([2])
    rng, data = np.random.default_rng(0), TrainingSet(rows, rows.astype(np.float32))
    start = starting_weights(rows, 2, None, rng)
    finish(train(start, data, partial(policy_gradient, sizes), 1, 0.0, rng))
    once_for_each_row(np.copy, rows, flags)
    add_later_errors(rows[0], rows[1], flags[0])
    renumber(sizes)
