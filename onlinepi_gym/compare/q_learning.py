"""Tabular Q-learning, the baseline that needs no neural network."""

from collections.abc import Hashable

import numpy as np

from ..support.checks import share
from ..support.limits import enforce
from ..support.types import Bools, Floats


class QLearning:
    """Watkins's Q-learning with ε-greedy actions, on state keys and action numbers.

    Parameters
    ----------
    epsilon
        The chance of a random action.
    step_decay
        The n-th update of a Q-factor has the step size n to the power of minus this.
    """

    def __init__(
        self, n_actions: int, seed: int, epsilon: float = 0.3, step_decay: float = 0.3
    ) -> None:
        self._n_actions = n_actions
        self._epsilon, self._decay = share("epsilon", epsilon), share("step_decay", step_decay)
        self._rng = np.random.default_rng([seed, 1])
        self._rows: dict[Hashable, Floats] = {}  # The Q-factors, and below them their counts.

    def greedy(self, state: Hashable, mask: Bools | None) -> int:
        """Return the first of the best allowed actions."""
        return int(self._allowed_q(state, mask).argmax())

    def explore(self, state: Hashable, mask: Bools | None) -> int:
        """Return an ε-greedy action, with ties broken at random."""
        q = self._allowed_q(state, mask)
        choices = np.flatnonzero(
            q > -np.inf if self._rng.random() < self._epsilon else q == q.max()
        )
        return int(choices[int(self._rng.random() * len(choices))])

    def update(
        self,
        state: Hashable,
        action: int,
        reward: float,
        discount: float,
        reached: Hashable,
        mask: Bools | None,
    ) -> None:
        """Learn from one transition. `reached` is None if it terminated, and `mask` is its mask."""
        if reached is not None:
            reward += discount * self._allowed_q(reached, mask).max()
        if state not in self._rows:
            enforce("remembered_states", len(self._rows) + 1, "The states that the agent has met")
            self._rows[state] = np.zeros((2, self._n_actions))
        q, counts = self._rows[state]
        counts[action] += 1
        q[action] += (reward - q[action]) * counts[action] ** -self._decay

    def _allowed_q(self, state: Hashable, mask: Bools | None) -> Floats:
        q: Floats = self._rows[state][0] if state in self._rows else np.zeros(self._n_actions)
        return q if mask is None else np.where(mask, q, -np.inf)
