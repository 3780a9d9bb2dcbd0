"""Observations as hashable keys.

A coder is built from a space's description, which is plain JSON, so a saved agent needs no env.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support.checks import as_array, whole_number
from ..support.types import Array, Floats, Space

_REJECTED = (TypeError, ValueError, LookupError, OverflowError)


def describe(space: Space) -> dict[str, Any]:
    """Describe a space of observations, or say why it is not supported."""
    if isinstance(space, spaces.Discrete):
        return {"kind": "discrete", "n": int(space.n), "start": int(space.start)}
    if isinstance(space, spaces.Tuple):
        return {"kind": "tuple", "parts": [describe(part) for part in space.spaces]}
    if isinstance(space, spaces.Dict):
        parts = list(map(describe, space.spaces.values()))
        return {"kind": "dict", "names": list(space.spaces), "parts": parts}
    if isinstance(space, spaces.Text) or (space.dtype is not None and space.dtype.kind == "U"):
        return {"kind": "text"}
    if not isinstance(space, spaces.Box | spaces.MultiDiscrete | spaces.MultiBinary):
        raise ValueError(
            f"The observation space {space} is not supported. Use Discrete, MultiDiscrete, "
            "MultiBinary, Box, Text, or a Tuple or Dict of these."
        )
    assert space.dtype is not None
    return {"kind": "array", "shape": list(space.shape), "dtype": space.dtype.name}


def has_floats(space: Space) -> bool:
    """Say whether a space has a float Box in it, other than a mask of zeros and ones."""
    if isinstance(space, spaces.Tuple):
        return any(map(has_floats, space.spaces))
    if isinstance(space, spaces.Dict):
        return any(has_floats(part) for name, part in space.items() if name != "action_mask")
    return isinstance(space, spaces.Box) and space.low.dtype.kind == "f"


def floats_refused(space: Space, by: str) -> str:
    """Say that something needs finitely many states, and how this space can be given them."""
    is_grid = isinstance(space, spaces.Box) and len(space.shape) == 1 and space.is_bounded()
    wrapper = "DiscretizeObservation" if is_grid else "TransformObservation"
    return (
        f"The observations hold a float Box, {space}, and {by} needs finitely many states. "
        f"Discretise them, for example with gymnasium.wrappers.{wrapper}, or give the Box an "
        "integer dtype if its values are whole numbers."
    )


def count_observations(space: Space) -> float | None:
    """Return how many observations a space of whole numbers has, apart from text; or None."""
    if isinstance(space, spaces.Tuple | spaces.Dict):
        parts = space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces
        counts = [count for count in map(count_observations, parts) if count is not None]
        return math.prod(counts) if counts else None
    low, high = bounds_of(space)
    return float(math.prod((high - low + 1).tolist())) if len(low) else None


def bounds_of(space: Space) -> Floats:
    """Return a row with the least of each number in an observation, and one with the largest."""
    if isinstance(space, spaces.Tuple | spaces.Dict):
        parts = space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces
        return np.hstack(list(map(bounds_of, parts)))
    if isinstance(space, spaces.Box):
        return np.array([space.low.ravel(), space.high.ravel()], float)
    if isinstance(space, spaces.MultiBinary):
        return np.repeat([[0.0], [1.0]], math.prod(space.shape), axis=1)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        low = np.ravel(space.start).astype(float)
        sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return np.array([low, low + np.ravel(sizes) - 1])
    return np.zeros((2, 0))


class Coder(ABC):
    """Turns the observations of one space into keys, and back."""

    start = 0  # The first observation, if the space is `Discrete`.

    def __init__(self, description: Mapping[str, Any]) -> None:
        self.description = description

    def key(self, observation: Any) -> Hashable:
        """Return the key of one observation, or say what is wrong with it."""
        try:
            return self.encode(observation)
        except _REJECTED as error:
            raise _not_an_observation(observation, error) from None

    def split(self, observation: Any) -> list[Any] | None:
        """Return the observations in a batch, or None if this is a single one."""
        try:
            size = self.batch_size(observation)
            if _is_whole_result(observation) and not isinstance(self, PartsCoder):
                return None
            return None if size is None else [self.batch_item(observation, i) for i in range(size)]
        except _REJECTED as error:
            raise _not_an_observation(observation, error) from None

    def observation(self, key: Any) -> Any:
        """Return the observation as the env gives it."""
        return key

    def label(self, key: Any) -> Any:
        """Return the observation in ints, text and tuples: hashable, and accepted by `key`."""
        return key

    def part_names(self) -> list[str]:
        """Return the keys of a `Dict` observation, in the order of a label's parts."""
        return list(map(str, self.description.get("names") or ()))

    def stack(self, keys: Sequence[Any]) -> Array:
        """Return *stacked observations*: an array of numbers or records, or else of the keys."""
        return np.fromiter(keys, object, len(keys))

    def keys(self, stacked: Array) -> list[Any]:
        return list(stacked.tolist())

    def batch(self, stacked: Array) -> Any:
        """Copy stacked observations for a user's function, as a vector env gives them."""
        return stacked.copy()

    def numbers(self, stacked: Array) -> Floats:
        """Return a row of the numbers in each of some stacked observations."""
        return stacked.reshape(len(stacked), -1).astype(np.float64)

    @property
    def n_numbers(self) -> int:
        """How many `numbers` an observation has."""
        return math.prod(self.description.get("shape", ()))

    def from_numbers(self, numbers: Floats) -> Array:
        """Undo `numbers`, for observations that hold no text."""
        empty = self.stack([])
        return numbers.astype(empty.dtype).reshape(len(numbers), *empty.shape[1:])

    @abstractmethod
    def encode(self, observation: Any) -> Hashable:
        """Return the key, or raise one of the errors that `key` puts into words."""

    def batch_size(self, observation: Any) -> int | None:
        return len(observation) if np.ndim(observation) == 1 else None

    def batch_item(self, batch: Any, index: int) -> Any:
        return batch[index]


class DiscreteCoder(Coder):
    """The key of a `Discrete` observation is the number itself."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        super().__init__(description)
        self.n = whole_number("n", description["n"], 1)
        self.start = operator.index(description["start"])
        self.observations = range(self.start, self.start + self.n)

    def encode(self, observation: Any) -> int:
        if isinstance(observation, np.ndarray) and observation.size == 1:
            observation = observation.item()
        number = int(observation)
        if number != observation or not 0 <= number - self.start < self.n:
            last = self.start + self.n - 1
            raise ValueError(f"expected a whole number from {self.start} to {last}")
        return number

    def stack(self, keys: Sequence[Any]) -> Array:
        return np.array(keys, np.int64)


class _TextCoder(Coder):
    def encode(self, observation: Any) -> str:
        if not isinstance(observation, str):
            raise TypeError("expected text")
        return str(observation)

    def numbers(self, stacked: Array) -> Floats:
        return np.zeros((len(stacked), 0))

    @property
    def n_numbers(self) -> int:
        return 0


class _ArrayCoder(Coder):
    def __init__(self, description: Mapping[str, Any]) -> None:
        super().__init__(description)
        self._shape = tuple(whole_number("shape", size) for size in description["shape"])
        self._dtype = np.dtype(description["dtype"])
        if self._dtype.kind not in "biuf":
            raise ValueError(f"{self._dtype} is not a type of numbers")

    def encode(self, observation: Any) -> bytes:
        given = observation if type(observation) is np.ndarray else as_array(observation)
        if given.shape != self._shape and not given.size == math.prod(self._shape) == 1:
            raise ValueError(f"expected an array of shape {self._shape}")
        if given.dtype == self._dtype:
            return given.tobytes()
        with np.errstate(invalid="ignore"):
            array = given.astype(self._dtype)
        if self._dtype.kind != "f" and (array != given).any():
            raise ValueError(f"expected whole numbers of type {self._dtype}")
        return array.tobytes()

    def observation(self, key: bytes) -> Any:
        return np.frombuffer(key, self._dtype).reshape(self._shape).copy()

    def stack(self, keys: Sequence[Any]) -> Array:
        return np.frombuffer(bytearray().join(keys), self._dtype).reshape(len(keys), *self._shape)

    def keys(self, stacked: Array) -> list[Any]:
        rows = np.ascontiguousarray(stacked, self._dtype).reshape(len(stacked), -1)
        return list(rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist())

    def label(self, key: bytes) -> Any:
        return _tuples(self.observation(key).tolist())

    def batch_size(self, observation: Any) -> int | None:
        return len(observation) if np.ndim(observation) == len(self._shape) + 1 else None


class PartsCoder(Coder):
    """A `Tuple` or a `Dict`. A dict's label is the tuple of its values."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        super().__init__(description)
        self._parts = [make_coder(part) for part in description["parts"]]
        self._names = description.get("names")
        empty = [part.stack([]) for part in self._parts]
        # Stacked observations are records, with a field for each part.
        self._record = np.dtype([("", one.dtype, one.shape[1:]) for one in empty])

    def _values(self, observation: Any) -> Any:
        if self._names is not None and isinstance(observation, Mapping):
            return [observation[name] for name in self._names]
        if len(observation) != len(self._parts):
            raise ValueError(f"expected {len(self._parts)} parts")
        return observation

    def encode(self, observation: Any) -> Hashable:
        values = self._values(observation)
        return tuple([part.encode(v) for part, v in zip(self._parts, values, strict=True)])

    def observation(self, key: Any) -> Any:
        return self._whole([part.observation(k) for part, k in zip(self._parts, key, strict=True)])

    def _whole(self, values: list[Any]) -> Any:
        return tuple(values) if self._names is None else dict(zip(self._names, values, strict=True))

    def label(self, key: Any) -> Any:
        return tuple(part.label(k) for part, k in zip(self._parts, key, strict=True))

    def batch_size(self, observation: Any) -> int | None:
        if self._is_rows(observation):
            return len(observation)
        return self._parts[0].batch_size(self._values(observation)[0])

    def batch_item(self, batch: Any, index: int) -> Any:
        if self._is_rows(batch):
            return batch[index]
        return tuple(
            p.batch_item(v, index) for p, v in zip(self._parts, self._values(batch), strict=True)
        )

    def numbers(self, stacked: Array) -> Floats:
        columns = zip(self._parts, self.unstack(stacked), strict=True)
        return np.hstack([part.numbers(column) for part, column in columns])

    @property
    def n_numbers(self) -> int:
        return sum(part.n_numbers for part in self._parts)

    def from_numbers(self, numbers: Floats) -> Array:
        ends = np.cumsum([part.n_numbers for part in self._parts])
        columns = zip(self._parts, np.split(numbers, ends[:-1], axis=1), strict=True)
        return self.restack([part.from_numbers(own) for part, own in columns])

    def stack(self, keys: Sequence[Any]) -> Array:
        if self._record.hasobject:
            return super().stack(keys)
        return self.restack(self._stack_parts(keys))

    def keys(self, stacked: Array) -> list[Any]:
        if self._record.hasobject:
            return super().keys(stacked)
        columns = zip(self._parts, self.unstack(stacked), strict=True)
        return list(zip(*(part.keys(column) for part, column in columns), strict=True))

    def batch(self, stacked: Array) -> Any:
        columns = zip(self._parts, self.unstack(stacked), strict=True)
        return self._whole([part.batch(column) for part, column in columns])

    def unstack(self, stacked: Array) -> list[Array]:
        """Return each part's stacked observations."""
        if self._record.hasobject:
            return self._stack_parts(stacked.tolist())
        return [np.ascontiguousarray(stacked[name]) for name in self._record.names or ()]

    def restack(self, columns: list[Array]) -> Array:
        """Undo `unstack`, where all the parts are numbers."""
        stacked = np.empty(len(columns[0]), self._record)
        for name, column in zip(self._record.names or (), columns, strict=True):
            stacked[name] = column
        return stacked

    def _stack_parts(self, keys: Sequence[Any]) -> list[Array]:
        return [part.stack([key[i] for key in keys]) for i, part in enumerate(self._parts)]

    def _is_rows(self, batch: Any) -> bool:
        """Say whether this lists whole observations. A vector env's batch is split by part."""
        if isinstance(batch, Mapping | tuple):
            return False
        try:
            self.encode(batch[0])
        except _REJECTED:
            return False
        return True


_CODERS: dict[str, type[Coder]] = {
    "discrete": DiscreteCoder,
    "text": _TextCoder,
    "array": _ArrayCoder,
    "tuple": PartsCoder,
    "dict": PartsCoder,
}


def make_coder(description: Mapping[str, Any]) -> Coder:
    """Build the coder for what `describe` returned."""
    return _CODERS[description["kind"]](description)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _is_whole_result(given: Any) -> bool:
    """Say whether this may be all that `reset` or `step` returned, the info included."""
    return isinstance(given, tuple) and len(given) in (2, 5) and isinstance(given[-1], dict)


def _not_an_observation(given: Any, error: Exception) -> ValueError:
    if _is_whole_result(given):
        call = "reset()" if len(given) == 2 else "step()"
        return ValueError(
            f"The observation looks like the whole result of {call}. Unpack it first, as in "
            "obs, info = env.reset()."
        )
    cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
    return ValueError(f"{given!r:.200} is not an observation of this env: {cause}.")
