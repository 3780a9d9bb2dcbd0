"""The multiagent problem, whose states and joint actions are never listed."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...support.checks import flag, whole_number
from ...support.limits import enforce
from ...support.types import Ints
from .. import rendering
from . import spider_kernels

_BYTES_PER_CREATURE = 128  # In the spaces and in the copies of an observation, rounded up.
_BYTES_PER_DRAWN_CELL = 32


@dataclass(frozen=True)
class _Greedy:
    size: int
    n_spiders: int

    def __call__(self, observation: Any) -> Ints:
        moves = np.empty(self.n_spiders, np.int64)
        cells = _checked(observation, self.n_spiders + 1)
        spider_kernels.greedy(self.size, self.n_spiders, cells, moves)
        return moves


class SpidersAndFlies(gym.Env[Ints, Ints]):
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

    metadata: dict[str, Any] = rendering.METADATA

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
        self.observation_space = spaces.MultiDiscrete(
            [n_cells] * self.n_spiders + [n_cells + 1] * self.n_flies
        )
        self.action_space = spaces.MultiDiscrete([spider_kernels.N_MOVES] * self.n_spiders)
        self.base_policy = _Greedy(self.size, self.n_spiders)
        self.render_mode = render_mode
        self._screen = rendering.Screen(render_mode)
        self._cells: Ints | None = None
        self._ended = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        cells = self.np_random.integers(self.size**2, size=self.n_spiders + self.n_flies)
        if self.together:
            cells[: self.n_spiders] = cells[0]
        return self._arrive(cells, False), {}

    def step(self, action: Any) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        if self._cells is None or self._ended:
            raise gym.error.ResetNeeded("step() was called outside an episode. Call reset() first.")
        if not self.action_space.contains(np.asarray(action)):
            raise ValueError(
                f"The action must be {self.n_spiders} moves from 0 to 4, not {action!r}."
            )
        cells, reward, ended = self.simulate(self._cells, action, self.np_random)
        return self._arrive(cells, ended), reward, ended, False, {}

    def simulate(
        self, observation: Any, action: Any, rng: np.random.Generator
    ) -> tuple[Ints, float, bool]:
        """Return (next observation, reward, terminated), and leave the env as it is."""
        cells = _checked(observation, self.n_spiders + 1)
        moves = _checked(action, self.n_spiders)
        seed = int(rng.bit_generator.random_raw()) >> 2  # Small enough for a signed integer.
        terminated = spider_kernels.step(self.size, self.n_spiders, cells, moves, seed, 0)
        return cells, -1.0, terminated

    def render(self) -> Any:
        """Show the spiders as rings or @, and each fly as f."""
        if self._cells is None:
            return None
        spiders, flies = self._cells[: self.n_spiders], self._cells[self.n_spiders :]
        free_flies = flies[flies < self.size**2]
        marks = np.full((self.size, self.size), "")
        marks.flat[free_flies] = "f"
        places = [divmod(cell, self.size) for cell in spiders.tolist()]
        caption = f"{len(free_flies)} of {self.n_flies} flies are free"
        return self._screen.render(
            self,
            partial(rendering.grid_picture, marks, places, caption),
            partial(rendering.grid_text, marks, places),
        )

    def close(self) -> None:
        self._screen.close()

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

    def _arrive(self, cells: Ints, ended: bool) -> Ints:
        """Make `cells` the current state, and return it as an observation."""
        self._cells = cells
        self._ended = ended
        if self.render_mode == "human":
            self.render()
        return cells.copy()


def _checked(numbers: Any, least: int) -> Ints:
    """Copy a vector for a kernel, which checks no index."""
    vector = np.array(numbers, np.int64)
    if vector.ndim != 1 or len(vector) < least:
        raise ValueError(f"Expected a vector of at least {least} whole numbers, not {numbers!r}.")
    return vector
