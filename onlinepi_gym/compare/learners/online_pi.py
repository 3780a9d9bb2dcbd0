"""`OnlinePIAgent` in a comparison."""

import sys
from collections.abc import Callable

from ...agent.agent import OnlinePIAgent, view_of
from ...agent.parts import OWN, name_of
from ...evaluation.players import Player
from ...support.types import Env
from .base import MATRICES, REAL_STEPS, SIMULATOR, Learner, Terms


class OnlinePILearner(Learner):
    """Its samplers count the simulated transitions, as most of those never reach the env."""

    def __init__(self, env: Env, terms: Terms, agent: OnlinePIAgent) -> None:
        super().__init__(env, terms)
        self._agent = agent

    @property
    def given(self) -> str:
        view = view_of(self._agent)
        settings = view.settings
        # The user's own Q-factors are handed the table, and may well read it.
        is_custom = name_of("q_factors", settings.q_factors) == OWN
        if view.uses_table and (is_custom or settings.declared_q_factors.needs_table):
            return MATRICES
        return SIMULATOR if view.has_simulator else REAL_STEPS

    def spent(self) -> tuple[int, int]:
        return self._agent.num_timesteps, self._agent.simulator_calls

    def train(self, go_on: Callable[[], bool]) -> None:
        self._agent.learn(sys.maxsize // 2, lambda *_: go_on(), reset_num_timesteps=False)

    def player(self) -> Player:
        player = view_of(self._agent).player(applies_rollout=True)
        return player._replace(use_masks=self.terms.use_masks)
