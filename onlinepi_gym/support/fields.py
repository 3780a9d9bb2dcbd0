"""Dataclass fields that check and convert their values."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from .checks import flag, fraction, whole_number

Converter = Callable[[str, Any], Any]  # It takes the field's name, for its error message.


def at_least(minimum: int) -> Converter:
    return partial(whole_number, minimum=minimum)


def optional(convert: Converter) -> Converter:
    return lambda name, value: None if value is None else convert(name, value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function, not {value!r}.")
    return value


Count = Annotated[int, at_least(0)]
Positive = Annotated[int, at_least(1)]
OptionalPositive = Annotated[int | None, optional(at_least(1))]
Fraction = Annotated[float, fraction]
Flag = Annotated[bool, flag]


@dataclasses.dataclass(frozen=True)
class Checked:
    """A frozen dataclass. A field of type ``Annotated[..., convert]`` passes through `convert`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            for convert in getattr(field.type, "__metadata__", ()):
                value = convert(field.name, getattr(self, field.name))
                object.__setattr__(self, field.name, value)
