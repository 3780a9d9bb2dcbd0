"""Pickle envs and settings for a worker process, and hash them to tell when they have changed."""

import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle
import gymnasium as gym

from .fingerprint import fingerprint
from .outside import Outside

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MAX_OBJECTS = 10_000


def pack(value: Any) -> bytes:
    """Pickle for a worker. The user's own modules go by value, as the worker may not have them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    used = {sys.modules.get(code.__module__) for code in _own_code(value)}
    modules = {module for module in used if module and module.__name__ not in registered}
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def identity(value: Any) -> str:
    """Hash what `value` holds, the user's own code in it, and the variables that the code reads."""
    code = list(_own_code(value))
    outside = Outside()
    outside.search(code)
    read = {name: outside.variables[name].read() for name in sorted(outside.variables)}
    digest = hashlib.sha256(fingerprint(value, read, with_generators=False).encode())
    for function in _own_code([code, read]):
        if isinstance(function, types.FunctionType):
            closure = [cell.cell_contents for cell in function.__closure__ or ()]
            held = (closure, function.__defaults__, function.__kwdefaults__)
            digest.update(_instructions(function.__code__))
            digest.update(fingerprint(held, with_generators=False).encode())
    return digest.hexdigest()


def _instructions(code: types.CodeType) -> bytes:
    constants = (
        _instructions(c) if isinstance(c, types.CodeType) else fingerprint(c).encode()
        for c in code.co_consts
    )
    return code.co_code + repr(code.co_names).encode() + b"".join(constants)


def _own_code(value: Any) -> Iterator[Any]:
    """Yield the classes and functions within `value` that come from no installed package."""
    queue = [value]
    seen: set[int] = set()
    for item in queue:
        if id(item) in seen or len(seen) > _MAX_OBJECTS or isinstance(item, types.ModuleType):
            continue
        seen.add(id(item))
        if isinstance(item, type | types.FunctionType):
            if _is_own(item.__module__):
                yield item
                queue += _reached_by(item)
        elif isinstance(item, Mapping):
            if type(item) is dict:  # Reading another kind of mapping could run its code.
                queue += item.values()
        elif isinstance(item, list | tuple):
            queue += item
        elif not isinstance(item, int | float | str | gym.Space):
            state = getattr(item, "__dict__", {})
            queue += [type(item), *(part for name, part in state.items() if name != "P")]
            queue += [getattr(item, name, None) for name in ("func", "__func__", "fget")]


def _reached_by(code: Any) -> list[Any]:
    if isinstance(code, type):
        return [*code.__bases__, *vars(code).values()]
    variables = inspect.getclosurevars(code)
    return [*variables.globals.values(), *variables.nonlocals.values()]


def _is_own(module: str) -> bool:
    if module == "__main__":
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file or module.startswith("onlinepi_gym"):
        return False
    return not str(file).startswith(_INSTALLED)
