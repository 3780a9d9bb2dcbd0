"""Approximation in policy and value space, fitted to the Q-factors that rollouts find on line."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ....dp.operators import TIE
from ....simulators.base import Horizon
from ....support.fields import Checked, Positive, function, optional
from ....support.files import Arrays
from ....support.types import Array, Bools, Floats, Ints
from ...context import Context
from ...estimator import Estimate, Estimator, unknown_estimate
from .fitting import Fit, checked_model

_TRIAL_STATES = 12  # Rival fits are compared by rollouts from so many states,
_TRIAL_HORIZONS = 5  # which are so many horizons long.
_RECHECK = 16  # An env that looks deterministic gets a second rollout once in so many visits.


@dataclass(frozen=True)
class Approximate(Checked):
    """Rollouts whose Q-factors also train scikit-learn models, which stand for the unseen states.

    Observations may be a float Box. There is no guarantee: a fit can make the policy worse. A model
    is a scikit-learn estimator, or the name of one, or a dict of ``name`` and its arguments.

    Parameters
    ----------
    policy
        A classifier of the best action, or a regressor of each action's advantage. It gives the
        control wherever no rollout has started.
    value
        A regressor of the value, for the end of a rollout that is cut. None takes that to be 0.
    horizon
        The most steps in a rollout.
    rollouts
        For each control at one visit; but one, while the env looks deterministic.
    refit
        The models are fitted again after this many visits.
    samples
        They are fitted to at most this many of the latest states.
    features
        A function from an observation to a vector. The default lists the numbers in it, or in its
        label if the env's table has tuples of numbers for labels.
    """

    policy: Any = "LogisticRegression"
    value: Any = None
    horizon: Positive = 100
    rollouts: Positive = 16
    refit: Positive = 100
    samples: Positive = 20_000
    features: Annotated[Callable[[Any], Any] | None, optional(function)] = None

    needs_table = False
    needs_simulator = True
    needs_every_action = True
    needs_policy_updates = True
    accepts_floats = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_model("policy", self.policy)
        if self.value is not None:
            checked_model("value", self.value)

    def make_estimator(self, context: Context) -> Estimator:
        return _ApproximateEstimator(context, self)


class _ApproximateEstimator(Estimator):
    def __init__(self, context: Context, settings: Approximate) -> None:
        self._context = context
        self._settings = settings
        self._found: dict[int, Floats] = {}  # The latest Q-factors at each state, oldest first.
        self._fit: Fit | None = None
        self._visits = 0
        self._is_stochastic = False

    def read(self, state: int, actions: Ints) -> Estimate:
        known = unknown_estimate(actions)
        if state not in self._found:
            return known
        q = self._found[state]
        gains = np.fmax(q[actions] - q[self._context.policy[state]], 0)
        return known._replace(values=q[actions], gains=gains)

    def refine(self, state: int, actions: Ints) -> Estimate:
        context, settings = self._context, self._settings
        if context.sampler is None or not context.can_simulate(state):
            return self.read(state, actions)
        if self._visits and self._visits % settings.refit == 0:
            self._refit()
        count = settings.rollouts
        if not self._is_stochastic:
            is_due = self._visits < _RECHECK or self._visits % _RECHECK == 0
            count = min(count, 2) if is_due else 1
        value = None if self._fit is None or settings.value is None else self._fit.value
        horizon = Horizon(settings.horizon, terminal_value=value, is_late=context.is_late)
        returns = context.sampler.roll_out(
            context.current_policy, state, actions, count, horizon, context.new_seed()
        ).returns
        self._is_stochastic |= bool(np.ptp(returns, axis=1).any())
        self._visits += 1

        values = returns.mean(axis=1)
        self._found.pop(state, None)
        self._found[state] = np.full(context.n_actions, np.nan)
        self._found[state][actions] = values
        differences = returns - returns[np.argmax(actions == context.policy[state])]
        root = np.sqrt(max(returns.shape[1] - 1, 1))
        gains = differences.mean(axis=1)
        gains[gains <= 2 * differences.std(axis=1) / root + TIE * np.abs(values).max()] = 0
        return Estimate(actions, values, gains, returns.std(axis=1) / root)

    def follow_env_change(self, pairs: Bools | None) -> bool:
        return True  # The fitted policy is the new base, and new data take over as they come.

    def to_arrays(self) -> dict[str, Array]:
        """Save the data and not the models, which `from_arrays` fits again."""
        q = np.array([*self._found.values()]).reshape(-1, self._context.n_actions)
        arrays = {
            "state": np.array([*self._found], np.int64),
            "q": np.nan_to_num(q),
            "is_tried": ~np.isnan(q),
            "progress": np.array([self._visits, self._is_stochastic]),
        }
        if self._fit is not None:
            arrays["inputs"], q = self._fit.data
            arrays |= {"fitted_q": np.nan_to_num(q), "fitted_is_tried": ~np.isnan(q)}
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        def q_factors(prefix: str, count: int) -> Floats:
            shape = count, self._context.n_actions
            is_tried = arrays.take(f"{prefix}is_tried", np.bool_, *shape)
            return np.where(is_tried, arrays.take(f"{prefix}q", np.float64, *shape), np.nan)

        states = arrays.indices("state", self._context.n_states).tolist()
        self._found = dict(zip(states, q_factors("", len(states)), strict=True))
        self._visits, is_stochastic = arrays.indices("progress", 2**62, 2).tolist()
        self._is_stochastic = bool(is_stochastic)
        if "inputs" in arrays:
            inputs = arrays.take("inputs", np.float64, None, None)
            fit = self._fitted(inputs, q_factors("fitted_", len(inputs)))
            self._adopt(fit, kept=range(self._context.n_states))

    def _refit(self) -> None:
        """Fit the models, and let the new policy take over where no rollout has started."""
        settings = self._settings
        latest = list(self._found)[-settings.samples :]
        inputs = self._inputs(list(map(self._context.observation, latest)))
        q = np.array([self._found[state] for state in latest])
        fit = self._fitted(inputs, q)
        if settings.value is None and self._context.model is None:
            # Old Q-factors are of old policies, so the latest alone may well fit better.
            counts = sorted({len(q) // 2 + 1, 2 * settings.refit}, reverse=True)
            shorter = [self._fitted(inputs[-n:], q[-n:]) for n in counts if n < len(q)]
            rivals = [one for one in (fit, *shorter, self._fit) if one and one.has_policy]
            starts, seed = latest[:: len(latest) // _TRIAL_STATES + 1], self._context.new_seed()
            fit = max(rivals, key=lambda rival: self._score(rival, starts, seed), default=fit)
        self._adopt(fit, kept=self._found)

    def _score(self, fit: Fit, starts: list[int], seed: int) -> float:
        """Sum a fitted policy's returns from some states, over longer than the usual horizon."""
        context, trial = self._context, _Trial(self._context, fit)
        assert context.sampler is not None
        horizon = Horizon(_TRIAL_HORIZONS * self._settings.horizon, is_late=context.is_late)
        count = 4 if self._is_stochastic else 1
        total = 0.0
        for state in filter(context.can_simulate, starts):
            states = context.sampler.states
            action = np.array([trial.at(states.key(state), states.mask(state))])
            rollouts = context.sampler.roll_out(trial, state, action, count, horizon, seed + state)
            total += rollouts.returns.mean()
        return total

    def _fitted(self, inputs: Floats, q: Floats) -> Fit:
        return Fit(self._settings.policy, self._settings.value, self._inputs, inputs, q)

    def _adopt(self, fit: Fit, kept: Any) -> None:
        if fit.has_policy:
            self._context.current_policy.adopt(fit, kept)
        elif self._fit is not None and self._fit.has_policy:
            return  # Data in which all actions tie are no reason to drop a policy.
        self._fit = fit

    def _inputs(self, observations: list[Any]) -> Floats:
        return np.array([self._features(observation) for observation in observations], float)

    def _features(self, observation: Any) -> Array:
        if self._settings.features is not None:
            return np.ravel(self._settings.features(observation))
        model, discrete = self._context.model, self._context.discrete_observations
        if model is not None and discrete is not None:
            label = model.state_labels[observation - discrete.start]
            if isinstance(label, tuple) and all(isinstance(part, int | float) for part in label):
                return _numbers(label)
        return _numbers(observation)


class _Trial:
    """A fit as a policy to roll out, without adopting it."""

    def __init__(self, context: Context, fit: Fit) -> None:
        self.controls = context.current_policy.controls
        self.version = -1
        self.elsewhere = fit
        self._coder = context.current_policy.states.coder

    def at(self, key: Hashable, mask: Bools | None) -> int:
        masks = None if mask is None else mask[None]
        return int(self.elsewhere.actions([self._coder.observation(key)], masks)[0])


def _numbers(observation: Any) -> Array:
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return np.concatenate([np.zeros(0), *map(_numbers, parts)])
    return np.zeros(0) if isinstance(observation, str) else np.ravel(observation)
