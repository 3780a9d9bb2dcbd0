"""The multiagent problem, whose states and joint actions are never listed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ...support.checks import flag, whole_number
from ...support.limits import enforce
from ...support.types import Array, Bools, Floats, Ints
from .. import rendering
from ..system_env import SystemEnv
from . import spider_kernels

_BYTES_PER_CREATURE = 128  # In the spaces and in the copies of an observation, rounded up.
_BYTES_PER_DRAWN_CELL = 32


@dataclass(frozen=True)
class _Hunt:
    """The rules on batches. The noise of a step is a seed, from which the flies' moves follow."""

    size: int
    n_spiders: int
    n_flies: int
    together: bool

    def step(self, x: Ints, u: Ints, seeds: Ints) -> tuple[Ints, Floats, Bools]:
        cells, terminated = _rows(x, self.n_spiders + 1), np.empty(len(x), bool)
        moves = np.ascontiguousarray(_rows(u, self.n_spiders)[:, : self.n_spiders])
        spider_kernels.step_all(self.size, cells, moves, seeds, terminated)
        return cells, np.full(len(x), -1.0), terminated

    def noise(self, rng: np.random.Generator, count: int) -> Ints:
        return np.asarray(rng.bit_generator.random_raw(count) >> 2, np.int64)

    def start(self, rng: np.random.Generator, count: int) -> Ints:
        cells = rng.integers(self.size**2, size=(count, self.n_spiders + self.n_flies))
        if self.together:
            cells[:, : self.n_spiders] = cells[:, :1]
        return cells

    def greedy(self, observation: Any) -> Ints:
        """Return the moves for one observation, or for each of a batch."""
        cells = _rows(np.atleast_2d(observation), self.n_spiders + 1)
        moves = np.empty((len(cells), self.n_spiders), np.int64)
        spider_kernels.all_greedy(self.size, cells, moves)
        return moves.reshape(*np.shape(observation)[:-1], self.n_spiders)


class SpidersAndFlies(SystemEnv):
    """Spiders on a grid work together to catch flies, as soon as they can.

    An observation is each spider's cell and then each fly's, numbered row by row; a caught fly has
    the number after the last cell. An action is a move for each spider: stay, left, down, right or
    up. Then each fly makes one of these at random, and is caught if it meets a spider before or
    after. Each step pays −1, until all are caught. The flies start at random cells, and the
    spiders at one random cell if `together`, or else each at its own.

    Attributes
    ----------
    base_policy
        The greedy policy, a function of the observation: each spider goes for its nearest fly.
    """

    def __init__(
        self,
        *,
        n_spiders: int = 2,
        n_flies: int = 4,
        size: int = 10,
        together: bool = True,
        render_mode: str | None = None,
    ) -> None:
        self.n_spiders = whole_number("n_spiders", n_spiders, 1)
        self.size = whole_number("size", size, 2)
        self.n_flies = whole_number("n_flies", n_flies, 1)
        self.together = flag("together", together)
        self._check_size(render_mode)
        n_cells = self.size**2
        self._hunt = hunt = _Hunt(self.size, self.n_spiders, self.n_flies, self.together)
        self.base_policy = hunt.greedy
        sizes = [n_cells] * self.n_spiders + [n_cells + 1] * self.n_flies
        super().__init__(
            hunt.step,
            hunt.noise,
            hunt.start,
            observation_space=spaces.MultiDiscrete(sizes),
            action_space=spaces.MultiDiscrete([spider_kernels.N_MOVES] * self.n_spiders),
            render_mode=render_mode,
        )

    def simulate(
        self, observation: Any, action: Any, rng: np.random.Generator
    ) -> tuple[Ints, float, bool]:
        """Return (next observation, reward, terminated), and leave the env as it is."""
        x, u = np.array([observation]), np.array([action])
        cells, _, terminated = self._hunt.step(x, u, self._hunt.noise(rng, 1))
        return cells[0], -1.0, bool(terminated[0])

    def _views(self, state: Array) -> tuple[Callable[[], Array], Callable[[], str]]:
        """Show the spiders as rings or @, and each fly as f."""
        spiders, flies = state[: self.n_spiders], state[self.n_spiders :]
        free_flies = flies[flies < self.size**2]
        marks = np.full((self.size, self.size), "")
        marks.flat[free_flies] = "f"
        places = [divmod(cell, self.size) for cell in spiders.tolist()]
        caption = f"{len(free_flies)} of {self.n_flies} flies are free"
        picture = partial(rendering.grid_picture, marks, places, caption)
        return picture, partial(rendering.grid_text, marks, places)

    def _check_size(self, render_mode: str | None) -> None:
        """Refuse an env that is past the limits. The cells take memory only if they are drawn."""
        n_bytes = _BYTES_PER_CREATURE * (self.n_spiders + self.n_flies)
        settings = f"n_spiders={self.n_spiders}, n_flies={self.n_flies}"
        enforce("unpacked_bytes", n_bytes, f"The bytes of the env with {settings}")
        n_cells = self.size**2
        if render_mode is not None:
            subject = f"The bytes to draw the grid with size={self.size}"
            enforce("unpacked_bytes", _BYTES_PER_DRAWN_CELL * n_cells, subject)
        if n_cells >= np.iinfo(np.int64).max:
            raise ValueError(
                f"With size={self.size}, the numbers of the cells are past the limit of a 64-bit "
                "integer. Use a smaller grid."
            )


def _rows(numbers: Any, least: int) -> Ints:
    """Copy a batch for a kernel, which checks no index."""
    rows = np.array(numbers, np.int64, order="C")
    if rows.ndim != 2 or rows.shape[1] < least:
        raise ValueError(f"Expected vectors of at least {least} whole numbers, not {numbers!r}.")
    return rows
