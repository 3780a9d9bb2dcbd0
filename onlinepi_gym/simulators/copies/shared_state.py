"""Refuses an env whose copies change a variable that it shares with them, and depends on.

A counter or a cache outside the env is harmless. So when simulation changes a variable, some steps
are replayed under its old value and under its new one, and only a different outcome counts.
"""

import logging
import pickle
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from ...support.generators import is_generator
from ...support.object_graph import Variable
from .copies import CopyError, EnvCopies, SavedEnv

_BYTES_A_STEP = 20_000  # A larger variable is compared only at every so many steps.
_ALWAYS_TESTED = 4  # After so many harmless changes, a variable is compared ever less often.
_DRAWS = 12  # Of actions, from each saved env that is replayed.
_CODE = (type, types.ModuleType, property, staticmethod, classmethod, gym.Space, logging.Logger)


@dataclass
class _Watched:
    variable: Variable
    due: int = 0  # The step at which to compare it next.
    harmless_changes: int = 0


class SharedStateWatch:
    """`saved_envs` returns some recent ones, from which to replay steps."""

    def __init__(self, copies: EnvCopies, saved_envs: Callable[[], list[SavedEnv]]) -> None:
        self._copies = copies
        self._saved_envs = saved_envs
        self._watched: dict[str, _Watched] = {}
        self._n_variables = 0
        self._step = 0

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Compare the variables before and after one step's simulation."""
        self._add_new_variables()
        self._step += 1
        before = {
            name: _pickled(one.variable.read())
            for name, one in self._watched.items()
            if one.due <= self._step
        }
        yield
        for name, old in before.items():
            one = self._watched[name]
            new = None if old is None else _pickled(one.variable.read())
            if old is None or new is None:
                del self._watched[name]
                continue
            one.due = self._step + len(new) // _BYTES_A_STEP
            if new == old:
                continue
            if self._matters(one.variable, old, new):
                one.variable.write(pickle.loads(old))  # This gives the live env its state back.
                raise CopyError(f"it keeps state outside itself, in {name!r}")
            one.harmless_changes += 1
            if one.harmless_changes > _ALWAYS_TESTED:
                one.due += 2 ** (one.harmless_changes - _ALWAYS_TESTED)

    def _add_new_variables(self) -> None:
        variables = self._copies.outside.variables
        if len(variables) > self._n_variables:
            for name in list(variables)[self._n_variables :]:
                value = variables[name].read()
                if not (callable(value) or isinstance(value, _CODE) or is_generator(value)):
                    self._watched[name] = _Watched(variables[name])
            self._n_variables = len(variables)

    def _matters(self, variable: Variable, old: bytes, new: bytes) -> bool:
        copies, rng = self._copies, np.random.default_rng(0)

        def outcome(value: bytes, saved: SavedEnv, action: int) -> Any:
            variable.write(pickle.loads(value))
            return copies.outcome(saved, action, seed=action)

        with self._leaving_no_trace(), copies.isolated():
            for saved in self._saved_envs():
                for action in {copies.random_action(saved.mask, rng) for _ in range(_DRAWS)}:
                    expected = outcome(old, saved, action)
                    differs = outcome(new, saved, action) != expected
                    if differs and outcome(old, saved, action) == expected:
                        return True
        return False

    @contextmanager
    def _leaving_no_trace(self) -> Iterator[None]:
        """Bind the variables to copies for a while, so that even a user's counter stands still."""
        calls = self._copies.counter.calls
        originals = [(one.variable, one.variable.read()) for one in self._watched.values()]
        try:
            for variable, value in originals:
                data = _pickled(value)
                if data is not None and isinstance(value, list | dict | set | np.ndarray):
                    variable.write(pickle.loads(data))
            yield
        finally:
            self._copies.counter.calls = calls
            for variable, value in originals:
                if variable.read() is not value:
                    variable.write(value)


def _pickled(value: Any) -> bytes | None:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except Exception:  # An object may refuse to be pickled with any exception.
        return None
