"""A system's noise w, which is None, an array, or several arrays in a container."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any


def map_noise(function: Callable[[Any], Any], noise: Any) -> Any:
    """Apply a function to each array, and return the results in a container of the same kind."""
    if noise is None:
        return None
    if isinstance(noise, tuple):
        parts = [map_noise(function, part) for part in noise]
        return type(noise)(*parts) if hasattr(noise, "_fields") else tuple(parts)
    if isinstance(noise, Mapping):
        return {name: map_noise(function, part) for name, part in noise.items()}
    if isinstance(noise, SimpleNamespace):
        return SimpleNamespace(**map_noise(function, vars(noise)))
    if dataclasses.is_dataclass(noise):
        other = copy.copy(noise)
        for field in dataclasses.fields(noise):
            object.__setattr__(other, field.name, map_noise(function, getattr(noise, field.name)))
        return other
    return function(noise)
