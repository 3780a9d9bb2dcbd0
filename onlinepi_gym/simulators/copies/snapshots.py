"""Snapshots of an env, from which private copies are made.

Most attributes of most envs are numbers, arrays, spaces and generators, and a snapshot keeps those
as they are. The rest go into an in-memory pickle, since restoring one is several times quicker than
a deep copy. It never reaches a file. Unlike a deep copy, a snapshot

- leaves out the harmless wrappers, so a copy has no time limit, statistics or recorder;
- leaves out `NormalizeReward`, so that all copies give rewards on one scale;
- gives the copy generators of its own, so that it cannot foresee the live env's draws;
- copies what functions have closed over, which a deep copy would share with the live env;
- gives the copy no window, and files and loggers that swallow what is written to them.
"""

import io
import pickle
from typing import Any, NamedTuple, cast

import gymnasium as gym

from ...mdp.toy_text import has_table
from ...support.normalisers import undone
from ...support.types import Array, Env
from ...support.wrappers import is_harmless_class, layers
from . import copy_rules
from .copy_rules import CopyRule, rule_for
from .stand_ins import StandIns, silenced

_BYTES_OF_AN_ATTRIBUTE = 40
_COMMON_IMMUTABLES = frozenset({int, float, str, bool, type(None)})


class _Layer(NamedTuple):
    """A wrapper, or the env itself. Each copy gets a new one, as object number `number`.

    `fixed` holds the attributes that all copies share, and `numbered` the numbers of the objects
    that the others are, unless they are in the pickle.
    """

    number: int
    kind: type
    fixed: dict[str, Any]
    numbered: dict[str, int]


class Snapshot(NamedTuple):
    """An env at one moment.

    Attributes
    ----------
    layers
        The outermost comes first. There are none if the whole env is in the pickle.
    pickled
        The remaining attributes of each layer, or nothing if there are none.
    shared
        The objects that are known by number. Those in `arrays` are copied for each copy.
    generators
        The env's own.
    """

    layers: list[_Layer]
    pickled: bytes
    shared: list[Any]
    arrays: dict[int, Array]
    generators: list[Any]

    @property
    def n_bytes(self) -> int:
        """About how much memory it takes."""
        size = len(self.pickled)
        for layer in self.layers:
            size += _BYTES_OF_AN_ATTRIBUTE * len(layer.fixed)
        for array in self.arrays.values():
            size += array.nbytes
        return size

    def code(self) -> list[Any]:
        """List objects among which are all of the env's classes and functions."""
        return [*(layer.kind for layer in self.layers), *self.shared]

    def holds_the_same_as(self, other: Snapshot) -> bool:
        """Say whether the two are equal, apart from the states of their generators."""
        if self.pickled != other.pickled or self.arrays.keys() != other.arrays.keys():
            return False
        if any(array.tobytes() != other.arrays[i].tobytes() for i, array in self.arrays.items()):
            return False
        try:
            return self.layers == other.layers
        except ValueError:  # Two different objects that hold arrays.
            return False


def take(env: Env, stand_ins: StandIns) -> Snapshot:
    """Record `env` as it is now."""
    *wrappers, core = layers(env)
    _ = core.np_random  # Made on first use, which in a copy would be unseeded.
    # A wrapper that shows the time needs the limit, or the observations would have no end.
    shows_time = any(isinstance(one, gym.wrappers.TimeAwareObservation) for one in wrappers)
    kept = [
        one for one in wrappers if "action_masks" in vars(one) or _is_kept(type(one), shows_time)
    ]
    if normalisers := undone(wrappers):
        kept = [one for one in kept if one not in normalisers]
    kept.append(core)
    objects = _Objects(stand_ins, core)
    if not all(copy_rules.is_only_attributes(type(layer)) for layer in kept):
        objects.left_out = {id(one) for one in wrappers} - {id(one) for one in kept}
        return objects.snapshot([], _TablePickler.dumps(env, objects))

    numbers = [objects.add(layer, None) for layer in kept]
    inner = core
    for wrapper in reversed(wrappers):  # One that is left out stands for the next that is kept.
        objects.alias(wrapper, inner)
        inner = wrapper
    recorded, remaining = [], []
    for number, layer in zip(numbers, kept, strict=True):
        recorded.append(_Layer(number, type(layer), {}, {}))
        remaining.append(_sort_attributes(layer, objects, recorded[-1]))
    return objects.snapshot(recorded, _Pickler.dumps(remaining, objects) if any(remaining) else b"")


def restore(snapshot: Snapshot) -> Env:
    """Return a new private copy."""
    objects = snapshot.shared.copy()
    for number, array in snapshot.arrays.items():
        objects[number] = array.copy("K")
    for layer in snapshot.layers:
        objects[layer.number] = object.__new__(layer.kind)
    for own_number, _, fixed, numbered in snapshot.layers:
        core_attributes = fixed.copy()  # The last layer is the env itself.
        for name, number in numbered.items():
            core_attributes[name] = objects[number]
        object.__setattr__(objects[own_number], "__dict__", core_attributes)
    if snapshot.layers:
        env = objects[snapshot.layers[0].number]
        if snapshot.pickled:
            remaining = _load(snapshot.pickled, objects)
            for layer, attributes in zip(snapshot.layers, remaining, strict=True):
                vars(objects[layer.number]).update(attributes)
    else:
        env = _Unpickler(snapshot.pickled, objects).load()
        core_attributes = vars(env.unwrapped)
    if core_attributes.get("render_mode") is not None:
        core_attributes["render_mode"] = None
    return cast(Env, env)


@copy_rules.by_class
def _is_kept(kind: type, keeps_time_limit: bool) -> bool:
    """Say whether copies need a wrapper of this class."""
    if keeps_time_limit and kind is gym.wrappers.TimeLimit:
        return True
    if kind is gym.wrappers.Autoreset:
        return False
    return not is_harmless_class(kind) or hasattr(kind, "action_masks")


def _sort_attributes(layer: Any, objects: _Objects, out: _Layer) -> dict[str, Any]:
    """Fill in `out`, and return the attributes that must be pickled."""
    remaining = {}
    for name, value in vars(layer).items():
        if type(value) in _COMMON_IMMUTABLES or _is_immutable(value):
            out.fixed[name] = value
        elif (number := objects.numbered(value)) is not None:
            out.numbered[name] = number
        else:
            remaining[name] = value
    return remaining


def _is_immutable(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_immutable, value))
    return rule_for(type(value)) is CopyRule.IMMUTABLE


class _Objects:
    """Numbers the objects that are not pickled, and finds what a copy has in their place."""

    def __init__(self, stand_ins: StandIns, core: Any) -> None:
        self.left_out: set[int] = set()
        self.table = None
        if stand_ins.shares_table and "P" in vars(core) and has_table(core):
            self.table = core.P
        self._stand_ins = stand_ins
        self._shared: list[Any] = []
        self._arrays: dict[int, Array] = {}
        self._generators: list[Any] = []
        self._numbers: dict[int, int] = {}
        self._kept_alive: list[Any] = []  # So that no id is used again.

    def snapshot(self, recorded: list[_Layer], pickled: bytes) -> Snapshot:
        return Snapshot(recorded, pickled, self._shared, self._arrays, self._generators)

    def add(self, value: Any, substitute: Any) -> int:
        number = self._numbers[id(value)] = len(self._shared)
        self._shared.append(substitute)
        self._kept_alive.append(value)
        return number

    def alias(self, value: Any, other: Any) -> None:
        """Give `value` the number of `other`, unless it has one."""
        self._numbers.setdefault(id(value), self._numbers[id(other)])

    def numbered(self, value: Any) -> int | None:
        """Return the number of an object, or None if it is to be pickled."""
        number = self._numbers.get(id(value))
        if number is not None:
            return number
        rule = rule_for(type(value))
        if rule is CopyRule.ARRAY and not value.dtype.hasobject:
            number = self.add(value, None)
            self._arrays[number] = value.copy("K")
            return number
        substitute = self._substitute(value, rule)
        return None if substitute is NotImplemented else self.add(value, substitute)

    def _substitute(self, value: Any, rule: CopyRule) -> Any:
        if rule is CopyRule.SPACE:
            private = self._stand_ins.space(value)
            return NotImplemented if private is None else private
        if rule is CopyRule.SHARED:
            return value
        if rule is CopyRule.GENERATOR:
            self._generators.append(value)
            return self._stand_ins.generator(value, len(self._generators))
        if rule is CopyRule.CODE:
            return copy_rules.shared_code(value)
        if rule is CopyRule.OUTPUT:
            return silenced(value)
        is_table = value is self.table and isinstance(value, dict)
        return self._stand_ins.table(value) if is_table else NotImplemented


class _Pickler(pickle.Pickler):
    """Pickle asks `reducer_override` about everything but numbers, text and plain containers."""

    objects: _Objects

    @classmethod
    def dumps(cls, value: Any, objects: _Objects) -> bytes:
        file = io.BytesIO()
        pickler = cls(file, pickle.HIGHEST_PROTOCOL)
        pickler.objects = objects
        pickler.dump(value)
        return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if value is _object_number:
            return NotImplemented
        number = self.objects.numbered(value)
        if number is not None:
            return _object_number, (number,)
        if id(value) in self.objects.left_out:
            return _same, (value.env,)
        rule = rule_for(type(value))
        if rule is CopyRule.EZPICKLE:
            return copy_rules.reduce_by_attributes(value)
        return copy_rules.reduce_code(value) if rule is CopyRule.CODE else NotImplemented


class _TablePickler(_Pickler):
    """Finds the table too, which is a plain dict. That takes a call for every object."""

    def persistent_id(self, value: Any) -> int | None:
        is_table = value is self.objects.table and value is not None
        return self.objects.numbered(value) if is_table else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, objects: list[Any]) -> None:
        self._objects = objects
        super().__init__(io.BytesIO(pickled))

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _object_number.__name__):
            return self._objects.__getitem__
        return super().find_class(module, name)

    def persistent_load(self, number: int) -> Any:
        return self._objects[number]


def _load(pickled: bytes, objects: list[Any]) -> Any:
    """Unpickle attributes. Plain data, which names no object, takes half the time."""
    is_plain = _object_number.__name__.encode() not in pickled
    return pickle.loads(pickled) if is_plain else _Unpickler(pickled, objects).load()


def _object_number(number: int) -> Any:
    """Stands in a pickle for a numbered object. `_Unpickler` looks that up in its place."""
    raise NotImplementedError


def _same(value: Any) -> Any:
    return value
