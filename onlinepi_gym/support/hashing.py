"""Hashes of objects and of their code, to tell whether an env or an agent has changed."""

import hashlib
import sys
import types
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .generators import get_state, is_generator
from .object_graph import (
    CODE,
    PLAIN,
    OutsideVariables,
    closure_of,
    code_within,
    contents,
    module_name,
    reachable,
)
from .ownership import is_library, is_own, module_of

_FIXED = frozenset(
    {"P", "mdp", "_mdp", "spec", "_cached_spec", "_saved_kwargs", "metadata", "_metadata"}
)
_CODE = (*CODE, types.BuiltinFunctionType)
_MAX_VALUES = 50_000


def fingerprint(*values: Any, with_generators: bool = True) -> str:
    """Hash the numbers, text and generator states in `values`, the shallowest first."""
    digest = hashlib.sha256()
    for piece in islice(_pieces(values, with_generators), _MAX_VALUES):
        digest.update(piece + b"\0")
    return digest.hexdigest()


def identity(value: Any) -> str:
    """Hash what `value` holds, the code in it, and the variables that the user's own code reads.

    Code from a library, other than the well-known ones, is known by the files of its package.
    """
    outside = OutsideVariables()
    outside.search([code for code in code_within(value) if is_own(module_name(code))])
    read = {name: outside.variables[name].read() for name in sorted(outside.variables)}
    digest = hashlib.sha256(fingerprint(value, read, with_generators=False).encode())
    packages = set()
    for code in code_within([value, read]):
        module = module_name(code)
        if is_own(module) and isinstance(code, types.FunctionType):
            held = (closure_of(code), code.__defaults__, code.__kwdefaults__)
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


def _pieces(values: tuple[Any, ...], with_generators: bool) -> Iterator[bytes]:
    def parts_of(value: Any) -> Iterable[Any]:
        if is_generator(value):
            state = get_state(value)
            return [state.numpy() if hasattr(state, "numpy") else state] if with_generators else []
        return islice(_hashed_parts(value), _MAX_VALUES)

    for value in reachable(values, parts_of):
        if isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}".encode()
            yield b"" if value.dtype.hasobject else value.tobytes()
        elif isinstance(value, PLAIN):
            yield repr(value).encode()
        elif with_generators or not is_generator(value):
            yield type(value).__name__.encode()
            if isinstance(value, _CODE):
                yield f"{module_of(value)}.{value.__qualname__}".encode()


def _hashed_parts(value: Any) -> Iterable[Any]:
    if module_of(type(value)).startswith("torch") and hasattr(value, "detach"):  # A tensor.
        return [value.detach().cpu().numpy()]
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, set | frozenset):  # The order of a set of text differs between processes.
        return sorted(value, key=repr)
    if isinstance(value, _CODE) or module_of(type(value)).startswith("logging"):
        return ()
    # Spaces and tables are left out: sampling or reading them does not change the env's state.
    return contents(value, is_left_out=lambda name: name in _FIXED or name.endswith("_space"))
