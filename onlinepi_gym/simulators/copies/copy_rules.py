"""How each class of object is treated in a snapshot, and how functions are rebuilt."""

import types
from collections.abc import Callable
from enum import Enum, auto
from functools import lru_cache
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ...envs.system import System
from ...mdp.model import FiniteMDP
from ...support.generators import is_generator_class
from .stand_ins import is_output

_IMMUTABLE = (int, float, complex, str, bytes, bool, type(None), range)
_SHARED = (type, types.ModuleType, types.CodeType, FiniteMDP, System, EnvSpec)
_CODE = (types.FunctionType, types.BuiltinFunctionType, types.MethodType, types.CellType)
_PICKLING = ("__getstate__", "__setstate__", "__reduce__", "__reduce_ex__")


def by_class[Function: Callable[..., Any]](function: Function) -> Function:
    """Remember what a function says of each class."""
    return cast(Function, lru_cache(4_096)(function))


class CopyRule(Enum):
    PICKLED = auto()
    IMMUTABLE = auto()
    SHARED = auto()  # Every copy has the object itself.
    GENERATOR = auto()
    SPACE = auto()
    OUTPUT = auto()
    ARRAY = auto()
    CODE = auto()
    EZPICKLE = auto()  # Its own rule would build a new env, in its first state.


@by_class
def rule_for(kind: type) -> CopyRule:
    if kind in _IMMUTABLE or issubclass(kind, np.number | np.bool_):
        return CopyRule.IMMUTABLE
    if issubclass(kind, _SHARED):
        return CopyRule.SHARED
    if kind is np.ndarray:
        return CopyRule.ARRAY
    if issubclass(kind, (*_CODE, Template)):
        return CopyRule.CODE
    if is_generator_class(kind):
        return CopyRule.GENERATOR
    if gym.Space in kind.__mro__:
        return CopyRule.SPACE
    if is_output(kind):
        return CopyRule.OUTPUT
    rule: object = kind.__getstate__
    return CopyRule.EZPICKLE if rule is gym.utils.EzPickle.__getstate__ else CopyRule.PICKLED


@by_class
def has_own_pickling(kind: type) -> bool:
    """Say whether a class has rules for pickling, other than `EzPickle`'s, which are ignored."""
    own = (getattr(kind, name, None) is not getattr(object, name, None) for name in _PICKLING)
    return any(own) and rule_for(kind) is not CopyRule.EZPICKLE


@by_class
def is_only_attributes(kind: type) -> bool:
    """Say whether a new object with the same ``__dict__`` is a faithful copy."""
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    is_plain_python = kind.__new__ is object.__new__  # type: ignore[comparison-overlap]
    return is_plain_python and not has_slots and not has_own_pickling(kind)


class Template:
    """Marks the function whose code and globals a copied function takes."""

    def __init__(self, function: types.FunctionType) -> None:
        self.function = function


def shared_code(value: Any) -> Any:
    """Return the function that copies can share in the place of `value`, or NotImplemented."""
    if isinstance(value, Template):
        return value.function
    if isinstance(value, types.FunctionType):
        holds_state = value.__closure__ or value.__defaults__ or value.__kwdefaults__
        return NotImplemented if holds_state else value
    if isinstance(value, types.BuiltinFunctionType):
        return value if isinstance(value.__self__, types.ModuleType | None) else NotImplemented
    return NotImplemented


def reduce_code(value: Any) -> Any:
    """Return pickle's recipe for a copy of a function that holds state, a method or a cell."""
    if isinstance(value, types.FunctionType):
        template = Template(getattr(value, "_template", value))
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


def reduce_by_attributes(value: Any) -> Any:
    """Return pickle's recipe for a copy of an object's ``__dict__``, whatever its own rules."""
    return _blank, (type(value),), vars(value), None, None, _set_attributes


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
