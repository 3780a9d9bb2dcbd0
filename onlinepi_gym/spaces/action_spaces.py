"""Action spaces as lists of parts, and the nesting of a `Tuple` or `Dict` of actions."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support.types import Array, Space


def describe_actions(space: Space) -> dict[str, Any]:
    """Describe a finite action space in plain JSON, or say why it is not one."""
    if isinstance(space, spaces.Tuple | spaces.Dict):
        members = space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces
        parts = [describe_actions(member) | {"dtype": dtype_of(member).name} for member in members]
        sizes = [size for part in parts for size in part["sizes"]]
        return {
            "shape": [len(sizes)],
            "sizes": sizes,
            "starts": [start for part in parts for start in part["starts"]],
            "parts": parts,
            "names": list(space.spaces) if isinstance(space, spaces.Dict) else None,
        }
    lows, highs = _bounds(space)
    starts = np.ravel(lows).tolist()
    sizes = [high - low + 1 for low, high in zip(starts, np.ravel(highs).tolist(), strict=True)]
    return {"shape": list(np.shape(lows)), "sizes": sizes, "starts": starts}


def dtype_of(space: Space) -> np.dtype[Any]:
    """Return the type of an action's numbers. Those of a nested one are kept as int64."""
    return np.dtype(np.int64 if space.dtype is None else space.dtype)


def _bounds(space: Space) -> tuple[Any, Any]:
    if isinstance(space, spaces.Discrete):
        return int(space.start), int(space.start) + int(space.n) - 1
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start.astype(np.int64) + space.nvec.astype(np.int64) - 1
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, int), np.ones(space.shape, int)
    if isinstance(space, spaces.Box) and space.low.dtype.kind in "iu" and space.is_bounded():
        return space.low, space.high
    raise ValueError(
        f"The action space {space} is not supported: it must be Discrete, MultiDiscrete, "
        "MultiBinary, a bounded integer Box, or a Tuple or Dict of these. "
        "gymnasium.wrappers.DiscretizeAction turns a float Box into one."
    )


def nested(description: Mapping[str, Any], flat: Array) -> Any:
    """Turn the numbers on the last axis into an action, or into a batch that is split by part."""
    if "parts" not in description:
        leaf = flat.reshape((*flat.shape[:-1], *description["shape"])).astype(description["dtype"])
        return leaf if leaf.ndim else int(leaf)
    ends = np.cumsum([len(part["sizes"]) for part in description["parts"]])
    pieces = zip(description["parts"], np.split(flat, ends[:-1], axis=-1), strict=True)
    values = tuple(nested(part, piece) for part, piece in pieces)
    names = description["names"]
    return values if names is None else dict(zip(names, values, strict=True))


def flattened(description: Mapping[str, Any], given: Any, count: int) -> Array:
    """Return a row of numbers for each of `count` actions, which may be nested or already flat."""
    is_nested = isinstance(given, Mapping) or (
        isinstance(given, tuple) and len(given) == len(description["parts"])
    )
    if not is_nested:
        return np.asarray(given)
    return np.hstack(list(_leaves(description, given, count)))


def _leaves(description: Mapping[str, Any], given: Any, count: int) -> Iterator[Array]:
    if "parts" not in description:
        yield np.reshape(given, (count, math.prod(description["shape"])))
        return
    values = given
    if isinstance(given, Mapping):
        values = [given[name] for name in description["names"]]
    for part, value in zip(description["parts"], values, strict=True):
        yield from _leaves(part, value, count)
