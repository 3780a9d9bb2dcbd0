"""Approximate Q-factors, for problems whose states seldom recur. They join the two players.

At each real step the off-line player, in `fitted`, does the training that is due. The on-line
player, in `planning`, then rolls out every action at the visited state, under the agent's policy
and on the same noise. The rollouts end on the learned value. An action that is clearly better than
the policy's is applied, but no control is stored for a single state, so memory does not grow.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithm.context import Context
from ..algorithm.estimator import Estimate, Estimator, Guide, Tested, unknown_estimate
from ..fitted import saving
from ..fitted.iteration import FittedIteration
from ..fitted.kernels import load_kernels
from ..fitted.settings import ApproximateSettings
from ..live.problem import STATES_WITH_A_FIT
from ..planning.decision import clear_gains, differ_by_chance
from ..planning.q_factors import RolloutRule, sample_returns
from ..planning.what_if import Ending
from ..simulators.paired import NEGLIGIBLE, effective_horizon
from ..support.budget import Resumable
from ..support.cores import one_blas_thread
from ..support.files import Arrays
from ..support.types import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Approximate(ApproximateSettings):
    """Q-factors from rollouts that end on a learned value, and a policy that is fitted to them.

    `act` applies the improved action, and `predict` gives the current policy's. That is the base
    policy until a fit has passed a test by paired rollouts. The defaults need no tuning.

    Parameters
    ----------
    policy
        None is a small neural network. Or else a scikit-learn classifier of the best action, or
        regressor of each action's advantage: an estimator, its name, or a dict of ``name`` and its
        arguments.
    value
        The value at the end of a rollout that is cut. None is a small neural network, or else give
        a scikit-learn regressor.
    horizon
        The most steps in a rollout. None follows the errors that are measured in the value, which
        usually gives 1 to 32 steps.
    rollouts
        The most rollouts of an action at one state; but one or two, while the env looks
        deterministic. None is 60 for a `SystemEnv` or a table, and 12 where each step runs Python.
    refit
        The steps between the fits that are tested. None starts at about 10, and grows.
    samples
        A fit of the policy learns from at most this many of the latest examples.
    features
        A function from an observation to a vector. The default lists the numbers in it, or in its
        label if the env's table has tuples of numbers for labels.
    workers
        For a `SystemEnv` these are threads, and None is one for each core, up to 8. Where each
        step runs Python they are joblib's processes, and None is this process alone. The run does
        not depend on the workers.
    average
        Whether to maximise the long-run average reward, in an env that never terminates. The
        agent's `gamma` is then 1.
    """

    needs_table = False
    needs_simulator = True
    needs_policy_updates = True
    needs_every_action = True
    fits_policy = True
    can_split_actions = True
    accepts_floats = True

    @property
    def maximises_average(self) -> bool:
        return self.average

    never_discounts = maximises_average

    def make_estimator(self, context: Context) -> Estimator:
        return _ApproximateEstimator(context, self)


class _OwnExtraStates(Guide):
    finds_its_own_states = True


class _ApproximateEstimator(Estimator):
    guide = _OwnExtraStates()

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self._states = self._policy.states
        self.iteration = FittedIteration(context, settings)
        self._task: Resumable[Tested | None] | None = None  # Training that ran out of time.
        # For the latest states: each action's Q-factor and gain.
        self._estimates: dict[Hashable, dict[int, tuple[float, float]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_task": None}  # A generator has no copy.

    def train(self, state: int) -> Tested | None:
        """Half of a time budget goes on training, and the rest is left for the decision."""
        context, iteration, budget = self._context, self.iteration, self._context.budget
        if context.sampler is not None and context.can_simulate(state):
            iteration.walkers.visit(context.sampler.point(state))
        schedule = iteration.schedule
        schedule.earn(context.explores, budget.is_only_limit)
        budget.report_if_due()
        if budget.is_tight:
            load_kernels()
        is_due = schedule.is_time_to_iterate() or schedule.is_time_to_test()
        if self._task is None and not (is_due and iteration.walkers.visited):
            return None
        task = self._task or Resumable(iteration.work())
        self._task = None  # An error, or Ctrl-C, ends the work.
        with one_blas_thread():
            is_done = task.advance(budget.part(1 / 2), budget.report_if_due)
        if not is_done:
            self._task = task
            return None
        if task.result is not None and task.result.fit.is_adopted:
            self._estimates = {}
        return task.result

    def read(self, state: int, actions: Ints) -> Estimate:
        found = unknown_estimate(actions)
        if known := self._estimates.get(self._states.key(state)):
            for i, action in enumerate(actions.tolist()):
                found.values[i], found.gains[i] = known.get(action, (np.nan, 0.0))
        return found

    def refine(self, state: int, actions: Ints) -> Estimate:
        context, sampler, iteration = self._context, self._context.sampler, self.iteration
        if sampler is None or iteration.schedule.is_resting or not context.can_simulate(state):
            return self.read(state, actions)
        count = iteration.sizes().most_rollouts
        if not iteration.is_noisy:  # A second rollout only shows whether the env is deterministic.
            count = min(count, 2)
        value, control = iteration.value, self._policy.controls[state]
        tried = np.r_[control, actions[actions != control]]
        rule = RolloutRule(self._policy, value.cut_after(iteration.horizon), count)
        point, budget = sampler.point(state), context.budget
        with one_blas_thread():
            (returns,) = sample_returns(sampler, rule, point, tried[None], context.rng, budget)
        iteration.is_noisy = iteration.is_noisy or differ_by_chance(returns)
        gains = np.zeros(len(tried))
        if self._trusts_value:
            gains = clear_gains(returns, value.level, iteration.bias, iteration.is_noisy)
        self._remember(state, tried, returns.mean(axis=0) - self._hidden_level, gains)
        return self.read(state, actions)

    def ending(self, gamma: float) -> Ending | None:
        """Roll out for longer than in learning, so as to rely less on the value.

        For the long-run average that would only add noise, and without a value there is no answer.
        """
        value, settings = self.iteration.value, self._settings
        if settings.average and not value.is_fitted:
            return None
        horizon = value.cut_after(self.iteration.horizon)
        if settings.horizon is None and not settings.average:
            horizon = horizon._replace(steps=effective_horizon(gamma, NEGLIGIBLE), extra_discount=1)
        return Ending(horizon, self._hidden_level)

    def needs_fresh_rollouts(self, known: Estimate) -> bool:
        return self._settings.horizon is None or bool(np.isnan(known.values).any())

    def figures(self) -> dict[str, float]:
        fits = self._policy.fits
        figures: dict[str, float] = {
            "fits": len(fits),
            "fits_adopted": sum(fit.is_adopted for fit in fits),
            "rollout_steps": self.iteration.horizon,
        }
        if compared := [fit.against_base for fit in fits if fit.against_base is not None]:
            figures["gain_over_base"] = compared[-1].gain
            figures["gain_margin"] = compared[-1].gain_margin
        return figures

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """The models go on from where they are, with new walkers and examples."""
        self._estimates = {}
        self._task = None
        self.iteration.walkers.forget()
        self.iteration.memory.batches = []
        self.iteration.schedule.failures = 0
        return True

    def follow_discount_change(self, arrays: Arrays) -> bool:
        self.from_arrays(arrays)
        return self.follow_env_change(None)

    def to_arrays(self) -> dict[str, Array]:
        rows = [
            (state, action, *numbers)
            for key, known in self._estimates.items()
            if (state := self._states.find(key)) is not None
            for action, numbers in known.items()
        ]
        return saving.to_arrays(self.iteration, self._policy) | {
            "pairs": np.array([row[:2] for row in rows], np.int64).reshape(-1, 2),
            "estimates": np.array([row[2:] for row in rows], float).reshape(-1, 2),
        }

    def from_arrays(self, arrays: Arrays) -> None:
        with one_blas_thread():  # A scikit-learn model is fitted again, as it was.
            saving.from_arrays(self.iteration, self._policy, arrays)
        pairs = arrays.take("pairs", np.int64, None, 2)
        if ((pairs < 0) | (pairs >= [self._states.count, self._context.n_actions])).any():
            raise ValueError("an estimate is of a state or an action that is not known")
        estimates = arrays.take("estimates", np.float64, len(pairs), 2)
        for (state, action), (value, gain) in zip(pairs.tolist(), estimates.tolist(), strict=True):
            self._estimates.setdefault(self._states.key(state), {})[action] = (value, gain)

    @property
    def _trusts_value(self) -> bool:
        """The value is the candidate's, so it misleads while that is worse than the policy."""
        fits = self._policy.fits
        is_worse = bool(fits) and fits[-1].gain < -fits[-1].gain_margin
        return self.iteration.value.is_fitted and not is_worse

    @property
    def _hidden_level(self) -> float:
        """For the long-run average, the user sees Q-factors that are relative to it."""
        return self.iteration.value.level if self._settings.average else 0.0

    def _remember(self, state: int, actions: Ints, values: Floats, gains: Floats) -> None:
        key = self._states.key(state)
        known = self._estimates.pop(key, {})
        for action, value, gain in zip(actions.tolist(), values, gains, strict=True):
            known[action] = (value, gain)
        self._estimates[key] = known
        if len(self._estimates) > STATES_WITH_A_FIT:
            del self._estimates[next(iter(self._estimates))]
