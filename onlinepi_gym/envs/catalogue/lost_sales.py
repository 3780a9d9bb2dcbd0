"""The lost-sales inventory problem, whose states are too many to list at long lead times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy.special import nbdtr, pdtr

from ...support.checks import not_negative, unknown, whole_number
from ...support.limits import enforce
from ...support.types import Array, Ints
from .. import rendering
from ..system_env import SystemEnv
from ..system_vector import SystemVectorEnv

_DEMANDS = ("poisson", "geometric")
_SEARCH_RUNS, _SEARCH_PERIODS = 200, 1_000


@dataclass(frozen=True)
class _Inventory:
    lead_time: int
    penalty: float
    demand: str
    mean_demand: float

    def step(self, x: Ints, order: Ints, demand: Ints) -> tuple[Ints, Array, bool]:
        left = np.maximum(x[:, 0] - demand, 0)
        lost = np.maximum(demand - x[:, 0], 0)
        following = np.empty_like(x)
        following[:, :-1] = x[:, 1:]
        following[:, -1] = order
        following[:, 0] += left
        return following, -(left + self.penalty * lost), False

    def noise(self, rng: np.random.Generator, count: int) -> Ints:
        if self.demand == "poisson":
            return rng.poisson(self.mean_demand, count)
        return rng.geometric(1 / (1 + self.mean_demand), count) - 1

    def start(self, rng: np.random.Generator, count: int) -> Ints:
        return np.zeros((count, self.lead_time), np.int64)

    def check_size(self, n_bytes: int) -> None:
        sizes = f"lead_time={self.lead_time} and mean_demand={self.mean_demand:g}"
        enforce("unpacked_bytes", n_bytes, f"The bytes of a problem with {sizes}")

    def largest_position(self) -> int:
        """Return the p / (p + 1) quantile of the demand over the lead time and one period."""
        periods = self.lead_time + 1
        limit = 100 * periods * (1 + self.mean_demand)
        self.check_size(int(32 * limit))
        amounts = np.arange(int(limit))
        if self.demand == "poisson":
            cumulative = pdtr(amounts, periods * self.mean_demand)
        else:
            cumulative = nbdtr(amounts, periods, 1 / (1 + self.mean_demand))
        return max(int(np.searchsorted(cumulative, self.penalty / (self.penalty + 1))), 1)


@dataclass(frozen=True)
class _BaseStock:
    """Order up to `level`, counting what is on the way. It takes one state or a batch."""

    level: Any

    def __call__(self, x: Any) -> Any:
        return np.maximum(self.level - _position(x), 0)


def _position(x: Any) -> Any:
    return np.einsum("...i->...", x)  # For short rows, this is several times quicker than sum.


@cache
def _best_level(inventory: _Inventory) -> int:
    """Find the best base-stock level by bisection, as its cost is convex in the level."""

    def cost(level: int) -> float:
        rng, total = np.random.default_rng(0), 0.0
        x = inventory.start(rng, _SEARCH_RUNS)
        x[:, 0] = level
        for _ in range(_SEARCH_PERIODS):
            x, reward, _ = inventory.step(x, _BaseStock(level)(x), inventory.noise(rng, len(x)))
            total -= reward.sum()
        return total

    low, high = 0, inventory.largest_position()
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cost(middle + 1) < cost(middle) else (low, middle)
    return low


class LostSales(SystemEnv):
    """Order stock that takes `lead_time` periods to arrive, when unmet demand is lost.

    The state is the stock on hand, and then what arrives in 1, 2, … periods. It starts empty. The
    action is the order, after which the period's demand is met: ``"poisson"``, or ``"geometric"``
    on 0, 1, …. A unit left over costs 1, and a lost sale costs `penalty`. Nothing ends. Orders
    that are known to be too large are forbidden.

    This is the test bed of Zipkin (Operations Research 56(5), 2008). With the defaults, the optimal
    cost is 6.836 a period, and the best base-stock policy costs 7.271.
    """

    def __init__(
        self,
        *,
        lead_time: int = 4,
        penalty: float = 9.0,
        demand: str = "poisson",
        mean_demand: float = 5.0,
        gamma: float = 0.99,
        render_mode: str | None = None,
    ) -> None:
        if demand not in _DEMANDS:
            raise ValueError(unknown("demand", demand, _DEMANDS))
        self._inventory = inventory = _Inventory(
            whole_number("lead_time", lead_time, 1),
            not_negative("penalty", penalty),
            demand,
            not_negative("mean_demand", mean_demand),
        )
        most = inventory.largest_position()
        inventory.check_size(2 * (most + 1) ** 2)
        masks_by_position = np.tri(most + 1, dtype=bool)[::-1].copy()
        super().__init__(
            inventory.step,
            inventory.noise,
            inventory.start,
            observation_space=spaces.Box(0, most, (inventory.lead_time,), np.int64),
            action_space=spaces.Discrete(most + 1),
            allowed=partial(_allowed, masks_by_position),
            gamma=gamma,
            state_names=["on hand", *(f"due in {i}" for i in range(1, inventory.lead_time))],
            action_names=["order"],
            render_mode=render_mode,
        )

    @property
    def base_policy(self) -> Callable[[Any], Any]:
        """The best base-stock policy, whose level is found by simulation."""
        return _BaseStock(_best_level(self._inventory))

    def _views(self, state: Array) -> tuple[Callable[[], Array], Callable[[], str]]:
        words = f"{state[0]} on hand; arriving next: {state[1:].tolist()}\n"
        caption = "on hand, then the arrivals in order"
        return partial(rendering.numbers_picture, state, caption), lambda: words


def _allowed(masks_by_position: Array, x: Ints) -> Array:
    return np.asarray(masks_by_position.take(_position(x), axis=0, mode="clip"))


def lost_sales_vector(num_envs: int, max_episode_steps: int | None = None, **kwargs: Any) -> Any:
    return SystemVectorEnv(LostSales(**kwargs), num_envs, max_episode_steps=max_episode_steps)
