"""An env's actions as the numbers 0 to n − 1, and its masks as one flag for each."""

import math
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support.checks import whole_number
from ..support.limits import enforce
from ..support.types import Array, Bools, Space


def describe_actions(space: Space) -> dict[str, Any]:
    """Describe a finite action space in plain JSON, or say why it is not one."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        raise ValueError(
            f"The action space {space} is not supported: it must be Discrete or MultiDiscrete. "
            "gymnasium.wrappers.DiscretizeAction turns a Box into either."
        )
    sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return {
        "shape": list(np.shape(sizes)),
        "sizes": np.ravel(sizes).tolist(),
        "starts": np.ravel(space.start).tolist(),
    }


class Actions:
    """Numbers the actions. Those of a `MultiDiscrete` space are numbered without being listed."""

    def __init__(self, description: Mapping[str, Any], dtype: Any = np.int64) -> None:
        self.description = description
        self.dtype = np.dtype(dtype)
        self.shape = tuple(whole_number("shape", size, 1) for size in description["shape"])
        self.sizes = tuple(whole_number("sizes", size, 1) for size in description["sizes"])
        self.starts = tuple(map(operator.index, description["starts"]))
        self.n = math.prod(self.sizes)
        if not math.prod(self.shape) == len(self.sizes) == len(self.starts):
            raise ValueError("the action space is not consistent")
        if self.dtype.kind not in "iu":
            raise ValueError(f"actions cannot have the type {self.dtype}")
        if self.n >= 2**62:
            raise ValueError(f"There are {self.n:.3g} joint actions, too many to number.")

    @classmethod
    def of(cls, space: Space) -> "Actions":
        return cls(describe_actions(space), space.dtype)

    def action(self, index: int) -> Any:
        """Return the env's action: an int, or an array for `MultiDiscrete`."""
        return self.actions(np.array(index)) if self.shape else index + self.starts[0]

    def actions(self, indices: Array) -> Array:
        """Return an array of the env's actions."""
        parts = np.stack(np.unravel_index(indices, self.sizes), axis=-1) + self.starts
        return parts.reshape(indices.shape + self.shape).astype(self.dtype, copy=False)

    def label(self, index: int) -> Any:
        """Return the action as an int or a tuple."""
        return tuple(self.action(index).ravel().tolist()) if self.shape else self.action(index)

    def index(self, action: Any) -> int:
        """Return the number of one of the env's actions."""
        if type(action) is int and not self.shape and 0 <= action - self.starts[0] < self.n:
            return action - self.starts[0]
        return int(self.indices(action, 1)[0])

    def indices(self, actions: Any, count: int) -> Array:
        """Return the numbers of `count` of the env's actions."""
        try:
            given = np.asarray(actions).reshape(count, len(self.sizes)) - self.starts
            if (given != np.floor(given)).any():
                raise ValueError
            return np.asarray(np.ravel_multi_index(tuple(given.astype(np.int64).T), self.sizes))
        except (TypeError, ValueError):
            ranges = (f"{a} to {a + n - 1}" for a, n in zip(self.starts, self.sizes, strict=True))
            expected = "an action" if count == 1 else f"{count} actions"
            raise ValueError(
                f"Expected {expected} of this env ({', '.join(ranges)}), not {actions!r:.200}."
            ) from None

    def mask(self, given: Any) -> Bools:
        """Read a mask as one flag for each action number.

        For `MultiDiscrete`, the parts' masks come in a tuple, end to end, or in rows, as in
        sb3-contrib. Any other size must be that of the joint actions.
        """
        mask = self.flat_mask(given)
        if self.shape and mask.size == sum(self.sizes):
            enforce(
                "unpacked_bytes", 256 * self.n, "The bytes of masks, which list the joint actions"
            )
            parts = np.split(mask, np.cumsum(self.sizes)[:-1])
            mask = reduce(np.logical_and.outer, parts)
        if mask.size != self.n:
            raise ValueError(f"The action mask has {mask.size} entries, for {self.n} actions.")
        return mask.ravel()

    def flat_mask(self, given: Any) -> Bools:
        """Return a mask's flags end to end, in a form that `mask` reads in the same way."""
        if self.shape and isinstance(given, tuple | list):
            given = np.concatenate([np.ravel(part) for part in given])
        return np.asarray(given, dtype=bool).ravel()
