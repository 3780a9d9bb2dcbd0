"""Snapshots of an env, from which private copies are made.

A snapshot is an in-memory pickle, since restoring one is several times quicker than a deep copy.
It never reaches a file. Unlike a deep copy it

- leaves out the harmless wrappers, so a copy has no time limit, statistics or recorder;
- gives the copy generators of its own, so that it cannot foresee the live env's draws;
- copies what functions have closed over, which a deep copy would share with the live env;
- gives the copy no window, and files and loggers that swallow what is written to them.
"""

import copy
import csv
import io
import logging
import pickle
import types
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ...envs.system import System
from ...mdp.model import FiniteMDP
from ...mdp.toy_text import has_table
from ...support.types import Env
from ...support.wrappers import is_harmless, layers
from . import generators

_ORDINARY = frozenset({int, float, str, bytes, bool, tuple, list, set, type(None)})
_SHARED = (type, types.ModuleType, types.CodeType, FiniteMDP, System, EnvSpec)
_DISPLAYS = ("pygame", "matplotlib", "pyglet", "tkinter")
_GAME_LOGIC = ("Rect", "FRect", "Vector", "Color")
_MAX_SPACES = 64


class _Sink(io.TextIOBase):
    def write(self, data: Any) -> int:
        return len(data)

    def close(self) -> None:
        pass


_SINK = _Sink()
_WRITER = csv.writer(_SINK)
_LOGGER = logging.Logger("silent", logging.CRITICAL + 1)


class Snapshot(NamedTuple):
    """A pickle, the objects that it refers to by number, and the env's own generators."""

    data: bytes
    shared: list[Any]
    generators: list[Any]


class Copier:
    """Takes and restores snapshots. All of its copies draw from the same private generators."""

    def __init__(self) -> None:
        self._stand_ins: dict[tuple[type, int], Any] = {}
        self._spaces: dict[int, tuple[Any, Any]] = {}
        self._table: Any = None
        self._seed = 0
        self.shares_table = True

    def take(self, env: Env) -> Snapshot:
        """Record `env` as it is now."""
        _ = env.unwrapped.np_random  # Made on first use, which in a copy would be unseeded.
        file = io.BytesIO()
        pickler = _Pickler(file, self, env)
        pickler.dump(env)
        return Snapshot(file.getvalue(), pickler.shared, pickler.generators)

    def restore(self, snapshot: Snapshot) -> Env:
        """Return a new private copy."""
        env: Env = _Unpickler(snapshot).load()
        state = vars(env.unwrapped)
        if state.get("render_mode") is not None:
            state["render_mode"] = None
        return env

    def reseed(self, seed: int) -> None:
        """Make the copies' draws from here on depend on `seed` alone."""
        self._seed = seed
        for stream, generator in enumerate(self._stand_ins.values()):
            generators.reseed(generator, seed, stream)

    def stand_ins(self) -> list[Any]:
        return list(self._stand_ins.values())

    def table_changed(self, env: Env) -> bool:
        """Say whether the live table and the one that the copies share now differ."""
        try:
            return self._table is not None and bool(self._table != vars(env.unwrapped).get("P"))
        except ValueError:  # It holds arrays, which != cannot compare, so assume a change.
            return True

    def stand_in(self, generator: Any, ordinal: int) -> Any:
        key = (type(generator), ordinal)
        if key not in self._stand_ins:
            self._stand_ins[key] = generators.stand_in(generator)
            generators.reseed(self._stand_ins[key], self._seed, len(self._stand_ins) - 1)
        return self._stand_ins[key]

    def private_table(self, table: Any) -> Any:
        """Return the one copy of a toy-text table, which is too slow to copy for every step."""
        if self._table is None:
            self._table = copy.deepcopy(table)
        return self._table

    def private_space(self, space: Any) -> Any:
        """Return the one copy of a space, or None. A space has a generator, for `sample`."""
        if id(space) not in self._spaces and len(self._spaces) < _MAX_SPACES:
            private = copy.deepcopy(space)
            # The first item keeps the key's object alive, so that its id is not used again.
            self._spaces[id(space)] = (space, private)
            self._spaces[id(private)] = (private, private)
            parts = [private]
            for part in parts:
                part._np_random = self.stand_in(part.np_random, -1)  # noqa: SLF001
                inner = getattr(part, "spaces", ())
                parts.extend(inner.values() if isinstance(inner, dict) else inner)
        return self._spaces[id(space)][1] if id(space) in self._spaces else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, snapshot: Snapshot) -> None:
        self._shared = snapshot.shared
        super().__init__(io.BytesIO(snapshot.data))

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, copier: Copier, env: Env) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared: list[Any] = []
        self.generators: list[Any] = []
        self._copier = copier
        self._numbers: dict[int, tuple[int, Any]] = {}
        *wrappers, core = layers(env)
        self._table = vars(core).get("P") if copier.shares_table and has_table(core) else None
        # A wrapper that shows the time needs the limit, or the observations would have no end.
        shows_time = any(isinstance(w, gym.wrappers.TimeAwareObservation) for w in wrappers)
        self._left_out = {id(w) for w in wrappers if _is_left_out(w, keep_time_limit=shows_time)}

    def persistent_id(self, value: Any) -> int | None:
        """Return the number of the object that every copy has in the place of `value`, if any."""
        kind = type(value)
        if kind in _ORDINARY or (kind is dict and value is not self._table):
            return None
        if id(value) not in self._numbers:
            substitute = self._substitute(value)
            if substitute is NotImplemented:
                return None
            self._numbers[id(value)] = len(self.shared), value
            self.shared.append(substitute)
        return self._numbers[id(value)][0]

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._left_out:
            return _same, (value.env,)
        if is_plain_ezpickle(value):  # Its own rule would build a new env, in its first state.
            return _blank, (type(value),), vars(value), None, None, _set_attributes
        if isinstance(value, types.FunctionType):
            template = _Template(getattr(value, "_template", value))
            contents = (value.__defaults__, value.__kwdefaults__)
            return _function, (template, value.__closure__), contents, None, None, _set_defaults
        if isinstance(value, types.MethodType) and isinstance(value.__func__, types.FunctionType):
            return types.MethodType, (value.__func__, value.__self__)
        if isinstance(value, types.CellType):
            try:
                return types.CellType, (), (value.cell_contents,), None, None, _fill
            except ValueError:  # The variable is not assigned yet.
                return types.CellType, ()
        return NotImplemented

    def _substitute(self, value: Any) -> Any:
        if isinstance(value, _SHARED):
            return value
        if isinstance(value, types.FunctionType):
            holds_state = value.__closure__ or value.__defaults__ or value.__kwdefaults__
            return NotImplemented if holds_state else value
        if isinstance(value, types.BuiltinFunctionType):
            return value if isinstance(value.__self__, types.ModuleType | None) else NotImplemented
        if isinstance(value, _Template):
            return value.function
        if isinstance(value, dict) and value is self._table:
            return self._copier.private_table(value)
        if generators.is_generator(value):
            self.generators.append(value)
            return self._copier.stand_in(value, len(self.generators))
        if gym.Space in type(value).__mro__:
            private = self._copier.private_space(value)
            return NotImplemented if private is None else private
        return _silenced(value)


def is_plain_ezpickle(value: Any) -> bool:
    """Say whether `value` is pickled by the rule of Gymnasium's `EzPickle`."""
    rule: object = type(value).__getstate__
    return rule is gym.utils.EzPickle.__getstate__


def _is_left_out(wrapper: Any, keep_time_limit: bool) -> bool:
    """Say whether copies do without this wrapper."""
    if keep_time_limit and type(wrapper) is gym.wrappers.TimeLimit:
        return False
    if type(wrapper) is gym.wrappers.Autoreset:
        return True
    return is_harmless(wrapper) and not hasattr(wrapper, "action_masks")


def _silenced(value: Any) -> Any:
    """Return what stands in for a window or an output, or NotImplemented for anything else."""
    kind = type(value)
    if kind.__module__.startswith(_DISPLAYS) and not _is_game_logic(kind):
        return value if kind.__name__ == "Mask" else None  # A collision mask is only read.
    if isinstance(value, logging.Logger):
        return _LOGGER
    if kind is type(_WRITER):
        return _WRITER
    is_file = isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO)
    return _SINK if is_file and (value.closed or value.writable()) else NotImplemented


def _is_game_logic(kind: type) -> bool:
    """Say whether this is a pygame class in which an env may keep its state."""
    return kind.__module__ == "pygame.sprite" or kind.__name__.startswith(_GAME_LOGIC)


class _Template:
    """Marks the function whose code and globals a copied function takes."""

    def __init__(self, function: types.FunctionType) -> None:
        self.function = function


def _same(value: Any) -> Any:
    return value


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _set_attributes(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _function(template: types.FunctionType, closure: Any) -> types.FunctionType:
    function = types.FunctionType(template.__code__, template.__globals__, closure=closure)
    function.__dict__ = template.__dict__ | {"_template": template}
    return function


def _set_defaults(function: types.FunctionType, defaults: tuple[Any, Any]) -> None:
    function.__defaults__, function.__kwdefaults__ = defaults


def _fill(cell: types.CellType, contents: tuple[Any]) -> None:
    cell.cell_contents = contents[0]
