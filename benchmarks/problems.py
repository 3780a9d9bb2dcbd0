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
