"""Tabular Q-learning, the baseline that needs no neural network."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ...evaluation.players import Player
from ...live.simulator_choice import has_durations
from ...simulators.env_results import checked_step
from ...simulators.sampler import Discount
from ...spaces.actions import Actions
from ...spaces.masks import given_mask, mask_method
from ...spaces.observations import describe, floats_refused, has_floats, make_coder
from ...support.checks import share
from ...support.limits import enforce
from ...support.types import Array, Bools, Env, Floats, Ints
from .base import Terms
from .meter import Metered, MeteredLearner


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

    def explore(self, state: Hashable, mask: Bools | None) -> int:
        """Return an ε-greedy action, with ties broken at random."""
        q = self.q_factors(state, mask)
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
            target += discount * self.q_factors(next_state, next_mask).max()
        if state not in self._q:
            enforce("remembered_states", len(self._q) + 1, "The states that the agent has met")
            self._q[state] = np.zeros(self._n_actions)
            self._update_counts[state] = np.zeros(self._n_actions)
        q = self._q[state]
        counts = self._update_counts[state]
        counts[action] += 1
        q[action] += (target - q[action]) * counts[action] ** -self._decay

    def q_factors(self, state: Hashable, mask: Bools | None) -> Floats:
        q = self._q[state] if state in self._q else np.zeros(self._n_actions)
        return q if mask is None else np.where(mask, q, -np.inf)


class TabularLearner(MeteredLearner):
    def __init__(self, env: Env, terms: Terms, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        if has_floats(env.observation_space):
            raise ValueError(floats_refused(env.observation_space, "Q-learning"))
        self._coder = make_coder(describe(env.observation_space))
        self._actions = Actions.of(env.action_space)
        self._table = QLearning(self._actions.n, terms.seed, **options)
        self._mask_method = mask_method(env)

    def player(self) -> Player:
        return Player(self, self._coder, self._actions, self.terms.use_masks)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        """Return the first of the best allowed actions."""
        q = np.array([self._table.q_factors(key, None) for key in self._coder.keys(observations)])
        return self._actions.best(q, masks)

    def _learn(self) -> None:
        discount = Discount(self.terms.gamma, has_durations(self.env))
        env = Metered(self.env, self.meter)
        state, mask = self._state_and_mask(*env.reset(seed=self.terms.seed))
        while True:
            action = self._table.explore(state, mask)
            env_action = self._actions.action(action)
            observation, reward, terminated, truncated, info = checked_step(env, env_action)
            if terminated:
                next_state, next_mask = None, None
            else:
                next_state, next_mask = self._state_and_mask(observation, info)
            self._table.update(state, action, reward, discount.of(info), next_state, next_mask)
            if terminated or truncated:
                state, mask = self._state_and_mask(*env.reset())
            else:
                state, mask = next_state, next_mask

    def _state_and_mask(self, observation: Any, info: Any) -> tuple[Any, Bools | None]:
        mask = None
        if self.terms.use_masks:
            mask = given_mask(self._actions, observation, info, self._mask_method)
        return self._coder.key(observation), mask
