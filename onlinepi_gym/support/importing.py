"""A user's own object, named as ``module:name`` or ``file.py:name``."""

import importlib
import re
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any


def is_import(text: str) -> bool:
    return re.fullmatch(r"([\w.]+|.+\.py):[\w.]+", text) is not None


def import_module(module: str) -> ModuleType:
    """Import a module by its name, or by the path of its file."""
    if module.endswith(".py") and (file := Path(module)).is_file():
        if (folder := str(file.resolve().parent)) not in sys.path:
            sys.path.append(folder)
        return importlib.import_module(file.stem)
    return importlib.import_module(module.removesuffix(".py"))


def imported(text: str, kind: str) -> Any:
    """`kind` says what it is, for the message if it cannot be found."""
    module, _, name = text.rpartition(":")
    try:
        return reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"The {kind} {text} cannot be imported: {error}.") from None
