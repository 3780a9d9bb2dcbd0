"""Refuses an env whose copies change a variable that it shares with them, and depends on.

A counter or a cache outside the env is harmless. So when simulation changes a variable, some steps
are replayed under its old value and under its new one, and only a different outcome counts.

The variables share a budget, so one that is costly is compared less often. The work is counted in
simulated transitions and not in seconds, so that a run meets the same checks on every machine.
"""

import heapq
import logging
import math
import pickle
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from ...support.generators import is_generator
from ...support.object_graph import Variable
from .copies import CopyError, EnvCopies, SavedEnv

_SHARE = 0.05  # Of the simulated transitions,
_HEAD_START = 1_000  # beyond so many.
_FREE_REPLAYS = 500  # Each variable may also spend so many on replays.
# Pickling or unpickling costs as much as this share of a quick transition, and one transition more
# for so many bytes.
_PICKLING = 0.2
_BYTES_OF_OBJECTS = 1_000
_BYTES_OF_AN_ARRAY = 50_000
_DRAWS = 12  # Of actions, from each saved env that is replayed.
_CODE = (type, types.ModuleType, property, staticmethod, classmethod, gym.Space, logging.Logger)


@dataclass(order=True)
class _Watched:
    due: float  # The count of transitions at which to compare it next.
    name: str
    variable: Variable = field(compare=False)
    free_replays: float = _FREE_REPLAYS


class SharedStateWatch:
    """`saved_envs` returns some recent ones, from which to replay steps."""

    def __init__(self, copies: EnvCopies, saved_envs: Callable[[], list[SavedEnv]]) -> None:
        self._copies = copies
        self._saved_envs = saved_envs
        self._watched: dict[str, _Watched] = {}
        self._queue: list[_Watched] = []  # A heap of those that are not being compared.
        self._n_variables = 0
        self._clock = _HEAD_START / _SHARE

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Compare the variables that are due, before and after one step's simulation."""
        self._add_new_variables()
        due, calls = [], self._copies.counter.calls
        while self._queue and self._queue[0].due <= self._clock:
            due.append(heapq.heappop(self._queue))
        try:
            before = [_pickled(one.variable.read()) for one in due]
            yield
            self._clock += max(self._copies.counter.calls - calls, 1)
            for one, old in zip(due, before, strict=True):
                one.due += self._compare(one, old) * len(self._watched) / _SHARE
        finally:
            for one in due:
                heapq.heappush(self._queue, one)

    def _compare(self, one: _Watched, old: bytes | None) -> float:
        """Refuse the env if the variable has changed and that matters. Return what this cost."""
        value = one.variable.read()
        new = None if old is None else _pickled(value)
        if old is None or new is None:
            return math.inf
        is_array = isinstance(value, np.ndarray) and not value.dtype.hasobject
        pickling = _PICKLING + len(new) / (_BYTES_OF_AN_ARRAY if is_array else _BYTES_OF_OBJECTS)
        if new == old:
            return 2 * pickling
        n_replays = self._replay(one, old, new, max(_FREE_REPLAYS / (1 + pickling), 1))
        spent = n_replays * (1 + pickling)
        free = min(spent, one.free_replays)
        one.free_replays -= free
        return 2 * pickling + spent - free

    def _add_new_variables(self) -> None:
        variables = self._copies.outside.variables
        if len(variables) > self._n_variables:
            for name in list(variables)[self._n_variables :]:
                value = variables[name].read()
                if not (callable(value) or isinstance(value, _CODE) or is_generator(value)):
                    self._watched[name] = _Watched(0.0, name, variables[name])
                    heapq.heappush(self._queue, self._watched[name])
            self._n_variables = len(variables)

    def _replay(self, one: _Watched, old: bytes, new: bytes, most: float) -> int:
        """Replay up to about `most` steps under the two values, and return their number."""
        copies, rng, count = self._copies, np.random.default_rng(0), 0

        def outcome(value: bytes, saved: SavedEnv, action: int) -> Any:
            one.variable.write(pickle.loads(value))
            return copies.outcome(saved, action, seed=action)

        def matters(saved: SavedEnv, action: int) -> bool:
            expected = outcome(old, saved, action)
            differs = outcome(new, saved, action) != expected
            return differs and bool(outcome(old, saved, action) == expected)

        is_found = False
        with self._leaving_no_trace(), copies.isolated(), copies.counter.paused():
            for saved in self._saved_envs():
                actions = {copies.random_action(saved.mask, rng) for _ in range(_DRAWS)}
                is_found = any(matters(saved, action) for action in actions)
                count += 2 * len(actions)
                if is_found or count >= most:
                    break
        if is_found:
            one.variable.write(pickle.loads(old))  # This gives the live env its state back.
            raise CopyError(f"it keeps state outside itself, in {one.name!r}")
        return count

    @contextmanager
    def _leaving_no_trace(self) -> Iterator[None]:
        """Bind the variables to copies for a while, so that even a user's counter stands still."""
        originals = [(one.variable, one.variable.read()) for one in self._watched.values()]
        try:
            for variable, value in originals:
                data = _pickled(value)
                if data is not None and isinstance(value, list | dict | set | np.ndarray):
                    variable.write(pickle.loads(data))
            yield
        finally:
            for variable, value in originals:
                if variable.read() is not value:
                    variable.write(value)


def _pickled(value: Any) -> bytes | None:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except Exception:  # An object may refuse to be pickled with any exception.
        return None
