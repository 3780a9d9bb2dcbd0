"""Three problems with known optima, which played no part in designing the method.

A language model wrote them without seeing the package. HEURISTIC is score(base), OPTIMUM is
solve(), and ERROR is the standard error of score() for the optimal policy. After solve(), the
attribute `optimal` holds that policy.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

Array = NDArray[Any]


class OffshoreMaintenance:
    """Replace six wearing parts of an offshore plant, where every visit has a large fixed cost.

    The state is the wear of each part, from 0 (new) to 11 (failed): about three million states.
    Each period any subset is replaced, then every part wears by a random amount. Wear costs
    output, and a failed part is dearer to replace and costs downtime while it is left. The
    heuristic gives each part the wear limit that would be optimal if it were the only part.

    Long-run average reward. The optimum is exact: relative value iteration over all states,
    until its upper and lower bounds are within 0.001.
    """

    objective = "average"
    HEURISTIC = -18.126
    OPTIMUM = -12.177
    ERROR = 0.009

    PARTS, FAILED = 6, 11
    VISIT, DOWNTIME = 30.0, 25.0
    PRICE = np.array([6.0, 18.0, 9.0, 26.0, 12.0, 15.0])
    BREAKAGE = np.array([25.0, 60.0, 20.0, 90.0, 45.0, 30.0])
    OUTPUT_LOSS = np.array([0.5, 2.0, 3.0, 1.0, 0.0, 1.5])
    WEAR_RATE = np.array([1.1, 0.45, 0.7, 0.3, 0.85, 0.55])

    def __init__(self) -> None:
        self.observation_space = spaces.Box(0, self.FAILED, (self.PARTS,), np.int64)
        self.action_space = spaces.MultiDiscrete([2] * self.PARTS)
        wear = np.arange(self.FAILED + 1)
        failed = wear == self.FAILED
        self.replace_cost = self.PRICE[:, None] + self.BREAKAGE[:, None] * failed
        self.run_cost = (
            self.OUTPUT_LOSS[:, None] * (wear / self.FAILED) ** 2 + self.DOWNTIME * failed
        )
        self.moves = [self._wear_matrix(rate) for rate in self.WEAR_RATE]
        self.limits = np.array([self._limit_alone(i) for i in range(self.PARTS)])

    def _wear_matrix(self, rate: float) -> Array:
        """Transition matrix of one part, whose wear grows by a Poisson amount."""
        pmf = np.exp(-rate) * np.cumprod(np.r_[1.0, rate / np.arange(1, self.FAILED)])
        matrix = np.zeros((self.FAILED + 1, self.FAILED + 1))
        for wear in range(self.FAILED):
            matrix[wear, wear:-1] = pmf[: self.FAILED - wear]
        matrix[:, -1] = 1 - matrix.sum(axis=1)
        return matrix

    def _limit_alone(self, i: int) -> Any:
        cost = np.zeros(self.FAILED + 1)
        for _ in range(500):
            keep = self.run_cost[i] + self.moves[i] @ cost
            replace = self.VISIT + self.replace_cost[i] + keep[0]
            cost = np.minimum(keep, replace) - keep[0]
        return np.argmax(replace < keep)

    def start(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(0, 6, (n, self.PARTS))

    def noise(self, rng: np.random.Generator, n: int) -> Array:
        return rng.poisson(self.WEAR_RATE, (n, self.PARTS))

    def step(self, x: Array, u: Array, w: Array) -> tuple[Any, ...]:
        x, replace = np.asarray(x).astype(np.int64), np.asarray(u) > 0
        parts = np.arange(self.PARTS)
        wear = np.where(replace, 0, x)
        cost = (replace * self.replace_cost[parts, x] + self.run_cost[parts, wear]).sum(axis=1)
        cost += self.VISIT * replace.any(axis=1)
        return np.minimum(wear + w, self.FAILED), -cost, np.zeros(len(x), bool)

    def base(self, x: Array) -> Array:
        return (np.asarray(x) >= self.limits).astype(np.int64)

    def score(self, policy: Callable[..., Array]) -> float:
        rng, n, warm_up, periods = np.random.default_rng(101), 1000, 100, 800
        x, total = self.start(rng, n), np.zeros(n)
        for t in range(warm_up + periods):
            x, reward, _ = self.step(x, policy(x), self.noise(rng, n))
            if t >= warm_up:
                total += reward
        return float(total.mean() / periods)

    def solve(self) -> float:
        size = self.FAILED + 1
        shape = (size,) * self.PARTS
        running = sum(np.ix_(*self.run_cost))
        cost = np.zeros(shape)
        while True:
            keep = cost
            for matrix in self.moves:  # average over the first axis, which then becomes the last
                keep = keep.reshape(size, -1).T @ matrix.T
            keep = keep.reshape(shape) + running
            best = keep + self.VISIT
            for i in range(self.PARTS):  # given a visit, minimise over one part at a time
                view = best.reshape(size**i, size, -1)
                np.minimum(view, view[:, :1] + self.replace_cost[i][:, None], out=view)
            np.minimum(best, keep, out=best)
            change = best - cost
            low, high = change.min(), change.max()
            if high - low < 1e-3:
                break
            cost += 0.8 * change  # damped, as the replacement cycle is nearly periodic

        subsets = (np.arange(2**self.PARTS)[:, None] >> np.arange(self.PARTS)) & 1
        strides = size ** np.arange(self.PARTS)[::-1]

        def optimal(x: Array) -> Array:
            x = np.asarray(x).astype(np.int64)
            now = self.replace_cost[np.arange(self.PARTS), x] @ subsets.T
            later = keep.ravel()[(x * strides) @ (1 - subsets).T]
            return subsets[(now + later + self.VISIT * subsets.any(axis=1)).argmin(axis=1)]

        self.optimal = optimal
        return float(-(low + high) / 2)


class WindFarmBattery:
    """Run a battery beside a wind farm whose export line is too small for its full output.

    The state is (stored energy, hour, price factor, wind factor); the two factors are continuous
    autoregressions. Action u changes the store by u - 3 units, within the battery's limits.
    Charging loses energy, hard use wears the battery, and what exceeds the line is spilled. The
    reward is the revenue that the battery adds. The heuristic charges when the price is low or
    wind would be spilled, and discharges into the line's spare room when the price is high.

    Discounted reward. The optimum comes from value iteration on a 181 by 181 grid of the two
    factors. Grids of 91, 121, 141 and 221 points give 18.454, 18.481, 18.438 and 18.444, so the
    grid error is below about 0.04.
    """

    objective = 0.98
    HEURISTIC = 11.490
    OPTIMUM = 18.447
    ERROR = 0.108

    CAPACITY, POWER, LINE, FARM = 16, 3, 5.0, 8.0
    EFFICIENCY, WEAR, BOUND = 0.85, 0.02, 4.0
    MEMORY = np.array([0.85, 0.93])
    SHOCK = np.sqrt(1 - MEMORY**2)
    DAILY_PRICE = np.array([
        0.70, 0.62, 0.57, 0.55, 0.58, 0.70, 0.95, 1.25, 1.35, 1.15, 0.95, 0.80,
        0.72, 0.70, 0.76, 0.92, 1.20, 1.60, 1.85, 1.70, 1.35, 1.08, 0.90, 0.78,
    ])  # fmt: skip

    def __init__(self) -> None:
        low = np.array([0, 0, -self.BOUND, -self.BOUND])
        high = np.array([self.CAPACITY, 23, self.BOUND, self.BOUND])
        self.observation_space = spaces.Box(low, high, dtype=np.float64)
        self.action_space = spaces.Discrete(2 * self.POWER + 1)

    def _market(self, hour: Any, price_factor: Array, wind_factor: Array) -> tuple[Array, Array]:
        level = self.DAILY_PRICE[np.rint(hour).astype(int)]
        price = level * np.exp(0.3 * price_factor - 0.15 * wind_factor)
        return price, self.FARM / (1 + np.exp(0.3 - 1.5 * wind_factor))

    def _reward(self, change: Array, price: Array, wind: Array) -> Array:
        drawn = np.where(change > 0, change / self.EFFICIENCY, change)
        extra = np.minimum(wind - drawn, self.LINE) - np.minimum(wind, self.LINE)
        return price * extra - self.WEAR * change**2

    def start(self, rng: np.random.Generator, n: int) -> Array:
        """A quarter full, at any hour, with both factors at their means."""
        x = np.zeros((n, 4))
        x[:, 0], x[:, 1] = self.CAPACITY // 4, rng.integers(0, 24, n)
        return x

    def noise(self, rng: np.random.Generator, n: int) -> Array:
        return rng.standard_normal((n, 2))

    def step(self, x: Array, u: Array, w: Array) -> tuple[Any, ...]:
        stored = np.clip(x[:, 0] + u - self.POWER, 0, self.CAPACITY)
        reward = self._reward(stored - x[:, 0], *self._market(x[:, 1], x[:, 2], x[:, 3]))
        factors = np.clip(self.MEMORY * x[:, 2:] + self.SHOCK * w, -self.BOUND, self.BOUND)
        next_x = np.column_stack([stored, (x[:, 1] + 1) % 24, factors])
        return next_x, reward, np.zeros(len(x), bool)

    def base(self, x: Array) -> Array:
        x = np.asarray(x)
        price, wind = self._market(x[..., 1], x[..., 2], x[..., 3])
        spilled = np.clip(np.rint((wind - self.LINE) * self.EFFICIENCY), 0, self.POWER)
        room = np.clip(np.floor(self.LINE - wind), 0, self.POWER)
        change = np.where(price < 0.7, 2, spilled) - np.where(price > 1.2, room, 0)
        return (change + self.POWER).astype(np.int64)

    def score(self, policy: Callable[..., Array]) -> float:
        rng, n, hours = np.random.default_rng(202), 3600, 400  # 0.98 ** 400 is 0.0003
        x, total = self.start(rng, n), np.zeros(n)
        x[:, 1] = np.arange(n) % 24
        for t in range(hours):
            x, reward, _ = self.step(x, np.asarray(policy(x)), self.noise(rng, n))
            total += self.objective**t * reward
        return float(total.mean())

    def solve(self, points: int = 181) -> float:
        grid = np.linspace(-self.BOUND, self.BOUND, points)
        edges = np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]
        price_moves, wind_moves = (
            np.diff(ndtr((edges - memory * grid[:, None]) / shock))
            for memory, shock in zip(self.MEMORY, self.SHOCK, strict=True)
        )
        changes = np.arange(-self.POWER, self.POWER + 1)
        rewards = [
            self._reward(changes[:, None, None], *self._market(hour, grid[:, None], grid))
            for hour in range(24)
        ]
        levels = self.CAPACITY + 1
        later = np.zeros((24, levels, points, points))
        value, at_start = np.zeros(later.shape[1:]), np.zeros(24)
        for _ in range(28):  # days; what is cut off has weight about 1e-6
            for hour in reversed(range(24)):
                later[hour] = self.objective * (price_moves @ value @ wind_moves.T)
                value = np.full_like(value, -np.inf)
                for change, reward in zip(changes, rewards[hour], strict=True):
                    a, b = max(0, -change), min(levels, levels - change)
                    worth = reward + later[hour, a + change : b + change]
                    np.maximum(value[a:b], worth, out=value[a:b])
                at_start[hour] = value[self.CAPACITY // 4, points // 2, points // 2]

        def optimal(x: Array) -> Array:
            stored = np.clip(x[:, 0] + changes[:, None], 0, self.CAPACITY)
            cells = (x[:, 2:].T + self.BOUND) / (grid[1] - grid[0])
            where = np.broadcast_arrays(x[:, 1], stored, *cells)
            now = self._reward(stored - x[:, 0], *self._market(x[:, 1], x[:, 2], x[:, 3]))
            return (now + map_coordinates(later, where, order=1, mode="nearest")).argmax(axis=0)

        self.optimal = optimal
        return float(at_start.mean())


class CourierEnv(gym.Env[Any, Any]):
    """The environment of CourierRound. Observation: place, time, and a served flag per customer."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        high = np.r_[problem.CUSTOMERS, problem.latest, np.ones(problem.CUSTOMERS)]
        self.observation_space = spaces.Box(0, high.astype(np.float32), dtype=np.float32)
        self.action_space = spaces.Discrete(problem.CUSTOMERS + 1)
        self.state = np.zeros(problem.CUSTOMERS + 2, np.float32)

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = np.zeros_like(self.state)
        self.state[1] = self.np_random.integers(self.problem.START_TIMES)
        return self.state.copy(), {}

    def action_masks(self) -> Array:
        return self.problem.masks(self.state)

    def step(self, action: int) -> tuple[Any, ...]:
        """Drive to a place. Place 0, or any masked action, drives home and ends the round."""
        p = self.problem
        target = int(action) if self.action_masks()[int(action)] else 0
        traffic = p.traffic(self.np_random.random())
        arrival = int(self.state[1]) + p.travel[int(self.state[0]), target, traffic]
        self.state = self.state.copy()
        self.state[:2] = target, arrival
        if target:
            self.state[1 + target] = 1
        return self.state.copy(), float(p.pay(target, arrival)), target == 0, False, {}


class CourierRound:
    """Choose a courier's next customer, among fourteen, when travel times are random.

    A customer pays only if served by its own deadline, there is no time to serve them all, and
    getting back to the depot after the shift costs overtime. Served customers, and those who
    cannot be reached in time, are masked. The heuristic takes the best expected fee per unit of
    travel time among the trips worth their added overtime, and goes home if there is none.

    Total reward of an episode (at most 15 steps). The optimum is exact: backward induction over
    (set served, place, time), about ten million states.
    """

    objective = 1.0
    HEURISTIC = 100.730
    OPTIMUM = 120.924
    ERROR = 0.073

    CUSTOMERS, SHIFT, START_TIMES, OVERTIME = 14, 80, 12, 2.0
    # x, y, fee, deadline; the first row is the depot
    PLACES = np.array([
        [0, 0, 0, 0], [2, 3, 9, 75], [-3, 1, 12, 70], [6, 5, 14, 32], [9, 2, 20, 45],
        [11, 7, 24, 55], [4, 10, 11, 60], [-2, 9, 17, 72], [-8, 6, 15, 28], [-10, -1, 22, 66],
        [-7, -6, 13, 40], [-1, -5, 8, 22], [3, -9, 25, 50], [8, -5, 16, 30], [4, -2, 7, 76],
    ])  # fmt: skip
    SLOWDOWN = np.array([0.75, 1.1, 2.0])
    CHANCE = np.array([0.4, 0.4, 0.2])

    def __init__(self) -> None:
        xy, self.fee, self.deadline = self.PLACES[:, :2], self.PLACES[:, 2], self.PLACES[:, 3]
        distance = np.linalg.norm(xy[:, None] - xy, axis=-1)
        self.travel = 1 + np.rint(distance[..., None] * self.SLOWDOWN).astype(int)
        self.latest = int(self.deadline.max() + 2 * self.travel.max())
        self.cuts = np.cumsum(self.CHANCE)[:-1]

        # Tables over (place, time, target).
        targets = np.arange(self.CUSTOMERS + 1)
        arrival = np.arange(self.latest + 1)[:, None, None] + self.travel[:, None]
        self.in_reach = (arrival[..., 0] <= self.deadline) | (targets == 0)
        self.mean_pay = self.pay(targets[:, None], arrival) @ self.CHANCE
        home_after = self.mean_pay[targets[:, None], np.minimum(arrival, self.latest), 0]
        gain = self.mean_pay + home_after @ self.CHANCE - self.mean_pay[..., :1]
        self.appeal = np.where(gain > 0, self.mean_pay / (self.travel @ self.CHANCE)[:, None], -1)
        self.appeal[..., 0] = 0

    def make(self) -> CourierEnv:
        return CourierEnv(self)

    def traffic(self, uniform: Any) -> Any:
        return np.searchsorted(self.cuts, uniform)

    def pay(self, target: Any, arrival: Any) -> Any:
        overtime = self.OVERTIME * np.maximum(arrival - self.SHIFT, 0)
        return self.fee[target] * (arrival <= self.deadline[target]) - (target == 0) * overtime

    def masks(self, x: Array) -> Array:
        mask = self.in_reach[x[..., 0].astype(int), x[..., 1].astype(int)].copy()
        mask[..., 1:] &= x[..., 2:] == 0
        return mask

    def base(self, x: Array) -> Array:
        x = np.asarray(x)
        appeal = self.appeal[x[..., 0].astype(int), x[..., 1].astype(int)]
        return np.where(self.masks(x), appeal, -1).argmax(axis=-1)

    def score(self, policy: Callable[..., Array]) -> float:
        """Mean total reward on fixed noise; the policy is called as policy(observations, masks)."""
        rng, n = np.random.default_rng(303), 48000
        x, total, live = np.zeros((n, self.CUSTOMERS + 2), np.float32), np.zeros(n), np.arange(n)
        x[:, 1] = np.arange(n) % self.START_TIMES
        while len(live):
            traffic, mask = self.traffic(rng.random(n))[live], self.masks(x[live])
            action = np.asarray(policy(x[live], mask)).astype(int)
            target = np.where(mask[np.arange(len(live)), action], action, 0)
            place, now = x[live, :2].astype(int).T
            total[live] += self.mean_pay[place, now, target]
            x[live, 0], x[live, 1] = target, now + self.travel[place, target, traffic]
            live, target = live[target > 0], target[target > 0]
            x[live, 1 + target] = 1
        return float(total.mean())

    def solve(self) -> float:
        sets, places = np.arange(2**self.CUSTOMERS), self.CUSTOMERS + 1
        last = self.deadline.max()  # from this time on, the only action is to go home
        unserved = {j: sets[(sets >> (j - 1)) & 1 == 0] for j in range(1, places)}
        value = np.zeros((last, places, len(sets)), np.float32)
        choice = np.zeros(value.shape, np.int8)
        for now in reversed(range(last)):
            for place in range(places):
                best = value[now, place]
                best[:] = self.mean_pay[place, now, 0]
                for j in np.flatnonzero(self.in_reach[place, now])[1:]:
                    before = unserved[j]
                    after = before | (1 << (j - 1))
                    worth = np.full(len(before), self.mean_pay[place, now, j])
                    for chance, t in zip(self.CHANCE, now + self.travel[place, j], strict=True):
                        worth += chance * (
                            value[t, j][after] if t < last else self.mean_pay[j, t, 0]
                        )
                    better = worth > best[before]
                    best[before[better]] = worth[better]
                    choice[now, place, before[better]] = j

        def optimal(x: Array, masks: Array | None = None) -> Array:
            x = np.asarray(x).astype(int)
            served = x[:, 2:] @ (1 << np.arange(self.CUSTOMERS))
            action = choice[np.minimum(x[:, 1], last - 1), x[:, 0], served]
            return np.where(x[:, 1] < last, action, 0).astype(np.int64)

        self.optimal = optimal
        return float(value[: self.START_TIMES, 0, 0].mean())
