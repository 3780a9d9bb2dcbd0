"""Approximation in policy and value space, fitted to the Q-factors that rollouts find on line."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...dp.operators import TIE
from ...simulators.base import Horizon
from ...support.checks import whole_number
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, unknown_estimate
from .fitting import Fit, checked_model

_PROBES, _LONGER = 12, 5  # Rival fits are tried from so many states, for so many horizons.
_RECHECK = 16  # An env that has shown no chance gets a second rollout once in so many visits.


@dataclass(frozen=True)
class Approximate(BuiltInQFactors):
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
        For each control at one visit; but one, while the env has shown no chance.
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
    horizon: int = 100
    rollouts: int = 16
    refit: int = 100
    samples: int = 20_000
    features: Callable[[Any], Any] | None = None

    needs_simulator: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("horizon", "rollouts", "refit", "samples"):
            vars(self)[name] = whole_number(name, getattr(self, name), 1)
        checked_model("policy", self.policy)
        if self.value is not None:
            checked_model("value", self.value)
        if not (self.features is None or callable(self.features)):
            raise ValueError(f"features must be a function, not {self.features!r}.")

    def _start(self, run: Run) -> Estimator:
        return _ApproximateEstimator(run, self)


class _ApproximateEstimator(Estimator):
    def __init__(self, run: Run, settings: Approximate) -> None:
        super().__init__(run)
        self._settings = settings
        self._found: dict[int, Floats] = {}  # The latest Q-factors at each state, oldest first.
        self._fit: Fit | None = None
        self._visits, self._is_random = 0, False

    def estimate(self, state: int, actions: Ints) -> Estimate:
        run, settings, sampler = self.run, self._settings, self.run.sampler
        if sampler is None or not sampler.can_start(state):
            return self.recall(state, actions)
        if self._visits and self._visits % settings.refit == 0:
            self._refit()
        is_due = self._visits < _RECHECK or self._visits % _RECHECK == 0
        count = settings.rollouts if self._is_random else min(1 + is_due, settings.rollouts)
        tail = None if self._fit is None or settings.value is None else self._value
        horizon = Horizon(settings.horizon, -1.0, tail, run.is_late)
        returns = sampler.roll_out(state, actions, count, horizon, run.new_seed()).returns
        self._is_random |= bool(np.ptp(returns, axis=1).any())
        self._visits += 1

        values = returns.mean(axis=1)
        self._found.pop(state, None)
        self._found[state] = np.full(run.states.actions.n, np.nan)
        self._found[state][actions] = values
        differences = returns - returns[np.argmax(actions == run.states.policy[state])]
        root = np.sqrt(max(returns.shape[1] - 1, 1))
        gains, noise = differences.mean(axis=1), 2 * differences.std(axis=1) / root
        gains[gains <= noise + TIE * np.abs(values).max()] = 0
        return Estimate(actions, values, gains, returns.std(axis=1) / root)

    def recall(self, state: int, actions: Ints) -> Estimate:
        known = unknown_estimate(actions)
        if state not in self._found:
            return known
        q = self._found[state]
        return known._replace(
            values=q[actions], gains=np.fmax(q[actions] - q[self.run.states.policy[state]], 0)
        )

    def doubt(self, pairs: Bools | None) -> bool:
        return True  # The fitted policy is the new base, and new data take over as they come.

    def least_known(self, visited: int) -> int | None:
        return None

    def to_arrays(self) -> dict[str, Array]:
        """Save the data and not the models, which `from_arrays` fits again."""
        q = np.array([*self._found.values()]).reshape(-1, self.run.states.actions.n)
        arrays = {
            "state": np.array([*self._found], np.int64),
            "q": np.nan_to_num(q),
            "is_tried": ~np.isnan(q),
        }
        arrays["progress"] = np.array([self._visits, self._is_random])
        if self._fit is not None:
            inputs, q = self._fit.data
            arrays |= {
                "inputs": inputs,
                "fitted_q": np.nan_to_num(q),
                "fitted_is_tried": ~np.isnan(q),
            }
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        def q_factors(prefix: str, count: int) -> Floats:
            shape = count, self.run.states.actions.n
            is_tried = arrays.take(f"{prefix}is_tried", np.bool_, *shape)
            return np.where(is_tried, arrays.take(f"{prefix}q", np.float64, *shape), np.nan)

        states = arrays.indices("state", self.run.n_states).tolist()
        self._found = dict(zip(states, q_factors("", len(states)), strict=True))
        visits, is_random = arrays.indices("progress", 2**62, 2).tolist()
        self._visits, self._is_random = visits, bool(is_random)
        if "inputs" in arrays:
            inputs = arrays.take("inputs", np.float64, None, None)
            self._adopt(self._fitted(inputs, q_factors("fitted_", len(inputs))))

    def _refit(self) -> None:
        """Fit the models, and let the new policy take over where no rollout has started."""
        states, latest = self.run.states, list(self._found)[-self._settings.samples :]
        inputs, q = (
            self._inputs(map(states.key, latest)),
            np.array([self._found[x] for x in latest]),
        )
        if self._settings.value is not None or states.n_listed:
            self._adopt(self._fitted(inputs, q))
        else:  # Old Q-factors are of old policies, so the latest alone may well fit better.
            counts = sorted(
                {min(n, len(q)) for n in (len(q), len(q) // 2 + 1, 2 * self._settings.refit)},
                reverse=True,
            )
            fits = [*(self._fitted(inputs[-n:], q[-n:]) for n in counts), self._fit]
            probes = latest[:: len(latest) // _PROBES + 1]
            score = partial(self._score, probes, self.run.new_seed())
            self._adopt(
                max((fit for fit in fits if fit and fit.has_policy), key=score, default=fits[0])
            )
        fit = self._fit
        assert fit is not None
        others = np.setdiff1d(np.arange(states.count), list(self._found))
        if fit.has_policy and len(others):
            masks = None if states.masks is None else states.masks[others]
            states.policy[others] = fit.actions(
                self._inputs(map(states.key, others.tolist())), masks
            )
            states.version += 1

    def _score(self, probes: list[int], seed: int, fit: Fit) -> float:
        """Sum a fitted policy's returns from some states, over longer than the usual horizon."""
        run, sampler, total = self.run, self.run.sampler, 0.0
        assert sampler is not None
        self._adopt(fit)
        horizon = Horizon(_LONGER * self._settings.horizon, -1.0, None, run.is_late)
        for state in filter(sampler.can_start, probes):
            mask = None if run.states.masks is None else run.states.masks[state]
            action, count = self._control(run.states.key(state), mask), 1 + 3 * self._is_random
            total += sampler.roll_out(
                state, np.array([action]), count, horizon, seed + state
            ).returns.mean()
        return total

    def _fitted(self, inputs: Floats, q: Floats) -> Fit:
        return Fit(self._settings.policy, self._settings.value, inputs, q)

    def _adopt(self, fit: Fit | None) -> None:
        assert fit is not None
        if fit.has_policy or self._fit is None or not self._fit.has_policy:
            self._fit = fit  # Data in which all actions tie are no reason to drop a policy.
        base: Any = self.run.states.base
        base.successor = self._control if self._fit.has_policy else None

    def _control(self, key: Hashable, mask: Bools | None) -> int:
        assert self._fit is not None
        return int(self._fit.actions(self._inputs([key]), None if mask is None else mask[None])[0])

    def _value(self, key: Hashable) -> float:
        assert self._fit is not None
        return float(self._fit.values(self._inputs([key]))[0])

    def _inputs(self, keys: Any) -> Floats:
        return np.array([self._features(key) for key in keys], float)

    def _features(self, key: Any) -> Array:
        states, model, own = self.run.states, self.run.model, self._settings.features
        if own is not None:
            return np.ravel(own(states.coder.observation(key)))
        label = None if model is None else model.state_labels[states.find(key) or 0]
        is_numeric = isinstance(label, tuple) and all(
            isinstance(part, int | float) for part in label
        )
        return _numbers(label if is_numeric else states.coder.observation(key))


def _numbers(observation: Any) -> Array:
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return np.concatenate([np.zeros(0), *map(_numbers, parts)])
    return np.zeros(0) if isinstance(observation, str) else np.ravel(observation)
