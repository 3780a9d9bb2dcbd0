"""What an env's code uses from outside the env, and so what all of its copies share with it."""

import dis
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .generators import is_generator

_LIBRARIES = {
    *("numpy", "scipy", "torch", "numba"),
    *("gymnasium", "stable_baselines3", "sb3_contrib", "onlinepi_gym"),
    "_pytest",  # Under pytest, any code with an assert refers to it.
}
_MAX_ITEMS = 64  # A container with more is data, and is not searched for generators.


class Variable(NamedTuple):
    """How to get a variable's value, and how to bind it to another."""

    read: Callable[[], Any]
    write: Callable[[Any], None]


class Outside:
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
        for value in values:
            if id(value) not in self._seen and isinstance(value, type | types.FunctionType):
                self._follow(value, (), is_copied=True)

    def _follow(self, value: Any, names: Iterable[str], is_copied: bool = False) -> None:
        if isinstance(value, types.ModuleType):
            if not is_library(value.__name__):
                for name in sorted(set(names) & vars(value).keys()):
                    if not isinstance(vars(value)[name], types.ModuleType):
                        self._attribute(value, name, names)
            return
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if is_generator(value):
            self.generators.append(value)
        elif isinstance(value, types.FunctionType):
            self._follow_function(value, is_copied)
        elif isinstance(value, type):
            for kind in value.__mro__:
                if not is_library(kind.__module__):
                    for name in vars(kind):
                        if not name.startswith("__") or name == "__call__":
                            self._attribute(kind, name, ())
        else:
            for part in _parts(value):
                self._follow(part, names)

    def _follow_function(self, function: types.FunctionType, is_copied: bool) -> None:
        if is_library(function.__globals__.get("__name__", "")):
            return
        code = function.__code__
        ops = list(_instructions(code))
        attributes = {op.argval for op in ops if op.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        for name in dict.fromkeys(op.argval for op in ops if op.opname == "LOAD_GLOBAL"):
            if name in function.__globals__:
                namespace = function.__globals__
                variable = Variable(
                    partial(namespace.get, name), partial(namespace.__setitem__, name)
                )
                self._add(name, variable, attributes)
        if not is_copied:  # A copied function has its own defaults and closure, so shares neither.
            for default in function.__defaults__ or ():
                self._follow(default, attributes)
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
                write = partial(setattr, cell, "cell_contents")
                self._add(name, Variable(partial(cell_contents, cell), write), attributes)

    def _attribute(self, owner: Any, name: str, attributes: Iterable[str]) -> None:
        variable = Variable(partial(vars(owner).get, name), partial(setattr, owner, name))
        self._add(f"{owner.__name__}.{name}", variable, attributes)

    def _add(self, label: str, variable: Variable, attributes: Iterable[str]) -> None:
        self.variables[label] = variable
        self._follow(variable.read(), attributes)


def is_library(module: str) -> bool:
    package = str(module).partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _parts(value: Any) -> list[Any]:
    """List what a small container, a method or a plain object holds."""
    if isinstance(value, dict | list | tuple):
        parts = list(value.values() if isinstance(value, dict) else value)
        return parts if len(parts) <= _MAX_ITEMS else []
    if isinstance(value, types.MethodType | types.BuiltinFunctionType | staticmethod | classmethod):
        return [getattr(value, "__self__", None), getattr(value, "__func__", None)]
    if isinstance(value, property):
        return [value.fget]
    if is_library(type(value).__module__) and not isinstance(value, types.SimpleNamespace):
        return []
    return [type(value), *getattr(value, "__dict__", {}).values()]
