"""Which arguments a user's function takes."""

import inspect
from annotationlib import Format
from collections.abc import Callable, Mapping
from typing import Any


def signature(function: Callable[..., Any]) -> inspect.Signature:
    """Its annotations may hold names that are imported only for a type checker."""
    return inspect.signature(function, annotation_format=Format.FORWARDREF)


def parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters, or none if it is compiled and does not say."""
    try:
        return signature(function).parameters
    except TypeError, ValueError:
        return {}


def accepted(function: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    """Return those of some keyword arguments that a function takes."""
    known = parameters(function)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return offered
    return {name: value for name, value in offered.items() if name in known}
