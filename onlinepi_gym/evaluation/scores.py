"""The score of one policy in a comparison of agents: exact on a table, or else from episodes."""

import math
from typing import NamedTuple

import numpy as np

from ..algorithm.base_policy import ASKED_TOGETHER, BasePolicy
from ..dp.chains import reached_by
from ..mdp.model import FiniteMDP
from ..simulators.paired import effective_horizon, standard_error
from ..simulators.runs import Scoring
from ..simulators.trajectories import RandomPolicy
from ..support.hashing import fingerprint
from ..support.types import Bools, Env, Ints
from .exact import EvaluatedPolicy
from .players import Player
from .runners import on_table, runner_maker
from .scorer import Runner

EPISODES = 200
STEP_CAP = 1_000  # The time limit of an env that has none.
_SEED = 1_000_000
_NEGLIGIBLE = 1e-4  # An episode on a table goes on until the discount has fallen to this,
_LONGEST_ON_A_TABLE = 10_000  # or for so many steps.


class Score(NamedTuple):
    """The mean discounted return, its standard error, and the mean undiscounted return."""

    value: float
    value_error: float
    undiscounted: float


def actions_everywhere(player: Player, masks: Bools) -> Ints:
    """Return the policy's action at each state of a table, which has these masks."""
    first = player.coder.start
    batches = np.array_split(np.arange(len(masks)), math.ceil(len(masks) / ASKED_TOGETHER))
    return np.concatenate(
        [
            player.policy.choose(first + states, masks[states] if player.use_masks else None)
            for states in batches
        ]
    )


class TableScorer:
    """Scores policies on a table that allows every action: exactly, unless they are random.

    `masks` are the env's. The time limit ends the undiscounted return, and not the value.
    """

    def __init__(self, model: FiniteMDP, masks: Bools, time_limit: int) -> None:
        self._model = model
        self._masks = masks
        self._time_limit = time_limit
        self._known: dict[str, Score] = {}

    def __call__(self, player: Player) -> Score:
        evaluated = EvaluatedPolicy(self._model, actions_everywhere(player, self._masks))
        key = fingerprint(evaluated.policy)
        if key not in self._known:
            if self._is_random(player, evaluated):
                return self._from_episodes(player)
            undiscounted = evaluated.episode_return(self._time_limit)
            self._known[key] = Score(evaluated.start_value, 0.0, undiscounted)
        return self._known[key]

    def _is_random(self, player: Player, evaluated: EvaluatedPolicy) -> bool:
        """Say whether a user's policy draws among actions of different worth, where it goes."""
        if not isinstance(player.policy, BasePolicy):
            return isinstance(player.policy, RandomPolicy)
        chosen = player.policy.chosen_actions(self._masks if player.use_masks else None)
        chosen[np.arange(len(chosen)), evaluated.policy] = True
        matters = evaluated.changed_by(chosen)
        return bool(matters.any() and matters[reached_by(self._model, chosen)].any())

    def _from_episodes(self, player: Player) -> Score:
        gamma = self._model.gamma
        runner = on_table(self._model, self._masks, player, gamma)
        steps = effective_horizon(gamma, _NEGLIGIBLE, max(_LONGEST_ON_A_TABLE, self._time_limit))
        within_limit = _episodes(runner, self._time_limit)
        return _episodes(runner, steps)._replace(undiscounted=within_limit.undiscounted)


def sampled_score(player: Player, env: Env, gamma: float, time_limit: int) -> Score:
    """Play some episodes, on the same random numbers for every policy."""
    runner_of, _ = runner_maker(env, gamma)
    return _episodes(runner_of(player), time_limit)


def _episodes(runner: Runner, steps: int) -> Score:
    runs = runner(Scoring(steps), EPISODES, _SEED)
    value, total = runs.discounted.mean(), runs.rewards.sum(axis=1).mean()
    return Score(float(value), standard_error(runs.discounted), float(total))
