"""Checks that a system's functions treat each row of a batch alone, and draw only from `rng`.

A single env steps one row at a time, and so works even if they do not. On a batch the results
would be wrong, or their errors too small, with no sign of it.
"""

import types
import warnings
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from ..support.generators import digest, global_generators, is_generator
from ..support.object_graph import OutsideVariables, closure_of
from ..support.types import Array
from .noise import map_noise

_FIRST_CHECKS = 16  # So many batches are checked, as the rows of the first may all be equal,
_LATER_CHECKS = 512  # and after that one in so many.
_CHECKED_ROWS = 6
_REPEATS = 32  # So many calls tell a function that draws from one that mixes rows.
_REPEATS_FOR_A_RARE_EVENT = 10_000  # If a generator has been seen to move.
_ROUND_OFF = 1e-4  # A function may compute in 32 bits, and in another order for a batch.
_DRAWN_ROWS = 256
_SEEDS = 8

_DRAWS = (
    "{0} gives different results for the same arguments, so it draws random numbers of its own or "
    "keeps some state. Draw them in noise(rng, n), which hands them to step as w, and keep all "
    "state in x."
)
_MIXES = (
    "{0} gives a row of a batch another result than it gives that row alone, at the state {1}. "
    "The rows must not affect one another. Look for a sum, a maximum, a roll or an index that "
    "lacks its axis, as in x.sum() for x.sum(axis=1)."
)

Results = tuple[Any, ...]  # Arrays, and dicts of arrays.


class RowCheck:
    """Calls a function of batches, and now and then again: on the batch, and on single rows."""

    def __init__(self, name: str, code: Any) -> None:
        self._name = name
        self._code = code
        self._generators_were_tried = False
        self._n_batches = 0

    def __call__(self, function: Callable[..., Results], *batches: Any) -> Results:
        count = len(batches[0])
        if count == 1:
            return function(*batches)
        self._n_batches += 1
        if self._n_batches > _FIRST_CHECKS and self._n_batches % _LATER_CHECKS:
            return function(*batches)

        def results_at(rows: Any) -> Results:
            """The function may overwrite its arguments, and its own earlier results."""
            results: Results = map_noise(np.copy, function(*map_noise(itemgetter(rows), batches)))
            return results

        every_row = np.arange(count)
        found = results_at(every_row)
        generators = [] if self._generators_were_tried else _generators_of(self._code)
        before = list(map(digest, generators))
        self._check_repeats(results_at, every_row, found, 1)
        if before != list(map(digest, generators)):  # Another thread may have drawn, so make sure.
            self._generators_were_tried = True
            self._check_repeats(results_at, [0], results_at([0]), _REPEATS_FOR_A_RARE_EVENT)
        drawn = np.random.default_rng(self._n_batches).permutation(count)[:_CHECKED_ROWS]
        for row in drawn.tolist():
            alone = results_at([row])
            if not _agree(found, [row], alone):
                self._check_repeats(results_at, every_row, found, _REPEATS)
                self._check_repeats(results_at, [row], alone, _REPEATS)
                raise ValueError(_MIXES.format(self._name, batches[0][row]))
        return found

    def _check_repeats(
        self, results_at: Callable[[Any], Results], rows: Any, found: Results, repeats: int
    ) -> None:
        if not all(_agree(found, slice(None), results_at(rows)) for _ in range(repeats)):
            raise ValueError(_DRAWS.format(self._name))


def _generators_of(code: Any) -> list[Any]:
    """List the global generators, and those that a function can reach."""
    outside = OutsideVariables()
    outside.search([code])
    closure = closure_of(code) if isinstance(code, types.FunctionType) else []
    return [*global_generators(), *outside.generators, *filter(is_generator, closure)]


def _agree(whole: Results, rows: Any, again: Results) -> bool:
    """Say whether some rows of a batch's results have come again, to round-off."""
    for batch, other in zip(whole, again, strict=True):
        if isinstance(batch, dict):
            names = [name for name in batch if name in other]
            if _agree(tuple(map(batch.get, names)), rows, tuple(map(other.get, names))):
                continue
            return False
        if np.array_equal(batch[rows], other):
            continue
        if batch.dtype.kind != "f":
            return False
        numbers = batch.reshape(len(batch), -1).astype(float)
        sizes = np.abs(numbers).max(axis=1, keepdims=True)
        share = max(_ROUND_OFF, 4 * float(np.finfo(batch.dtype).eps))
        errors = np.abs(numbers[rows] - other.reshape(len(other), -1))
        if (errors > share * (sizes[rows] + np.median(sizes))).any():
            return False
    return True


def check_draws(name: str, draw: Callable[[np.random.Generator, int], Any]) -> None:
    """Check that `noise` or `start` draws each row on its own, and from the generator it gets."""

    def arrays(seed: int) -> list[Array]:
        found: list[Array] = []
        drawn = draw(np.random.default_rng(seed), _DRAWN_ROWS)
        map_noise(lambda array: found.append(array.reshape(_DRAWN_ROWS, -1).copy()), drawn)
        return found

    by_seed = [arrays(seed) for seed in range(_SEEDS)]
    for draws in map(np.array, zip(*by_seed, strict=True)):  # By seed, row and column.
        is_alike_within = (draws == draws[:, :1]).all(axis=(0, 1))
        if (is_alike_within & (draws[:, 0] != draws[0, 0]).any(axis=0)).any():
            raise ValueError(
                f"{name}(rng, n) gives all the rows of a batch the same random number. Each row "
                "needs its own, so draw with size=n."
            )
    if not all(map(np.array_equal, by_seed[0], arrays(0), strict=False)):
        warnings.warn(
            f"{name}(rng, n) does not take all its random numbers from rng. So a seed does not "
            "repeat a run, and comparisons of policies are noisier.",
            stacklevel=2,
        )
