"""The multiagent problem, whose states and joint actions are never listed."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...support.checks import flag, whole_number
from ...support.types import Ints
from .. import rendering
from . import spider_kernels


@dataclass(frozen=True)
class _Greedy:
    size: int
    n_spiders: int

    def __call__(self, observation: Any) -> Ints:
        moves = np.empty(self.n_spiders, np.int64)
        spider_kernels.greedy(
            self.size, self.n_spiders, _checked(observation, self.n_spiders + 1), moves
        )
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
        self.n_spiders, self.size = (
            whole_number("n_spiders", n_spiders, 1),
            whole_number("size", size, 2),
        )
        self.n_flies, self.together = (
            whole_number("n_flies", n_flies, 1),
            flag("together", together),
        )
        count = self.size**2
        self.observation_space = spaces.MultiDiscrete(
            [count] * self.n_spiders + [count + 1] * self.n_flies
        )
        self.action_space = spaces.MultiDiscrete([spider_kernels.N_MOVES] * self.n_spiders)
        self.base_policy = _Greedy(self.size, self.n_spiders)
        self.render_mode, self._screen = render_mode, rendering.Screen(render_mode)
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
        cells, moves = _checked(observation, self.n_spiders + 1), _checked(action, self.n_spiders)
        seed = int(rng.bit_generator.random_raw()) >> 2
        return cells, -1.0, spider_kernels.step(self.size, self.n_spiders, cells, moves, seed, 0)

    def render(self) -> Any:
        """Show the spiders as rings or @, and each fly as f."""
        if self._cells is None:
            return None
        marks = np.full(self.size**2 + 1, "")
        marks[self._cells[self.n_spiders :]] = "f"
        view = (
            marks[:-1].reshape(self.size, -1),
            [divmod(c, self.size) for c in self._cells[: self.n_spiders].tolist()],
        )
        free = np.sum(self._cells[self.n_spiders :] < self.size**2)
        caption = f"{free} of {self.n_flies} flies are free"
        return self._screen.render(
            self,
            partial(rendering.grid_picture, *view, caption),
            partial(rendering.grid_text, *view),
        )

    def close(self) -> None:
        self._screen.close()

    def _arrive(self, cells: Ints, ended: bool) -> Ints:
        self._cells, self._ended = cells, ended
        if self.render_mode == "human":
            self.render()
        return cells.copy()


def _checked(numbers: Any, least: int) -> Ints:
    """Copy a vector for a kernel, which checks no index."""
    vector = np.array(numbers, np.int64)
    if vector.ndim != 1 or len(vector) < least:
        raise ValueError(f"Expected a vector of at least {least} whole numbers, not {numbers!r}.")
    return vector
