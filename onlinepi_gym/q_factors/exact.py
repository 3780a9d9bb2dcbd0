"""Exact Q-factors from the model: the setting of Propositions 2.1 and 2.2."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algorithm.context import Context
from ..algorithm.estimator import Estimate, Estimator
from ..algorithm.guides import LargestGain
from ..dp.evaluation import Evaluation, evaluate, evaluate_afresh, evaluate_switch
from ..dp.operators import TIE, q_factors
from ..dp.sweep_kernels import Rows, row_sum
from ..dp.sweeps import Sweeper
from ..mdp.base import with_gamma
from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..simulators.sampler import NEARLY_ONE
from ..support.files import Arrays
from ..support.jit import kernel
from ..support.types import Array, Floats, Ints

_MAX_TOGETHER = 8  # After more switches than this at once, the policy is evaluated afresh.


@dataclass(frozen=True)
class Exact:
    """Q-factors computed from the table, with J_μ kept exact after every switch."""

    needs_table = True
    treats_states_separately = True

    def make_estimator(self, context: Context) -> Estimator:
        return _ExactEstimator(context)


def required_model(context: Context) -> FiniteMDP:
    """Return the table, which only an agent that was loaded without an env can lack."""
    if context.model is None:
        raise ValueError("These Q-factors need the env's table. Call set_env(env) first.")
    return context.model


class _Recipe(NamedTuple):
    """How the values were reached, which is saved so that even their round-off comes back.

    `origin` was evaluated afresh, by iteration if `iterated`. Then each `state` got its `action`.
    """

    origin: Ints
    iterated: Array
    state: Ints
    action: Ints


class _ExactEstimator(Estimator):
    def __init__(self, context: Context) -> None:
        self.guide = LargestGain(self._most_to_gain)
        self._context = context
        self._evaluation: Evaluation | None = None
        self._recipe: _Recipe | None = None
        self._rows: Rows | None = None
        self._version = -1
        self._searched_version = -1
        self._best_state = -1

    def read(self, state: int, actions: Ints) -> Estimate:
        values, gains = np.empty(len(actions)), np.empty(len(actions))
        _read(*self._up_to_date(), state, actions, values, gains)
        return Estimate(actions, values, gains, np.zeros(len(actions)))

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """With γ = 1, show the true total reward, and not that of a discount just below 1."""
        found, model = self.read(state, actions), required_model(self._context)
        if model.gamma == 1:
            found.values[:] = q_factors(model, evaluate(model, self._context.policy))[
                state, actions
            ]
        return found

    def to_arrays(self) -> dict[str, Array]:
        if self._evaluation is None:
            return {} if self._recipe is None else self._recipe._asdict()
        switches = [update.switch for update in self._evaluation.updates]
        origin = self._evaluation.policy.copy()
        for state, old_action, _ in reversed(switches):
            origin[state] = old_action
        states, _, actions = np.array(switches, np.int64).reshape(-1, 3).T
        iterated = np.array([self._evaluation.factors is None])
        return _Recipe(origin, iterated, states, actions)._asdict()

    def from_arrays(self, arrays: Arrays) -> None:
        if "origin" not in arrays:
            return
        n_states, n_actions = self._context.n_states, self._context.n_actions
        origin = arrays.indices("origin", n_actions, n_states)
        states = arrays.indices("state", n_states)
        actions = arrays.indices("action", n_actions, len(states))
        masks = self._context.masks
        if masks is not None and not (
            masks[np.arange(n_states), origin].all() and masks[states, actions].all()
        ):
            raise ValueError("an earlier policy takes a forbidden action")
        self._recipe = _Recipe(origin, arrays.take("iterated", np.bool_, 1), states, actions)

    def _most_to_gain(self) -> int | None:
        arguments = self._up_to_date()
        if self._searched_version != self._version:
            self._best_state = _most_to_gain(*arguments)
            self._searched_version = self._version
        return None if self._best_state < 0 else self._best_state

    def _up_to_date(self) -> tuple[Rows, float, Ints, Floats, Floats]:
        """Bring J_μ up to date with the policy, and return what the kernels read."""
        policy = self._context.current_policy
        if self._version != policy.version:
            model = ordinary(required_model(self._context))
            model = with_gamma(model, min(model.gamma, NEARLY_ONE))
            found = _caught_up(model, self._evaluation or self._replayed(model), policy.controls)
            self._evaluation = found
            self._rows = self._rows or Sweeper(model).rows
            self._arguments = (self._rows, model.gamma, found.policy, found.values, found.sizes)
            self._version = policy.version
        return self._arguments

    def _replayed(self, model: FiniteMDP) -> Evaluation | None:
        if (recipe := self._recipe) is None:
            return None
        found = evaluate_afresh(model, recipe.origin, bool(recipe.iterated[0]))
        for state, action in zip(recipe.state.tolist(), recipe.action.tolist(), strict=True):
            found = evaluate_switch(model, found, state, action)
        return found


def _caught_up(model: FiniteMDP, found: Evaluation | None, policy: Ints) -> Evaluation:
    changed = [] if found is None else np.flatnonzero(found.policy != policy).tolist()
    if found is None or len(changed) > (1 if found.factors is None else _MAX_TOGETHER):
        return evaluate_afresh(model, policy.copy())
    for state in changed:
        found = evaluate_switch(model, found, state, policy.item(state))
    return found


@kernel
def _q_factor(rows: Rows, gamma: float, values: Floats, pair: int) -> float:
    return float(rows.reward[pair] + gamma * row_sum(rows, np.uint64(pair), values))


@kernel
def _exceeds_round_off(rows: Rows, sizes: Floats, current: int, pair: int, gain: float) -> bool:
    """Say whether `gain` is above the round-off of both pairs' Q-factors, as in `strict_gains`."""
    terms = abs(rows.reward[current]) + row_sum(rows, np.uint64(current), sizes)
    terms += abs(rows.reward[pair]) + row_sum(rows, np.uint64(pair), sizes)
    return bool(gain > TIE * terms)


@kernel
def _read(
    rows: Rows,
    gamma: float,
    policy: Ints,
    values: Floats,
    sizes: Floats,
    state: int,
    actions: Ints,
    q: Floats,
    gains: Floats,
) -> None:
    first = state * (len(rows.reward) // len(policy))
    current = first + policy[state]
    current_q = _q_factor(rows, gamma, values, current)
    for i, action in enumerate(actions):
        q[i] = _q_factor(rows, gamma, values, first + action)
        gain = q[i] - current_q
        gains[i] = gain if _exceeds_round_off(rows, sizes, current, first + action, gain) else 0.0


@kernel
def _most_to_gain(rows: Rows, gamma: float, policy: Ints, values: Floats, sizes: Floats) -> int:
    n_actions = len(rows.reward) // len(policy)
    chosen, largest = -1, 0.0
    for state in range(len(policy)):
        first = state * n_actions
        current = first + policy[state]
        current_q = _q_factor(rows, gamma, values, current)
        for pair in range(first, first + n_actions):
            gain = _q_factor(rows, gamma, values, pair) - current_q
            if gain > largest and _exceeds_round_off(rows, sizes, current, pair, gain):
                chosen, largest = state, gain
    return chosen
