"""One walk through what some objects hold and what their code names.

Hashing, pickling for workers and the search for what copies of an env share all use it. They
differ only in which parts of an object they follow.
"""

import dis
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from .generators import is_generator
from .ownership import is_library, is_own, module_of

# A value of one of these types has no parts to follow.
PLAIN = (type(None), str, bytes, int, float, np.generic, np.ndarray)
CODE = (type, types.FunctionType)
# The library classes whose objects may hold a user's own.
_HOLDERS = (
    types.MethodType,
    types.BuiltinFunctionType,
    types.SimpleNamespace,
    staticmethod,
    classmethod,
    property,
)
_MAX_ITEMS = 64  # A container with more is data, and is not searched for generators.
_MAX_OBJECTS = 10_000
_NEVER_RUN = ("render", "close")  # No step depends on them, and they lead into large libraries.


def reachable(
    roots: Iterable[Any],
    parts_of: Callable[[Any], Iterable[Any]],
    seen: dict[int, Any] | None = None,
) -> Iterator[Any]:
    """Yield `roots` and all that `parts_of` leads to, the shallowest first.

    A `PLAIN` value comes each time that it is met, and any other once. `seen` holds those by id.
    """
    seen = {} if seen is None else seen
    queue = deque(roots)
    while queue:
        value = queue.popleft()
        if isinstance(value, PLAIN):
            yield value
        elif id(value) not in seen:
            seen[id(value)] = value
            yield value
            queue.extend(parts_of(value))


def contents(value: Any, is_left_out: Callable[[str], bool] = lambda name: False) -> list[Any]:
    """List what a container, a wrapped function or a plain object holds."""
    if isinstance(value, dict):
        return list(dict.values(value))  # A subclass's own method could run any code.
    if isinstance(value, list | tuple | deque):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.BuiltinFunctionType):
        return [value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    attributes = getattr(value, "__dict__", None)
    if not isinstance(attributes, dict) or isinstance(value, types.ModuleType):
        attributes = {}
    if hasattr(type(value), "__slots__") and is_own(module_of(type(value))):
        state = object.__getstate__(value)  # With slots that are set, it ends with those.
        attributes = attributes | state[-1] if isinstance(state, tuple) else attributes
    if "__wrapped__" in attributes:  # A compiled or cached function has only its source.
        return [attributes["__wrapped__"]]
    return [part for name, part in attributes.items() if not is_left_out(name)]


def code_within(value: Any) -> list[Any]:
    """List the classes, functions and modules within `value`, and those that own code names."""

    def parts_of(item: Any) -> list[Any]:
        if isinstance(item, types.ModuleType | gym.Space):
            return []
        if not isinstance(item, CODE):
            return [type(item), *contents(item, is_left_out=lambda name: name == "P")]
        if not is_own(module_of(item)):
            return []
        if isinstance(item, type):
            return [*item.__bases__, *vars(item).values()]
        named = [variable.read() for variable in _variables_of(item, with_closure=True).values()]
        return [*named, item.__defaults__, item.__kwdefaults__]

    objects = (item for item in reachable([value], parts_of) if not isinstance(item, PLAIN))
    kinds = (*CODE, types.ModuleType)
    return [item for item in islice(objects, _MAX_OBJECTS) if isinstance(item, kinds)]


def module_name(code: Any) -> str:
    return code.__name__ if isinstance(code, types.ModuleType) else module_of(code)


class Variable(NamedTuple):
    """How to get a variable's value, and how to bind it to another."""

    read: Callable[[], Any]
    write: Callable[[Any], None]


class OutsideVariables:
    """The globals, class attributes and closed-over variables that some code can reach.

    Attributes
    ----------
    variables
        Each one, by its name.
    generators
        The random generators among them.
    """

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.generators: list[Any] = []
        self._seen: dict[int, Any] = {}

    def search(self, values: Iterable[Any]) -> None:
        """Follow the classes and functions among `values`."""
        for root in values:
            if id(root) not in self._seen and isinstance(root, CODE):
                found = reachable([root], partial(self._parts_of, root), self._seen)
                self.generators += filter(is_generator, found)

    def _parts_of(self, root: Any, value: Any) -> list[Any]:
        if isinstance(value, type):
            own = (kind for kind in value.__mro__ if not is_library(module_of(kind)))
            names = {kind: [name for name in vars(kind) if name not in _NEVER_RUN] for kind in own}
            return [part for kind in names for part in self._add(_attributes(kind, names[kind]))]
        if isinstance(value, types.FunctionType):
            if is_library(value.__globals__.get("__name__", "")):
                return []
            # The root is copied with its defaults and its closure, so it shares neither.
            is_shared = value is not root
            parts = self._add(_variables_of(value, with_closure=is_shared))
            return [*parts, value.__defaults__] if is_shared else parts
        if isinstance(value, dict | list | tuple):
            return contents(value) if len(value) <= _MAX_ITEMS else []
        if is_library(module_of(type(value))) and not isinstance(value, _HOLDERS):
            return []
        return [type(value), *contents(value)]

    def _add(self, variables: dict[str, Variable]) -> list[Any]:
        for name, variable in variables.items():
            namesake = self.variables.get(name, variable)
            is_another = namesake.read() is not variable.read()
            self.variables[f"{name} ({len(self.variables)})" if is_another else name] = variable
        return [variable.read() for variable in variables.values()]


def closure_of(function: types.FunctionType) -> list[Any]:
    return [_cell_contents(cell) for cell in function.__closure__ or ()]


def _variables_of(function: types.FunctionType, with_closure: bool) -> dict[str, Variable]:
    """Return the variables that a function names, with those of the modules that they hold."""
    global_names, attribute_names = _names_in(function.__code__)
    namespace = function.__globals__
    found = {
        name: Variable(partial(namespace.get, name), partial(namespace.__setitem__, name))
        for name in global_names
        if name in namespace
    }
    if with_closure:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            write = partial(setattr, cell, "cell_contents")
            found[name] = Variable(partial(_cell_contents, cell), write)
    for value in [variable.read() for variable in found.values()]:
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            found |= _attributes(value, attribute_names)
    return found


def _attributes(owner: Any, names: Iterable[str]) -> dict[str, Variable]:
    """Return those of `names` that a class or a module has, apart from Python's own."""
    return {
        f"{owner.__name__}.{name}": Variable(
            partial(vars(owner).get, name), partial(setattr, owner, name)
        )
        for name in names
        if name in vars(owner) and (not name.startswith("__") or name == "__call__")
    }


@lru_cache(4_096)
def _names_in(code: types.CodeType) -> tuple[list[str], list[str]]:
    """Return the names of the globals, and of the attributes, that code and its inner code read."""
    operations = list(dis.get_instructions(code))
    global_names = [op.argval for op in operations if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    attribute_names = [op.argval for op in operations if op.opname == "LOAD_ATTR"]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner_globals, inner_attributes = _names_in(constant)
            global_names += inner_globals
            attribute_names += inner_attributes
    return global_names, attribute_names


def _cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
