"""An env's actions as the numbers 0 to n − 1, and its masks as one flag for each."""

import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.checks import as_array, whole_number
from ..support.jit import kernel
from ..support.limits import enforce
from ..support.types import Array, Bools, Ints, Space
from .action_spaces import describe_actions, dtype_of, flattened, nested


class Actions:
    """Numbers the actions. Those with several parts are numbered without being listed.

    A mask has a flag for each action number. If `by_part`, it instead has the flags of each part's
    choices side by side, so that joint actions are never listed. An action that is not split so
    counts as one part.

    Attributes
    ----------
    part_sizes, offsets, strides
        For each part: its number of choices, where they start in a mask, and what one more adds to
        the action's number.
    """

    def __init__(
        self, description: Mapping[str, Any], dtype: Any = np.int64, by_part: bool = False
    ) -> None:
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
        self.is_nested = "parts" in description
        self.by_part = by_part and len(self.sizes) > 1
        self.part_sizes = self.sizes if self.by_part else (self.n,)
        self.mask_size = sum(self.part_sizes)
        self.offsets = np.cumsum([0, *self.part_sizes[:-1]])
        self.strides = np.array(
            [math.prod(self.part_sizes[part + 1 :]) for part in range(len(self.part_sizes))]
        )
        self._ranges = np.array([self.starts, self.sizes], np.int64)
        if self.index(self.action(self.n - 1)) != self.n - 1:
            raise ValueError("the action space is not consistent")

    @classmethod
    def of(cls, space: Space, by_part: bool = False) -> Actions:
        return cls(describe_actions(space), dtype_of(space), by_part)

    def action(self, index: int) -> Any:
        """Return the env's action: an int, an array, or a tuple or dict of these."""
        return self.actions(np.array(index)) if self.shape else index + self.starts[0]

    def actions(self, indices: Array) -> Any:
        """Return the env's actions, as a vector env takes them."""
        return (
            nested(self.description, self.flat(indices)) if self.is_nested else self.flat(indices)
        )

    def flat(self, indices: Array) -> Array:
        """Return an array of the env's actions, in which a nested one is a row of numbers."""
        if not self.shape:
            return (indices + self.starts[0]).astype(self.dtype, copy=False)
        parts = np.empty((indices.size, len(self.sizes)), np.int64)
        _write_parts(np.array(indices, np.int64).ravel(), self._ranges, parts)
        return np.asarray(parts.reshape(indices.shape + self.shape), self.dtype)

    def label(self, index: int) -> Any:
        """Return the action as an int or a tuple."""
        return (
            tuple(self.flat(np.array(index)).ravel().tolist()) if self.shape else self.action(index)
        )

    def labels(self, indices: Ints) -> list[Any]:
        if not self.shape:
            return list((indices + self.starts[0]).tolist())
        return [self.label(index) for index in indices.tolist()]

    def index(self, action: Any) -> int:
        """Return the number of one of the env's actions."""
        if type(action) is int and not self.shape and 0 <= action - self.starts[0] < self.n:
            return action - self.starts[0]
        return int(self.indices(action, 1)[0])

    def indices(self, actions: Any, count: int) -> Array:
        """Return the numbers of `count` of the env's actions."""
        try:
            given = flattened(self.description, actions, count) if self.is_nested else actions
            parts = _whole_numbers(as_array(given).reshape(count, len(self.sizes)))
            indices = np.empty(count, np.int64)
            if not _write_indices(parts, self._ranges, indices):
                raise ValueError
            return indices
        except TypeError, ValueError, KeyError:
            ranges = (f"{a} to {a + n - 1}" for a, n in zip(self.starts, self.sizes, strict=True))
            expected = "an action" if count == 1 else f"{count} actions"
            raise ValueError(
                f"Expected {expected} of this env ({', '.join(ranges)}), not {actions!r:.200}."
            ) from None

    def split(self, indices: Ints) -> Ints:
        """Return a row of the parts' choices for each action number."""
        return (
            indices[:, None] // self.strides % self.part_sizes
            if self.by_part
            else indices[:, None].copy()
        )

    def join(self, choices: Ints) -> Ints:
        return np.asarray(choices @ self.strides)

    def with_part_varied(self, index: int, part: int) -> Ints:
        """Return an action, and then those that differ from it in one of the space's parts."""
        size, stride = self.sizes[part], math.prod(self.sizes[part + 1 :])
        current = index // stride % size
        return index + stride * (np.roll(np.arange(size), -current) - current)

    def flags(self, indices: Ints) -> Bools:
        """Return for each action a mask that allows it alone."""
        flags = np.zeros((len(indices), self.mask_size), bool)
        np.put_along_axis(flags, self.split(indices) + self.offsets, True, axis=1)
        return flags

    def best(self, scores: Array, masks: Bools | None) -> Ints:
        """Return for each row of `scores` the action whose parts are each the best allowed."""
        scores = scores if masks is None else np.where(masks, scores, -np.inf)
        parts = np.split(scores, self.offsets[1:], axis=1)
        return self.join(np.stack([part.argmax(axis=1) for part in parts], axis=1))

    def draw(self, count: int, masks: Bools | None, rng: np.random.Generator) -> Ints:
        """Return some actions at random, each allowed by its row of `masks`."""
        if masks is None:
            return rng.integers(self.n, size=count)
        return self.best(rng.random(masks.shape), masks)

    def are_allowed(self, indices: Ints, mask: Bools | None) -> Bools:
        """Say which of some actions one mask allows."""
        if mask is None:
            return np.ones(len(indices), bool)
        return np.asarray(mask[self.split(indices) + self.offsets].all(axis=1))

    def allows_something(self, mask: Bools) -> bool:
        return bool(
            np.logical_or.reduceat(mask, self.offsets).all() if self.by_part else mask.any()
        )

    def permitted(self, index: int, mask: Bools | None) -> int:
        """Return the action, with each forbidden part replaced by its first allowed choice."""
        if mask is None:
            return index
        if self.by_part:
            return int(self.all_permitted(np.array([index]), mask[None])[0])
        return index if mask[index] else int(mask.argmax())

    def all_permitted(self, indices: Ints, masks: Bools | None) -> Ints:
        """Do the same as `permitted` for a batch, with a mask for each."""
        if masks is None:
            return indices
        choices = self.split(indices)
        is_allowed = masks[np.arange(len(masks))[:, None], choices + self.offsets]
        if is_allowed.all():
            return indices
        return self.join(np.where(is_allowed, choices, self.split(self.best(masks, None))))

    def mask(self, given: Any) -> Bools:
        """Read an env's mask.

        For `MultiDiscrete`, the parts' masks come in a tuple, end to end, or in rows, as in
        sb3-contrib. Any other size must be that of the joint actions.
        """
        mask = self.flat_mask(given)
        if mask.size == sum(self.sizes):
            return np.asarray(self.masks(mask[None])[0]) if self.shape else mask
        if mask.size != self.n:
            raise ValueError(f"The action mask has {mask.size} entries, for {self.n} actions.")
        if not self.by_part:
            return mask
        joint, axes = mask.reshape(self.sizes), set(range(len(self.sizes)))
        parts = np.concatenate([joint.any(axis=tuple(axes - {axis})) for axis in sorted(axes)])
        if (self.joint_mask(parts) != mask).any():
            raise ValueError(
                "The action mask forbids combinations of choices that are each allowed, which a "
                "policy that is fitted agent by agent cannot follow. Pass improvement='best'."
            )
        return parts

    def masks(self, side_by_side: Bools) -> Bools:
        """Read a batch of masks, in each of which the parts' flags stand side by side."""
        return side_by_side if self.by_part or not self.shape else self._listed(side_by_side)

    def joint_mask(self, mask: Bools) -> Bools:
        """Return a flag for each action number."""
        return np.asarray(self._listed(mask[None])[0]) if self.by_part else mask

    def _listed(self, side_by_side: Bools) -> Bools:
        count = len(side_by_side)
        subject = "The bytes of masks, which list the joint actions"
        enforce("unpacked_bytes", max(count, 256) * self.n, subject)
        joint = np.ones((count, 1), bool)
        for part in np.split(side_by_side, np.cumsum(self.sizes)[:-1], axis=1):
            joint = (joint[:, :, None] & part[:, None, :]).reshape(count, -1)
        return joint

    def flat_mask(self, given: Any) -> Bools:
        """Return a mask's flags end to end, in a form that `mask` reads in the same way."""
        if self.is_nested and isinstance(given, Mapping):
            given = [given[name] for name in self.description["names"]]
        if self.shape and isinstance(given, tuple | list):
            given = np.concatenate([self.flat_mask(part) for part in given])
        return np.asarray(given, dtype=bool).ravel()


def _whole_numbers(given: Array) -> Ints:
    """Return a copy that a kernel can read, or raise if that would change a value."""
    is_signed_or_bool = given.dtype.kind in "bi"
    if not (is_signed_or_bool or ((given == np.floor(given)) & (np.abs(given) < 2**63)).all()):
        raise ValueError
    return np.array(given, np.int64, order="C")


@kernel
def _write_parts(indices: Ints, ranges: Ints, parts: Ints) -> None:
    """Write each action's parts. `ranges` has a row of their starts, and one of their sizes."""
    for row, index in enumerate(indices):
        for part in range(parts.shape[1] - 1, -1, -1):
            index, choice = divmod(index, ranges[1, part])
            parts[row, part] = ranges[0, part] + choice


@kernel
def _write_indices(parts: Ints, ranges: Ints, indices: Ints) -> bool:
    """Undo `_write_parts`, and say whether every part was in its range."""
    for row in range(len(parts)):
        index = 0
        for part in range(parts.shape[1]):
            choice = parts[row, part] - ranges[0, part]
            if not 0 <= choice < ranges[1, part]:
                return False
            index = index * ranges[1, part] + choice
        indices[row] = index
    return True
