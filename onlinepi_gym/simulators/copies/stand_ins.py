"""What the copies of an env have in the place of its generators, spaces, table and outputs."""

import copy
import csv
import io
import logging
from typing import Any

from ...support import generators
from ...support.ownership import module_of

_DISPLAYS = ("pygame", "matplotlib", "pyglet", "tkinter")
_GAME_LOGIC = ("Rect", "FRect", "Vector", "Color")
_MAX_SPACES = 64


class _Sink(io.TextIOBase):
    def write(self, data: Any) -> int:
        return len(data)

    def close(self) -> None:
        pass


_SINK = _Sink()
_WRITER = csv.writer(_SINK)
_LOGGER = logging.Logger("silent", logging.CRITICAL + 1)


class StandIns:
    """The private objects that all the copies of one env share.

    Attributes
    ----------
    seed
        The seed for a generator that the copies turn out to need.
    shares_table
        True until the env has been seen to edit its table.
    """

    def __init__(self) -> None:
        self._generators: dict[tuple[type, int], Any] = {}
        self._spaces: dict[int, tuple[Any, Any]] = {}
        self._table: Any = None
        self.seed = 0
        self.shares_table = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._spaces = {id(pair[0]): pair for pair in self._spaces.values()}  # The ids are new.

    def all_generators(self) -> list[Any]:
        return list(self._generators.values())

    def table_changed(self, live_table: Any) -> bool:
        """Say whether the live table and the one that the copies share now differ."""
        if not self.shares_table or self._table is None:
            return False
        try:
            return bool(self._table != live_table)
        except ValueError:  # It holds arrays, which != cannot compare, so assume a change.
            return True

    def generator(self, live: Any, ordinal: int) -> Any:
        key = (type(live), ordinal)
        if key not in self._generators:
            self._generators[key] = generators.stand_in(live)
            generators.reseed(self._generators[key], self.seed, len(self._generators) - 1)
        return self._generators[key]

    def table(self, live: Any) -> Any:
        """Return the one copy of a toy-text table, which is too slow to copy for every step."""
        if self._table is None:
            self._table = copy.deepcopy(live)
        return self._table

    def space(self, live: Any) -> Any:
        """Return the one copy of a space, or None. A space has a generator, for `sample`."""
        if id(live) not in self._spaces and len(self._spaces) < _MAX_SPACES:
            private = copy.deepcopy(live)
            # The first item keeps the key's object alive, so that its id is not used again.
            self._spaces[id(live)] = (live, private)
            self._spaces[id(private)] = (private, private)
            parts = [private]
            for part in parts:
                part._np_random = self.generator(part.np_random, -1)  # noqa: SLF001
                inner = getattr(part, "spaces", ())
                parts.extend(inner.values() if isinstance(inner, dict) else inner)
        return self._spaces[id(live)][1] if id(live) in self._spaces else None


def is_output(kind: type) -> bool:
    """Say whether an object of this class may be a window, a file or a logger."""
    if module_of(kind).startswith(_DISPLAYS):
        return not _is_game_logic(kind)
    if issubclass(kind, io.StringIO | io.BytesIO):
        return False
    return kind is type(_WRITER) or issubclass(kind, logging.Logger | io.IOBase)


def silenced(output: Any) -> Any:
    """Return what stands in for an output, or NotImplemented for a file that is being read."""
    kind = type(output)
    if module_of(kind).startswith(_DISPLAYS):
        return output if kind.__name__ == "Mask" else None  # A collision mask is only read.
    if isinstance(output, logging.Logger):
        return _LOGGER
    if kind is type(_WRITER):
        return _WRITER
    return _SINK if output.closed or output.writable() else NotImplemented


def _is_game_logic(kind: type) -> bool:
    """Say whether this is a pygame class in which an env may keep its state."""
    return module_of(kind) == "pygame.sprite" or kind.__name__.startswith(_GAME_LOGIC)
