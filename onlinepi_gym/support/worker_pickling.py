"""Pickling envs and settings for a worker process."""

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
