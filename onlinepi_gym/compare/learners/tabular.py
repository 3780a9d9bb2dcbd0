"""Q-learning in a comparison."""

from typing import Any

from ...live.simulator_choice import has_durations
from ...simulators.env_results import checked_step
from ...simulators.sampler import Discount
from ...spaces.masks import given_mask, mask_method
from ...spaces.observations import describe, make_coder
from ...support.types import Bools, Env
from .base import Terms
from .meter import Metered
from .metered import MeteredLearner
from .q_learning import QLearning


class TabularLearner(MeteredLearner):
    def __init__(self, env: Env, terms: Terms, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        self._key = make_coder(describe(env.observation_space)).key
        self._table = QLearning(self.actions.n, terms.seed, **options)
        self._mask_method = mask_method(env)

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self.actions.action(self._table.greedy(self._key(observation), mask))

    def _learn(self) -> None:
        discount = Discount(self.terms.gamma, has_durations(self.env))
        env = Metered(self.env, self.meter)
        state, mask = self._state_and_mask(*env.reset(seed=self.terms.seed))
        while True:
            action = self._table.explore(state, mask)
            env_action = self.actions.action(action)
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
            mask = given_mask(self.actions, observation, info, self._mask_method)
        return self._key(observation), mask
