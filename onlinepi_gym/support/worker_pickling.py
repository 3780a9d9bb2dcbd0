"""Pickle envs and settings for a worker process, and hash them to tell when they have changed."""

import hashlib
import sys
import types
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from .fingerprint import attributes_of, fingerprint
from .outside import Outside, cell_contents, is_library
from .ownership import is_own

_MAX_OBJECTS = 10_000


def pack(value: Any) -> bytes:
    """Pickle for a worker. The user's own modules go by value, as the worker may not have them.

    If one of them cannot, all go by name, and the worker must be able to import them.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    names = {_module_name(code) for code in _code_within(value)} - registered
    modules = [sys.modules[name] for name in names if is_own(name) and name in sys.modules]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(value))
    except Exception:  # An object may refuse to be pickled with any exception.
        if not modules:
            raise
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(value))


def identity(value: Any) -> str:
    """Hash what `value` holds, the code in it, and the variables that the user's own code reads.

    Code from a library, other than the well-known ones, is known by the files of its package.
    """
    outside = Outside()
    outside.search([code for code in _code_within(value) if is_own(_module_name(code))])
    read = {name: outside.variables[name].read() for name in sorted(outside.variables)}
    digest = hashlib.sha256(fingerprint(value, read, with_generators=False).encode())
    packages = set()
    for code in _code_within([value, read]):
        module = _module_name(code)
        if is_own(module) and isinstance(code, types.FunctionType):
            held = (_closure(code), code.__defaults__, code.__kwdefaults__)
            digest.update(_instructions(code.__code__))
            digest.update(fingerprint(held, with_generators=False).encode())
        elif not is_own(module) and not is_library(module):
            packages.add(module.partition(".")[0])
    for package in sorted(packages):
        digest.update(source_digest(package).encode())
    return digest.hexdigest()


def source_digest(package: str) -> str:
    """Hash the Python files of an imported package or module."""
    file = getattr(sys.modules.get(package), "__file__", None)
    digest = hashlib.sha256()
    if file:
        path = Path(file)
        for source in sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]:
            digest.update(source.read_bytes() if source.is_file() else b"")
    return digest.hexdigest()


def _instructions(code: types.CodeType) -> bytes:
    constants = (
        _instructions(c) if isinstance(c, types.CodeType) else fingerprint(c).encode()
        for c in code.co_consts
    )
    return code.co_code + repr(code.co_names).encode() + b"".join(constants)


def _code_within(value: Any) -> Iterator[Any]:
    """Yield the classes, functions and modules within `value`, and those that own code names."""
    queue = [value]
    seen: set[int] = set()
    for item in queue:
        if id(item) in seen or len(seen) > _MAX_OBJECTS:
            continue
        seen.add(id(item))
        if isinstance(item, type | types.FunctionType | types.ModuleType):
            yield item
            if is_own(_module_name(item)):
                queue += _reached_by(item)
        elif isinstance(item, Mapping):
            if type(item) is dict:  # Reading another kind of mapping could run its code.
                queue += item.values()
        elif isinstance(item, list | tuple):
            queue += item
        elif not isinstance(item, int | float | str | gym.Space):
            state = attributes_of(item)
            queue += [type(item), *(part for name, part in state.items() if name != "P")]
            queue += _wrapped_by(item)


def _wrapped_by(item: Any) -> list[Any]:
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    return [item.fget] if isinstance(item, property) else []


def _reached_by(code: Any) -> list[Any]:
    if isinstance(code, types.ModuleType):
        return []
    if isinstance(code, type):
        return [*code.__bases__, *vars(code).values()]
    named = [code.__globals__[name] for name in _names(code.__code__) if name in code.__globals__]
    return [*named, *_closure(code), code.__defaults__, code.__kwdefaults__]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _closure(function: types.FunctionType) -> list[Any]:
    return [cell_contents(cell) for cell in function.__closure__ or ()]


def _module_name(code: Any) -> str:
    return str(code.__name__ if isinstance(code, types.ModuleType) else code.__module__)
