"""A hash of what an object holds, to tell whether an env's state has changed."""

import hashlib
import types
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .generators import get_state, is_generator

_FIXED = frozenset(
    {"P", "mdp", "_mdp", "spec", "_cached_spec", "_saved_kwargs", "metadata", "_metadata"}
)
_CODE = (type, types.FunctionType, types.BuiltinFunctionType)
_MAX_VALUES = 50_000


def fingerprint(*values: Any, with_generators: bool = True) -> str:
    """Hash the numbers, text and generator states in `values`, the shallowest first."""
    digest = hashlib.sha256()
    for piece in islice(_pieces(values, with_generators), _MAX_VALUES):
        digest.update(piece + b"\0")
    return digest.hexdigest()


def attributes_of(value: Any) -> dict[str, Any]:
    """Return an object's attributes. A compiled or cached function has only its source's."""
    state = getattr(value, "__dict__", None)
    if not isinstance(state, dict):
        return {}
    return {"__wrapped__": state["__wrapped__"]} if "__wrapped__" in state else state


def _pieces(values: tuple[Any, ...], with_generators: bool) -> Iterator[bytes]:
    queue = deque(values)
    seen = {}  # Holds each object, so that its id is not used again.
    while queue:
        value = queue.popleft()
        if value is None or isinstance(value, str | bytes | int | float | np.generic):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}".encode()
            yield b"" if value.dtype.hasobject else value.tobytes()
        elif id(value) not in seen and (with_generators or not is_generator(value)):
            seen[id(value)] = value
            yield type(value).__name__.encode()
            if isinstance(value, _CODE):
                yield f"{value.__module__}.{value.__qualname__}".encode()
            queue.extend(islice(_children(value), _MAX_VALUES))


def _children(value: Any) -> Any:
    if is_generator(value):
        state = get_state(value)
        return [state.numpy() if hasattr(state, "numpy") else state]
    if type(value).__module__.startswith("torch") and hasattr(value, "detach"):  # A tensor.
        return [value.detach().cpu().numpy()]
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, set | frozenset):  # The order of a set of text differs between processes.
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | deque):
        return value
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, type) or type(value).__module__.startswith(("builtins", "logging")):
        return ()
    # Spaces and tables are left out: sampling or reading them does not change the env's state.
    state = attributes_of(value)
    return (v for name, v in state.items() if name not in _FIXED and not name.endswith("_space"))
