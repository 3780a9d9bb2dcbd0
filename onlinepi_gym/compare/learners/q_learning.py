"""Tabular Q-learning, the baseline that needs no neural network."""

from collections.abc import Hashable

import numpy as np

from ...support.checks import share
from ...support.limits import enforce
from ...support.types import Bools, Floats


class QLearning:
    """Watkins's Q-learning with ε-greedy actions, on state keys and action numbers.

    Parameters
    ----------
    epsilon
        The probability of a random action.
    step_decay
        The n-th update of a Q-factor has the step size ``n ** -step_decay``.
    """

    def __init__(
        self, n_actions: int, seed: int, epsilon: float = 0.3, step_decay: float = 0.3
    ) -> None:
        self._n_actions = n_actions
        self._epsilon = share("epsilon", epsilon)
        self._decay = share("step_decay", step_decay)
        self._rng = np.random.default_rng([seed, 1])
        self._q: dict[Hashable, Floats] = {}
        self._update_counts: dict[Hashable, Floats] = {}

    def greedy(self, state: Hashable, mask: Bools | None) -> int:
        """Return the first of the best allowed actions."""
        return int(self._allowed_q(state, mask).argmax())

    def explore(self, state: Hashable, mask: Bools | None) -> int:
        """Return an ε-greedy action, with ties broken at random."""
        q = self._allowed_q(state, mask)
        if self._rng.random() < self._epsilon:
            choices = np.flatnonzero(q > -np.inf)  # Every allowed action.
        else:
            choices = np.flatnonzero(q == q.max())
        return int(choices[int(self._rng.random() * len(choices))])

    def update(
        self,
        state: Hashable,
        action: int,
        reward: float,
        discount: float,
        next_state: Hashable,
        next_mask: Bools | None,
    ) -> None:
        """Learn from one transition. `next_state` is None if the episode terminated."""
        target = reward
        if next_state is not None:
            target += discount * self._allowed_q(next_state, next_mask).max()
        if state not in self._q:
            enforce("remembered_states", len(self._q) + 1, "The states that the agent has met")
            self._q[state] = np.zeros(self._n_actions)
            self._update_counts[state] = np.zeros(self._n_actions)
        q = self._q[state]
        counts = self._update_counts[state]
        counts[action] += 1
        q[action] += (target - q[action]) * counts[action] ** -self._decay

    def _allowed_q(self, state: Hashable, mask: Bools | None) -> Floats:
        q = self._q[state] if state in self._q else np.zeros(self._n_actions)
        return q if mask is None else np.where(mask, q, -np.inf)
