"""The decorator for compiled kernels."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba

# Kernels allocate nothing, so they do without Numba's reference counting, which would otherwise
# take most of the time of a small kernel that is passed several arrays. For the same reason they
# are inlined into one another.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "nogil": True, "forceinline": True}
_stamps: dict[str, int] = {}


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible.

    Kernels do not check their indices: whoever calls one has done so.
    """
    function.__qualname__ += f"_{_stamp(function):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no folder that it may write to.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def fixed_kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Like `kernel`, for one that Python calls very often, always with the same types.

    Numba takes microseconds to look up the types of named tuples of arrays, which is longer than
    such a kernel runs. This skips the lookup after the first call, so every array must keep its
    dtype and be contiguous. Other kernels cannot call the result.
    """
    dispatcher: Any = kernel(function)
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT is set.
        return function
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def _stamp(function: Any) -> int:
    """Hash a kernel's file, the constants that it imports, and the files of the kernels it calls.

    The hash goes into the cache's file name, because Numba notices a change to a kernel's own
    file but not to the others. Numba's version is hashed too, as it may fail to read another's.
    """
    module = function.__module__
    if module not in _stamps:
        source = Path(function.__code__.co_filename)
        kernels = (value for value in function.__globals__.values() if hasattr(value, "py_func"))
        imported = sorted({_stamps.get(value.__module__, 0) for value in kernels})
        constants = [v for v in function.__globals__.values() if isinstance(v, int | float)]
        text = source.read_bytes() if source.is_file() else b""
        _stamps[module] = zlib.crc32(text + repr((imported, constants, numba.__version__)).encode())
    return _stamps[module]
