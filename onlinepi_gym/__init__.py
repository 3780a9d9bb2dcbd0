"""On-line policy iteration for finite MDPs and Gymnasium.

D. Bertsekas, "On-Line Policy Iteration for Infinite Horizon Dynamic Programming",
arXiv:2106.00746, 2021.

The names in `_public.py` are the public interface, and the subpackages are private. They are
imported when one is first used, so that importing the package only registers the env ids.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .envs.registry import register_envs as _register_envs

if TYPE_CHECKING:
    from ._public import *  # noqa: F403

__version__ = "0.2.0"

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return __dir__()
        if name.startswith("_") or name not in __dir__():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("._public", __name__), name)

    def __dir__() -> list[str]:
        names = dir(importlib.import_module("._public", __name__))
        return [name for name in names if not name.startswith("_")]


_register_envs()
