"""A model's current state as text, as a picture, and in a window."""

import importlib.util
import math
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.grid import WALL
from ..mdp.model import FiniteMDP
from ..support.checks import unknown
from ..support.encoding import for_stream
from ..support.markup import printable
from ..support.types import Array, Env

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

# Sizes in pixels. Video codecs want multiples of 16.
_SIDE = 480
_CAPTION = 32
_VIEW = 24  # A larger grid is shown as this many cells around the state.
_FILLS = {WALL: "#444444", "G": "#9AD9C6", "H": "#F2C29B", "C": "#F2C29B", "": "#FFFFFF"}
_OTHER_FILL = "#DCEBF5"
_AGENT_COLOUR = "#0072B2"
_LINE_COLOUR = "#BBBBBB"
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")


def text(mdp: FiniteMDP, state: int) -> str:
    """Draw the grid with @ at the state, or else name the state and its actions."""
    if sparse_form(mdp).grid is not None:
        return grid_text(*_grid_view(mdp, state))
    allowed = (mdp.action_labels[a] for a in np.flatnonzero(mdp.action_mask[state]).tolist())
    line = f"state {mdp.state_labels[state]}; actions: {', '.join(map(str, allowed))}"
    return printable(line) + "\n"


def picture(mdp: FiniteMDP, state: int) -> Array:
    """Draw the grid, or else the states around this one as tiles, in the order of their numbers."""
    if sparse_form(mdp).grid is not None:
        marks, places = _grid_view(mdp, state)
    else:
        width = mdp.n_states if mdp.n_states <= 8 else math.ceil(math.sqrt(mdp.n_states))
        width = min(width, _VIEW)
        first = state - state % _VIEW**2
        names = [_short(label) for label in mdp.state_labels[first : first + _VIEW**2]]
        while len(names) % width:  # Fill up the last row.
            names.append(WALL)
        marks = np.array(names).reshape(-1, width)
        places = [divmod(state - first, width)]
    return grid_picture(marks, places, f"state {mdp.state_labels[state]}")


def numbers_picture(state: Array, caption: str) -> Array:
    """Draw the numbers of a state as tiles."""
    names = [_short(f"{number:.4g}") for number in state.ravel()[: _VIEW**2].tolist()]
    width = len(names) if len(names) <= 10 else math.ceil(math.sqrt(len(names)))
    names += [WALL] * (-len(names) % width)
    return grid_picture(np.array(names).reshape(-1, width), [], caption)


def grid_text(marks: Array, places: list[tuple[int, int]]) -> str:
    """Write cells with their marks, and @ at each of `places`."""
    cells = np.where(marks == "", ".", marks)
    for row, column in places:
        cells[row, column] = "@"
    return "".join(f"{' '.join(row)}\n" for row in cells)


def grid_picture(marks: Array, places: list[tuple[int, int]], caption: str) -> Array:
    """Draw cells with their marks, a ring at each of `places`, and a caption."""
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (_SIDE, _SIDE + _CAPTION), "white")
    pen = ImageDraw.Draw(image)
    cell = (_SIDE - 2) // max(marks.shape)
    top, left = ((_SIDE - cell * count) // 2 for count in marks.shape)
    longest_mark = max(len(mark) for mark in marks.flat)
    font_size = min(0.4 * cell, 1.2 * cell / max(longest_mark, 1))
    font = ImageFont.load_default(font_size) if font_size >= 7 else None
    for (row, column), mark in np.ndenumerate(marks):
        x, y = left + column * cell, top + row * cell
        pen.rectangle((x, y, x + cell, y + cell), _FILLS.get(mark, _OTHER_FILL), _LINE_COLOUR)
        if (row, column) in places:
            ring = (x + 2, y + 2, x + cell - 2, y + cell - 2)
            pen.ellipse(ring, outline=_AGENT_COLOUR, width=max(cell // 12, 4))
        if font and mark != WALL:
            pen.text((x + cell / 2, y + cell / 2), mark, "black", font, "mm")
    middle = (_SIDE / 2, _SIDE + _CAPTION / 2)
    pen.text(middle, printable(caption)[:50], "black", ImageFont.load_default(18), "mm")
    return np.array(image)


class Screen:
    """Where an env is rendered: a pygame window, or the terminal if no window can be opened."""

    def __init__(self, mode: str | None = None) -> None:
        if mode is not None and mode not in METADATA["render_modes"]:
            raise ValueError(unknown("render_mode", mode, METADATA["render_modes"]))
        self._window: Any = None

    def render(self, env: Env, frame: Callable[[], Array], words: Callable[[], str]) -> Any:
        """Render in the env's mode. `frame` makes the picture, and `words` the text."""
        if env.render_mode is None:
            return None
        if env.render_mode == "human":
            return self._show(frame, words, env.metadata["render_fps"])
        return words() if env.render_mode == "ansi" else frame()

    def _show(self, frame: Callable[[], Array], words: Callable[[], str], fps: float) -> None:
        has_display = sys.platform != "linux" or any(v in os.environ for v in _DISPLAY_VARIABLES)
        if not (has_display and importlib.util.find_spec("pygame")):
            print(for_stream(words(), sys.stdout))
            return
        import pygame

        pixels = frame().swapaxes(0, 1)
        if self._window is None:
            pygame.display.init()
            self._window = pygame.display.set_mode(pixels.shape[:2])
            self._clock = pygame.time.Clock()
        pygame.surfarray.blit_array(self._window, pixels)
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(fps)

    def close(self) -> None:
        if self._window is not None:
            self._window = None
            sys.modules["pygame"].display.quit()

    def __reduce__(self) -> tuple[Any, ...]:
        return Screen, ()  # A copy of the env has no window.


def _grid_view(mdp: FiniteMDP, state: int) -> tuple[Array, list[tuple[int, int]]]:
    """Return the marks of the cells around `state`, and its place among them."""
    grid = sparse_form(mdp).grid
    assert grid is not None
    marks = grid.marks
    place = np.array(mdp.state_labels[state])
    top, left = np.clip(place - _VIEW // 2, 0, np.maximum(np.array(marks.shape) - _VIEW, 0))
    return marks[top : top + _VIEW, left : left + _VIEW], [(place[0] - top, place[1] - left)]


def _short(label: Any) -> str:
    """Name a tile. The space keeps a label such as G or # from being drawn as a grid's mark."""
    name = printable(label)
    return f" {name if len(name) <= 12 else name[:11] + '…'} "
