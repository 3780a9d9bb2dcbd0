"""What every command shares: where output goes, and how errors and warnings are shown."""

import ast
import dataclasses
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any, TextIO

import typer

from ..support.checks import unknown, whole_number
from ..support.encoding import fall_back_to_ascii
from ..support.limits import limits
from .advice import for_the_command_line

_COMPILING = "Compiling the kernels. Later runs use the cache."
_WORDS = {"true": True, "false": False, "none": None, "null": None}


class Verbatim(str):
    """Text that is printed as it is, however narrow the terminal."""


class Output:
    """The real standard output, which only a command's result is written to."""

    def __init__(self, file: TextIO, as_json: bool) -> None:
        from ..support.clock import Clock  # It imports Numba, which help does not need.

        self.file = file
        self.as_json = as_json
        self.clock = Clock(partial(print, _COMPILING, file=sys.stderr))

    def show(self, result: dict[str, Any], *renderables: Any) -> None:
        """Print the result as JSON, or else the renderables."""
        if self.as_json:
            print(json.dumps(_finite(result), default=str), file=self.file)
            return
        from rich.console import Console

        console = Console(file=self.file, markup=False, highlight=False, emoji=False)
        for renderable in renderables:
            console.print(renderable, soft_wrap=isinstance(renderable, Verbatim))


@contextmanager
def session(as_json: bool, limit: list[str] | None, traceback: bool) -> Iterator[Output]:
    """Run a command. Whatever else prints, such as an env, goes to standard error."""
    output = Output(sys.stdout, as_json)
    fall_back_to_ascii(sys.stdout)
    fall_back_to_ascii(sys.stderr)
    sys.path.append(os.getcwd())  # So that module:id finds the user's own file.
    try:
        with (
            redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
            output.clock.without_compilation(),
        ):
            warnings.showwarning = _show_warning
            _set_limits(limit)
            yield output
    except typer.Exit, BrokenPipeError:
        raise
    except Exception as error:
        if traceback:
            raise
        kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
        print(f"Error: {kind}{for_the_command_line(error)}", file=sys.stderr)
        raise typer.Exit(1) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {for_the_command_line(message)}", file=sys.stderr)


def _finite(value: Any) -> Any:
    """Put null in the place of an infinite number, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def keywords(pairs: list[str] | None) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value is a JSON or Python literal, or else text."""
    found = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise ValueError(f"Expected KEY=VALUE, not {pair!r}.")
        found[key] = _literal(text)
    return found


def _literal(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text)
        except ValueError, SyntaxError:
            continue
    return text


def _set_limits(pairs: list[str] | None) -> None:
    names = [field.name for field in dataclasses.fields(limits)]
    for name, value in keywords(pairs).items():
        if name not in names:
            raise ValueError(unknown("limit", name, names))
        setattr(limits, name, whole_number(name, value, 1))
