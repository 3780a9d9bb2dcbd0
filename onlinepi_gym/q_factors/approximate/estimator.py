"""Approximate on-line policy iteration, for problems whose states seldom recur.

The current policy μ is the base policy, until a fitted one is adopted. One step of the loop is:

    roll out every action at the visited state under μ, on the same noise, all in one batch
    roll out the best third again, and apply the best action if it is clearly better than μ's
    keep the state and its Q-factors as a training example

and at growing intervals:

    label some extra states in the same way, in large batches
    fit a policy to the latest examples
    let it replace μ only if fresh paired rollouts show that it is no worse

No control is stored for a single state, so memory does not grow. This is the approximation in
policy space that the paper's last section suggests. Deep Controlled Learning (Temizöz and others,
arXiv:2011.15122) is an off-line method of the same kind.
"""

import math
from collections import deque
from collections.abc import Hashable
from functools import partial

import numpy as np

from ...algorithm.context import Context
from ...algorithm.estimator import Estimate, Estimator, Guide, unknown_estimate
from ...algorithm.policy import Fit
from ...dp.operators import TIE
from ...simulators.paired import compare_with_base, effective_horizon
from ...simulators.rollouts import Horizon
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...support.cores import in_threads
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from . import constants
from .adoption import Trial
from .extra_states import walk
from .fitter import Fitter
from .horizon import AdaptiveHorizon
from .racing import Race, RaceResult, race_every_part, run_race
from .settings import ApproximateSettings

_KEPT_ESTIMATES = 2_048


class _OwnExtraStates(Guide):
    finds_its_own_states = True


class ApproximateEstimator(Estimator):
    guide = _OwnExtraStates()

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self._states = self._policy.states
        self._fitter = Fitter(context, settings)
        self._horizon = AdaptiveHorizon(context.gamma, settings.horizon)
        self._recent: deque[Points] = deque(maxlen=constants.RECENT_POINTS)
        # For the latest states: each action's Q-factor and gain.
        self._estimates: dict[Hashable, dict[int, tuple[float, float]]] = {}
        self._interval = settings.refit or constants.FIRST_INTERVAL
        self._last_fit_step = self._policy.step
        self._calls_since_fit = 0
        self._is_stochastic = False

    def read(self, state: int, actions: Ints) -> Estimate:
        found = unknown_estimate(actions)
        known = self._estimates.get(self._states.key(state), {})
        for i, action in enumerate(actions.tolist()):
            found.values[i], found.gains[i] = known.get(action, (np.nan, 0.0))
        return found

    def refine(self, state: int, actions: Ints) -> Estimate:
        context, sampler = self._context, self._context.sampler
        if sampler is None or not context.can_simulate(state):
            return self.read(state, actions)
        point = sampler.point(state)
        race = self._race(sampler, finishes_references=True)
        if context.is_late():
            race = race._replace(rounds=race.rounds[:1])
        result, columns = self._race_at(race, point, state, actions, context.rng)
        self._account_for(sampler, result)
        self._horizon.observe(result.rounds, race.rounds)
        advantages, errors = result.advantages[0, columns], result.errors[0, columns]
        values = result.values[0] + advantages
        noise = constants.SIGNIFICANCE * errors + TIE * np.abs(values).max()
        gains = np.where(result.is_finalist[0, columns] & (advantages > noise), advantages, 0.0)

        self._fitter.add_visit(point, actions, result.by_round[0, columns], values.max())
        self._recent.append(point)
        self._remember(state, actions, values, gains)
        return Estimate(actions, values, gains, np.full(len(actions), np.nan))

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """An adaptive horizon is right for differences only, so roll out for longer."""
        context, sampler = self._context, self._context.sampler
        if self._settings.horizon or sampler is None or not context.can_simulate(state):
            return self.read(state, actions)
        rounds = (sum(self._race(sampler, True).rounds),)
        race = Race(sampler, self._policy, rounds, Horizon(effective_horizon(context.gamma, 1e-3)))
        with sampler.isolated():
            rng = context.aside(may_simulate=True).rng
            result, columns = self._race_at(race, sampler.point(state), state, actions, rng)
        values = result.values[0] + result.advantages[0, columns]
        return self.read(state, actions)._replace(values=values)

    def before_step(self) -> None:
        sampler, steps = self._context.sampler, self._policy.step - self._last_fit_step
        if steps < self._interval or sampler is None or not self._recent:
            return
        recent = Points.join(self._recent)
        self._horizon.adapt()
        if self._context.explores and not self._context.is_late():
            self._label_extra_states(sampler, recent, steps)
        if candidates := self._fitter.fit(self._is_stochastic):
            self._test(sampler, candidates, recent)
        self._last_fit_step = self._policy.step
        self._calls_since_fit = 0
        if self._settings.refit is None:
            per_step = (1 + self._extra_states(sampler)) * len(self._states.actions.part_sizes)
            longest = max(self._settings.samples // (2 * per_step), constants.FIRST_INTERVAL)
            growth = constants.INTERVAL_GROWTH
            if not self._is_stochastic:
                growth = constants.INTERVAL_GROWTH_IF_DETERMINISTIC
            self._interval = min(math.ceil(self._interval * growth), longest)

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """The fitted policy is the new base, and new examples take over as they come."""
        self._recent.clear()
        self._horizon = AdaptiveHorizon(self._context.gamma, self._settings.horizon)
        return True

    def to_arrays(self) -> dict[str, Array]:
        rows = [
            (state, action, *numbers)
            for key, known in self._estimates.items()
            if (state := self._states.find(key)) is not None
            for action, numbers in known.items()
        ]
        schedule = [self._interval, self._last_fit_step, self._calls_since_fit, self._is_stochastic]
        arrays = self._fitter.to_arrays() | {
            "schedule": np.array(schedule, np.int64),
            "effects": self._horizon.effects,
            "pairs": np.array([row[:2] for row in rows], np.int64).reshape(-1, 2),
            "estimates": np.array([row[2:] for row in rows], float).reshape(-1, 2),
        }
        if self._recent:
            observations, masks, saved_envs = Points.join(self._recent)
            if saved_envs is None and observations.dtype.kind in "biuf":
                arrays["recent"] = observations
                arrays |= {} if masks is None else {"recent_masks": masks}
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        self._fitter.from_arrays(arrays)
        schedule = arrays.indices("schedule", 2**62, 4).tolist()
        self._interval, self._last_fit_step, self._calls_since_fit = schedule[:3]
        self._is_stochastic = bool(schedule[3])
        self._horizon.effects = arrays.take("effects", np.float64, 2, 2, None)
        if self._horizon.steps == 0:
            raise ValueError("the horizon is 0")
        pairs = arrays.take("pairs", np.int64, None, 2)
        if ((pairs < 0) | (pairs >= [self._states.count, self._context.n_actions])).any():
            raise ValueError("an estimate is of a state or an action that is not known")
        estimates = arrays.take("estimates", np.float64, len(pairs), 2)
        for (state, action), (value, gain) in zip(pairs.tolist(), estimates.tolist(), strict=True):
            self._estimates.setdefault(self._states.key(state), {})[action] = (value, gain)
        if "recent" in arrays:
            coder, masks = self._states.coder, None
            observations = coder.stack([coder.key(one) for one in arrays["recent"]])
            if "recent_masks" in arrays:
                shape = (len(observations), self._states.actions.mask_size)
                masks = arrays.take("recent_masks", np.bool_, *shape)
            points = Points(observations, masks)
            self._recent.extend(points.select([row]) for row in range(points.size))

    def _race(self, sampler: Sampler, finishes_references: bool) -> Race:
        settings = self._settings
        is_vectorised = sampler.is_vectorised
        rounds: tuple[int, ...]
        rounds = constants.VECTORISED_ROUNDS if is_vectorised else constants.STEPPED_ROUNDS
        if settings.rollouts is not None:
            first = min(max(settings.rollouts // 5, 2), settings.rollouts)
            rounds = (first, settings.rollouts - first) if first < settings.rollouts else (first,)
        if not self._is_stochastic:
            step = self._policy.step
            is_due = step < constants.RECHECK or step % constants.RECHECK == 0
            rounds = (min(rounds[0], 2) if is_due else 1,)
        horizon = Horizon(
            self._horizon.steps,
            terminal_values=self._fitter.terminal_values,
            finishes_references=finishes_references,
        )
        return Race(sampler, self._policy, rounds, horizon)

    def _race_at(
        self, race: Race, point: Points, state: int, actions: Ints, rng: np.random.Generator
    ) -> tuple[RaceResult, list[int]]:
        """Race `actions` against the policy's, and say which column each of them has."""
        candidates = list(dict.fromkeys([self._policy.controls.item(state), *actions.tolist()]))
        result = run_race(
            race, point, np.array([candidates]), np.ones((1, len(candidates)), bool), rng
        )
        column_of = {action: column for column, action in enumerate(candidates)}
        return result, [column_of[action] for action in actions.tolist()]

    def _account_for(self, sampler: Sampler, result: RaceResult) -> None:
        sampler.counter.calls += result.calls
        self._calls_since_fit += result.calls
        self._is_stochastic = self._is_stochastic or result.is_stochastic

    def _remember(self, state: int, actions: Ints, values: Floats, gains: Floats) -> None:
        key = self._states.key(state)
        known = self._estimates.pop(key, {})
        known.update(
            zip(actions.tolist(), zip(values.tolist(), gains.tolist(), strict=True), strict=True)
        )
        self._estimates[key] = known
        if len(self._estimates) > _KEPT_ESTIMATES:
            del self._estimates[next(iter(self._estimates))]

    def _extra_states(self, sampler: Sampler) -> int:
        if not self._context.explores:
            return 0
        if sampler.is_vectorised:
            return constants.VECTORISED_EXTRA_STATES
        return constants.STEPPED_EXTRA_STATES

    def _workers(self, sampler: Sampler) -> int:
        """Threads help only where neither the simulator nor the policy runs Python for each row."""
        return self._settings.threads if sampler.is_vectorised and self._policy.is_quick else 1

    def _label_extra_states(self, sampler: Sampler, recent: Points, steps: int) -> None:
        context, actions = self._context, self._states.actions
        count = min(steps * self._extra_states(sampler), self._settings.samples)
        points = walk(
            sampler, self._policy, self._origins(sampler, recent, 256), count, context.rng
        )
        if points.size == 0:
            return
        race = self._race(sampler, finishes_references=self._settings.value is not None)
        n_options = max(actions.part_sizes) if points.masks is None else points.masks.sum(1).mean()
        chunk = max(int(sampler.batch_size / (n_options * race.rounds[0])), 1)
        seed = context.new_seed()

        def label(first: int) -> tuple[Floats, list[RaceResult]]:
            some = points.select(slice(first, first + chunk))
            return race_every_part(race, some, actions, np.random.default_rng([seed, first]))

        found = in_threads(label, range(0, points.size, chunk), self._workers(sampler))
        for _, results in found:
            for result in results:
                self._account_for(sampler, result)
        advantages = np.concatenate([advantages for advantages, _ in found])
        values = [results[-1].values + results[-1].advantages.max(axis=1) for _, results in found]
        self._fitter.add(points, advantages, np.concatenate(values))

    def _origins(self, sampler: Sampler, recent: Points, count: int) -> Points:
        """Return start states in the even rows, and recently visited ones in the odd rows."""
        rng = self._context.rng
        visited = recent.select(rng.integers(recent.size, size=count))
        starts = sampler.start_points(count, rng)
        if starts is None:
            return visited
        rows = np.arange(count)
        return Points.join([starts, visited]).select(np.where(rows % 2 == 0, rows, count + rows))

    def _test(self, sampler: Sampler, candidates: list[BatchPolicy], recent: Points) -> None:
        policy, origins = self._policy, partial(self._origins, sampler, recent)
        steps, workers = self._horizon.longest, self._workers(sampler)
        trial = Trial(sampler, origins, steps, self._context.rng, workers)
        candidate = trial.best_of(candidates, constants.CHOICE_SHARE * self._calls_since_fit)
        verdict = trial.judge(candidate, policy, constants.TEST_SHARE * self._calls_since_fit)
        against_base = None
        if verdict.is_adopted:
            budget = int(constants.CURVE_SHARE * self._calls_since_fit)
            against_base, calls = compare_with_base(policy.base, candidate, sampler, budget, 0)
            sampler.counter.calls += calls
            policy.adopt(candidate)
            self._estimates = {}
        policy.fits.append(Fit(policy.step, sampler.counter.calls, *verdict, against_base))
