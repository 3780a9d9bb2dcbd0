"""`OnlinePIAgent` in a comparison."""

import sys
from collections.abc import Callable
from typing import Any

from ...agent.agent import OnlinePIAgent, loop_of
from ...agent.parts import OWN, name_of
from ...evaluation.predicting import applied_control
from ...support.types import Array, Bools, Env, Ints
from .base import MATRICES, REAL_STEPS, SIMULATOR, BatchChooser, Learner, Terms


class OnlinePILearner(Learner):
    """Its samplers count the simulated transitions, as most of those never reach the env."""

    def __init__(self, env: Env, terms: Terms, agent: OnlinePIAgent) -> None:
        super().__init__(env, terms)
        self._agent = agent
        self._loop = loop_of(agent)

    @property
    def given(self) -> str:
        settings, problem = self._loop.settings, self._loop.problem
        # The user's own Q-factors are handed the table, and may well read it.
        is_custom = name_of("q_factors", settings.q_factors) == OWN
        if problem.model is not None and (is_custom or settings.declared_q_factors.needs_table):
            return MATRICES
        return REAL_STEPS if problem.sampler is None else SIMULATOR

    def spent(self) -> tuple[int, int]:
        return self._agent.num_timesteps, self._agent.simulator_calls

    def train(self, go_on: Callable[[], bool]) -> None:
        self._agent.learn(sys.maxsize // 2, lambda *_: go_on(), reset_num_timesteps=False)

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        """Rollout keeps its base policy, so it is scored by the control that it would apply."""
        actions = self._loop.problem.states.actions
        if mask is not None and actions.by_part:
            mask = actions.mask(mask)
        return self.actions.action(applied_control(self._loop, observation, mask))

    def batch_chooser(self) -> BatchChooser:
        if not self._loop.settings.update_policy:
            return super().batch_chooser()
        actions = self._loop.problem.states.actions

        def choose(observations: Array, masks: Bools | None) -> Array:
            own_masks = None if masks is None else actions.masks(masks)
            return actions.flat(self._loop.policy.choose(observations, own_masks))

        return choose

    def policy(self, masks: Bools) -> Ints:
        if self._loop.settings.update_policy and self._loop.problem.model is not None:
            return self._loop.policy.everywhere()
        return super().policy(masks)
