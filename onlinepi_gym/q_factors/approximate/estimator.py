"""Approximate on-line policy iteration, for problems whose states seldom recur.

The current policy μ is the base policy, until a fitted one is adopted. One step of the loop is:

    roll out every action at the visited state under μ, on the same noise, and end on the value V
    roll out the best third again, and apply the best action if it is clearly better than μ's

Every few steps, the loop takes one step of policy iteration on a *candidate* policy π:

    evaluate: let walkers follow π, and fit V to their λ-returns
    explore: estimate π's Q-factors at some of the walkers' states, by rollouts that end on V
    fit the next π to those Q-factors

and after a few of those, π replaces μ only if fresh paired rollouts show that it is no worse.

No control is stored for a single state, so memory does not grow. These are the approximations in
value space and in policy space that the paper's last section suggests. Deep Controlled Learning
(Temizöz and others, arXiv:2011.15122) is an off-line method of the same kind, with no value.
"""

from collections.abc import Hashable

import numpy as np

from ...algorithm.context import Context
from ...algorithm.estimator import Estimate, Estimator, Guide, Outlook, unknown_estimate
from ...dp.operators import TIE
from ...simulators.paired import effective_horizon
from ...simulators.trajectories import Points
from ...support.files import Arrays
from ...support.timer import OutOfTime
from ...support.types import Array, Bools, Floats, Ints
from . import constants
from .iteration import ApproximateIteration
from .racing import Race, run_race
from .schedule import FitSchedule
from .settings import ApproximateSettings
from .sizes import in_rounds
from .walks import Walkers

_KEPT_ESTIMATES = 2_048


class _OwnExtraStates(Guide):
    finds_its_own_states = True


class ApproximateEstimator(Estimator):
    guide = _OwnExtraStates()
    fitting: ApproximateIteration

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self._states = self._policy.states
        self.fitting = ApproximateIteration(context, settings)
        # For the latest states: each action's Q-factor and gain.
        self._estimates: dict[Hashable, dict[int, tuple[float, float]]] = {}

    def read(self, state: int, actions: Ints) -> Estimate:
        found = unknown_estimate(actions)
        if known := self._estimates.get(self._states.key(state)):
            for i, action in enumerate(actions.tolist()):
                found.values[i], found.gains[i] = known.get(action, (np.nan, 0.0))
        return found

    def refine(self, state: int, actions: Ints) -> Estimate:
        context, sampler, fitting = self._context, self._context.sampler, self.fitting
        if sampler is None or fitting.is_resting or not context.can_simulate(state):
            return self.read(state, actions)
        rounds = in_rounds(self._most_rollouts)
        rounds = rounds[:1] if context.is_late() else rounds
        race = Race(self._policy, rounds, fitting.models.value.horizon(fitting.horizon))
        candidates = list(dict.fromkeys([self._policy.controls.item(state), *actions.tolist()]))
        row, is_allowed = np.array([candidates]), np.ones((1, len(candidates)), bool)
        try:
            point = sampler.point(state)
            result = run_race(sampler, fitting.timer, race, point, row, is_allowed, context.rng)
        except OutOfTime:
            return self.read(state, actions)
        column_of = {action: column for column, action in enumerate(candidates)}
        columns = [column_of[action] for action in actions.tolist()]
        sampler.counter.calls += result.calls
        fitting.is_noisy = fitting.is_noisy or result.is_stochastic
        advantages, errors = result.advantages[0, columns], result.errors[0, columns]
        values = result.values[0] + advantages
        size = np.abs(values - fitting.models.value.level).max()
        noise = constants.SIGNIFICANCE * errors + fitting.bias + TIE * size
        is_better = result.is_finalist[0, columns] & (advantages > noise)
        gains = np.where(is_better & self._trusts_value, advantages, 0.0)
        values -= self._hidden_level
        self._remember(state, actions, values, gains)
        return Estimate(actions, values, gains, np.full(len(actions), np.nan))

    def outlook(self, gamma: float) -> Outlook | None:
        """Roll out for longer than in learning, so as to rely less on the value.

        For the long-run average that would only add noise, and without a value there is no answer.
        """
        value, settings = self.fitting.models.value, self._settings
        if settings.average and value.model is None:
            return None
        horizon = value.horizon(self.fitting.horizon)
        if settings.horizon is None and not settings.average:
            horizon = horizon._replace(steps=effective_horizon(gamma, 1e-3), extra_discount=1.0)
        return Outlook(horizon, self._hidden_level, keeps_estimates=settings.horizon is not None)

    def adopted(self) -> None:
        self._estimates = {}

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """The models go on from where they are, with new walkers and examples."""
        fitting = self.fitting
        self._estimates = {}
        fitting.crowd.forget()
        fitting.models.forget_examples()
        fitting.schedule.failures = 0
        return True

    def to_arrays(self) -> dict[str, Array]:
        fitting = self.fitting
        rows = [
            (state, action, *numbers)
            for key, known in self._estimates.items()
            if (state := self._states.find(key)) is not None
            for action, numbers in known.items()
        ]
        arrays = fitting.models.to_arrays() | fitting.schedule.to_arrays()
        arrays |= {
            "findings": np.array(
                [fitting.horizon, fitting.is_noisy, fitting.crowd.longest_episode]
            ),
            "bias": np.array([fitting.bias]),
            "pairs": np.array([row[:2] for row in rows], np.int64).reshape(-1, 2),
            "estimates": np.array([row[2:] for row in rows], float).reshape(-1, 2),
        }
        if fitting.crowd.visited:
            arrays |= _point_arrays("recent", Points.join(fitting.crowd.visited))
        if fitting.crowd.walkers is not None:
            arrays |= _point_arrays("walkers", fitting.crowd.walkers.points)
            arrays["ages"] = fitting.crowd.walkers.ages
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        fitting = self.fitting
        fitting.models.from_arrays(arrays)
        fitting.schedule = FitSchedule.from_arrays(arrays)
        horizon, is_noisy, longest_episode = arrays.indices("findings", 2**31, 3).tolist()
        if self._settings.horizon is None:
            if not (horizon.bit_count() == 1 and horizon <= constants.LONGEST_HORIZON):
                raise ValueError(f"the horizon is {horizon}")
            fitting.horizon = horizon
        fitting.is_noisy = bool(is_noisy)
        fitting.crowd.longest_episode = longest_episode
        fitting.bias = arrays.take("bias", np.float64, 1).item()
        pairs = arrays.take("pairs", np.int64, None, 2)
        if ((pairs < 0) | (pairs >= [self._states.count, self._context.n_actions])).any():
            raise ValueError("an estimate is of a state or an action that is not known")
        estimates = arrays.take("estimates", np.float64, len(pairs), 2)
        for (state, action), (value, gain) in zip(pairs.tolist(), estimates.tolist(), strict=True):
            self._estimates.setdefault(self._states.key(state), {})[action] = (value, gain)
        if points := self._saved_points(arrays, "recent"):
            fitting.crowd.visited.extend(points.select([row]) for row in range(points.size))
        if points := self._saved_points(arrays, "walkers"):
            fitting.crowd.walkers = Walkers(points, arrays.indices("ages", 2**62, points.size))

    @property
    def _most_rollouts(self) -> int:
        """Where the env looks deterministic, a second rollout shows whether it is."""
        if not self.fitting.is_noisy:
            return min(self._settings.rollouts or 2, 2)
        return self._settings.rollouts or self.fitting.effort.rollouts[1]

    @property
    def _trusts_value(self) -> bool:
        """The value is the candidate's, so it misleads while that is worse than the policy."""
        fits = self._policy.fits
        return not fits or fits[-1].gain >= -fits[-1].gain_margin

    @property
    def _hidden_level(self) -> float:
        """For the long-run average, the user sees Q-factors that are relative to it."""
        return self.fitting.models.value.level if self._settings.average else 0.0

    def _remember(self, state: int, actions: Ints, values: Floats, gains: Floats) -> None:
        key = self._states.key(state)
        known = self._estimates.pop(key, {})
        known.update(
            zip(actions.tolist(), zip(values.tolist(), gains.tolist(), strict=True), strict=True)
        )
        self._estimates[key] = known
        if len(self._estimates) > _KEPT_ESTIMATES:
            del self._estimates[next(iter(self._estimates))]

    def _saved_points(self, arrays: Arrays, name: str) -> Points | None:
        if name not in arrays:
            return None
        coder, masks = self._states.coder, None
        observations = coder.stack([coder.key(one) for one in arrays[name]])
        if f"{name}_masks" in arrays:
            shape = (len(observations), self._states.actions.mask_size)
            masks = arrays.take(f"{name}_masks", np.bool_, *shape)
        return Points(observations, masks)


def _point_arrays(name: str, points: Points) -> dict[str, Array]:
    """Points can be saved if they are numbers alone, with no snapshots of an env."""
    if points.saved_envs is not None or points.observations.dtype.kind not in "biuf":
        return {}
    masks = {} if points.masks is None else {f"{name}_masks": points.masks}
    return {name: points.observations, **masks}
