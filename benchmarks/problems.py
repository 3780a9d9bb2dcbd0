"""Problems for the benchmarks, in our form and in the peers'."""

from typing import Any

import gymnasium as gym
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from onlinepi_gym import FiniteMDP


def maze_rows(n_states: int, openings: float = 0.3, seed: int = 0) -> list[str]:
    """Draw a maze of about `n_states` cells: a random tree of corridors, with some walls opened."""
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(n_states / (2 + openings)) + 0.5))
    rooms = np.arange(side * side).reshape(side, side)
    a = np.concatenate([rooms[:, :-1].ravel(), rooms[:-1].ravel()])
    b = np.concatenate([rooms[:, 1:].ravel(), rooms[1:].ravel()])
    tree = minimum_spanning_tree(
        sp.csr_matrix((1 + rng.random(len(a)), (a, b)), (side * side,) * 2)
    )
    extra = rng.random(len(a)) < openings
    a, b = np.concatenate([tree.nonzero(), [a[extra], b[extra]]], axis=1)
    cells = np.full((2 * side - 1,) * 2, "#")
    cells[::2, ::2] = cells[a // side + b // side, a % side + b % side] = "."
    cells[0, 0], cells[-1, -1] = "S", "G"
    return ["".join(row) for row in cells]


def gridworld(
    rows: list[str], slip: float = 0.2, gamma: float = 0.999, **options: Any
) -> FiniteMDP:
    env: Any = gym.make("OnlinePI/Gridworld-v0", map=rows, slip=slip, gamma=gamma, **options)
    return env.unwrapped.mdp


def garnet(n_states: int, **options: Any) -> FiniteMDP:
    env: Any = gym.make("OnlinePI/Garnet-v0", n_states=n_states, gamma=0.99, **options)
    return env.unwrapped.mdp


def pair_arrays(mdp: FiniteMDP, seed: int | None = None) -> tuple[Any, Any, Any, Any]:
    """Return QuantEcon's states, actions, transitions and rewards. A seed shuffles the states."""
    transitions, rewards = mdp.to_arrays(sparse=True)
    n_states, n_actions = rewards.shape
    if seed is not None:
        order = np.random.default_rng(seed).permutation(n_states)
        transitions = transitions[(order[:, None] * n_actions + np.arange(n_actions)).ravel()][
            :, order
        ]
        rewards = rewards[order]
    return *np.divmod(np.arange(rewards.size), n_actions), transitions, rewards.ravel()


def service_queue(capacity: int = 30) -> FiniteMDP:
    """A queue whose server works slowly, or faster at a price. Each waiting job costs too."""
    speeds = {"slow": (0.2, 0.0), "medium": (0.4, 1.5), "fast": (0.6, 5.0)}

    def outcomes(jobs: int, speed: str) -> list[tuple[float, int, float]]:
        rate, price = speeds[speed]
        cost = 0.5 * jobs + price
        arrival, departure = min(jobs + 1, capacity), max(jobs - 1, 0)
        return [(0.35, arrival, cost), (rate, departure, cost), (0.65 - rate, jobs, cost)]

    return FiniteMDP.from_function(
        outcomes, start=[0], actions=list(speeds), gamma=0.98, in_costs=True
    )


def long_chain(length: int = 100, slip: float = 0.2) -> FiniteMDP:
    """A slippery corridor with a prize at the far end, and a crumb for staying at the start."""

    def outcomes(x: int, move: str) -> list[tuple[Any, ...]]:
        back = max(x - 1, 0)
        if move == "back":
            return [(1, back, 1e-4 if x == 0 else 0)]
        ends = x + 1 == length
        return [(1 - slip, x + 1, float(ends), ends), (slip, back, 0)]

    return FiniteMDP.from_function(outcomes, start=[0], actions=["back", "on"], gamma=0.99)


def open_field(side: int = 60) -> FiniteMDP:
    """A large slippery grid, whose goal is eight rows and columns from the start."""
    rows = ["." * side] * side
    rows[0] = "S".ljust(side, ".")
    rows[8] = "........G".ljust(side, ".")
    return gridworld(rows, gamma=0.95)


class WindyRoom(gym.Env[int, int]):
    """A small env as a user would write it, with no table: cross a room while the wind blows."""

    MOVES = ((-1, 0), (0, 1), (1, 0), (0, -1))

    def __init__(self, side: int = 8) -> None:
        self.side = side
        self.observation_space = gym.spaces.Discrete(side * side)
        self.action_space = gym.spaces.Discrete(4)
        self.row = self.column = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self.row = self.column = 0
        return 0, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        down, right = self.MOVES[action if self.np_random.random() < 0.8 else 0]
        self.row = min(max(self.row + down, 0), self.side - 1)
        self.column = min(max(self.column + right, 0), self.side - 1)
        has_arrived = self.row == self.column == self.side - 1
        return self.row * self.side + self.column, -1.0, has_arrived, False, {}


def retransmission(n_chunks: int = 1_000, attempts: int = 8, longest_wait: int = 10) -> FiniteMDP:
    """Send a file in the least time, with γ = 1. Waiting clears the channel.

    A chunk that has used up its attempts starts again, so each chunk is one small component.
    """

    def outcomes(state: tuple[int, int, int], action: str) -> list[tuple[Any, ...]]:
        chunk, attempt, waited = state
        if action == "wait":
            return [(1.0, (chunk, attempt, min(waited + 1, longest_wait - 1)), 1.0, False)]
        success = 1 - 0.9 ** (1 + waited**2 / (1 + attempt))
        sent = (success, (chunk + 1, 0, 0), 3.0, chunk + 1 == n_chunks)
        return [sent, (1 - success, (chunk, (attempt + 1) % attempts, 0), 3.0, False)]

    actions = ["send", "wait"]
    return FiniteMDP.from_function(
        outcomes, start=[(0, 0, 0)], actions=actions, gamma=1, in_costs=True
    )


def ticket_sales(days: int = 400, seats: int = 200) -> FiniteMDP:
    """Price the seats of a flight, with γ = 1. The days left are in the state, so none recurs."""

    def outcomes(state: tuple[int, int], price: int) -> list[tuple[Any, ...]]:
        day, left = state
        sale = 1 - price / 5 if left else 0.0
        is_last = day + 1 == days
        sold = (sale, (day + 1, max(left - 1, 0)), price, is_last)
        return [sold, (1 - sale, (day + 1, left), 0, is_last)]

    return FiniteMDP.from_function(outcomes, start=[(0, seats)], actions=[1, 2, 3, 4], gamma=1)
