"""Pickling envs and settings for a worker process."""

import io
import pickle
import sys
from typing import Any

import cloudpickle

from .object_graph import code_within, module_name
from .ownership import is_own


def pack(value: Any) -> bytes:
    """Pickle for a worker. The user's own modules go by value, as the worker may not have them.

    If one of them cannot, all go by name, and the worker must be able to import them.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    names = {module_name(code) for code in code_within(value)} - registered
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


def pack_reply(value: Any, shared: list[Any]) -> bytes:
    """Pickle on a worker. The objects in `shared`, which it was sent, go back as their numbers."""
    numbers = {id(one): number for number, one in enumerate(shared) if one is not None}

    class ReplyPickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, one: Any) -> int | None:
            return numbers.get(id(one))

    file = io.BytesIO()
    ReplyPickler(file).dump(value)
    return file.getvalue()


def unpack_reply(reply: bytes, shared: list[Any]) -> Any:
    """Unpickle a reply, with this process's own `shared` objects in the place of the worker's."""

    class ReplyUnpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    return ReplyUnpickler(io.BytesIO(reply)).load()
