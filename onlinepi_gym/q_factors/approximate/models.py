"""`Models`: the value and the candidate policy, and the examples that they are fitted to."""

from dataclasses import replace

import numpy as np

from ...algorithm.context import Context
from ...simulators.trajectories import BatchPolicy, Points
from ...support.files import Arrays
from ...support.timer import Timer
from ...support.types import Array
from . import constants
from .examples import Examples, Outcomes, advantages_of
from .features import Features
from .labelling import Labelled
from .network import Weights
from .network_policy import NetworkPolicy, fitted_weights
from .racing import Race
from .scikit_models import ScikitPolicy, ScikitValue
from .settings import ApproximateSettings
from .value import NetworkValue, TimeFeature, Value, find_clock
from .value_targets import Backups, Paths, Targets, value_targets
from .walks import Steps


class Models:
    """Each model is a network, unless the settings name one of scikit-learn's.

    Attributes
    ----------
    value, candidate
        The candidate is the latest fit, whether it was adopted or not; or None.
    """

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self._actions = self._policy.states.actions
        self.features = Features(context, settings.features, one_hot=settings.policy is None)
        self.value = Value(self.features)
        self.candidate: NetworkPolicy | ScikitPolicy | None = None
        self._batches: list[Examples | Outcomes] = []  # One for each of the latest iterations.

    @property
    def walker(self) -> BatchPolicy:
        """The policy that simulation follows."""
        return self.candidate or self._policy

    def discount_by(self, extra_discount: float) -> None:
        """Set the discount that the value has beyond γ."""
        ratio = extra_discount / self.value.extra_discount
        self._batches = [
            one.discounted(ratio) if isinstance(one, Outcomes) else one for one in self._batches
        ]
        self.value = replace(self.value, extra_discount=extra_discount)

    def fit_value(self, steps: Steps, is_search: bool, is_noisy: bool, timer: Timer) -> None:
        """Fit the value of the candidate, or after a search the value of searching."""
        is_used = ~steps.is_stuck if is_search else ~(steps.is_stuck | steps.is_explored)
        if not is_used.any():
            return
        features, finals = self.features(steps.observations), self.features(steps.finals)
        self._forget_other_features(features.shape[1])
        clock, discounts = self.value.clock, self.value.extra_discount * steps.discounts
        if np.count_nonzero(steps.is_at_limit) > 1:
            clock = find_clock(finals[steps.is_at_limit], features[~steps.is_stuck])
        if clock is not None:
            discounts[np.flatnonzero(steps.is_last)[clock.is_up(finals)]] = 0
        leaders = np.arange(len(features)) - steps.rows_to_leader
        paths = Paths(features, steps.rewards, discounts, is_used, steps.is_last, leaders, finals)
        backups = [] if is_search else self._backups(clock, is_noisy)
        if backups and self._settings.value is not None:
            # Such a model may not smooth, and one poor action spoils a whole path's returns.
            paths = paths._replace(is_used=np.zeros_like(is_used))
        is_new = self.value.model is None or is_search
        value = replace(self.value, clock=None)
        for _ in range(constants.FIRST_SWEEPS if is_new else constants.SWEEPS):
            timer.check()
            value = self._value_fitted_to(value_targets(value, paths, backups), value, timer)
        self.value = replace(value, clock=clock)

    def add(self, points: Points, labels: Labelled, race: Race, n_kept: int) -> None:
        """Add an iteration's examples, and keep those of the latest `n_kept` that fit."""
        inputs, base = self.features(points.observations), self._policy.base
        base_actions = np.zeros(points.size, np.int64)
        has_heuristic = base.given is not None and not base.is_missing
        if has_heuristic and (base.is_quick or self.candidate is None):
            base_actions = base.choose(points.observations, points.masks)
        batch: Examples | Outcomes
        if race.keeps_ends:
            ends = self.features(labels.ends) if len(labels.ends) else inputs[:0]
            found = labels.q, labels.references, ends, labels.end_weights, labels.end_cells
            batch = Outcomes(inputs, base_actions, *found, race.horizon.steps)
            batch = batch._replace(rewards=labels.q - batch.end_values(self.value))
        else:
            batch = Examples(inputs, advantages_of(labels.q, labels.references), base_actions)
        batches = [*self._batches, batch][-n_kept:]
        while len(batches) > 1 and self._is_full(batches[1:]):
            del batches[0]
        self._batches = batches

    def fit_policy(self, is_noisy: bool, timer: Timer) -> None:
        """Fit the next candidate, unless all actions have tied."""
        if not self._batches:
            return
        examples = Examples.join(self._examples(), self._settings.samples)
        if self._settings.policy is not None:
            self.candidate = self._scikit_policy(examples) or self.candidate
            return
        weights = fitted_weights(
            examples,
            self._actions,
            self.candidate.weights if isinstance(self.candidate, NetworkPolicy) else None,
            uses_base=self._needs_base(examples),
            has_heuristic=self._policy.base.given is not None,
            is_noisy=is_noisy,
            rng=self._context.rng,
            timer=timer,
        )
        if weights is not None:
            self.candidate = self._network(weights)

    def forget_examples(self) -> None:
        self._batches = []

    def to_arrays(self) -> dict[str, Array]:
        """A network is saved as its weights, and a scikit-learn model as what it was fitted to."""
        arrays = {"level": np.array([self.value.level, self.value.extra_discount])}
        for number, examples in enumerate(self._examples()[-2:]):
            arrays |= examples.to_arrays(f"examples/{number}/")
        for prefix, fit in ("candidate/", self.candidate), ("adopted/", self._policy.fit):
            if isinstance(fit, NetworkPolicy):
                arrays |= fit.weights.to_arrays(prefix)
            elif isinstance(fit, ScikitPolicy):
                arrays |= fit.examples.to_arrays(prefix)
        if isinstance(self.value.model, NetworkValue | ScikitValue):
            arrays |= self.value.model.to_arrays("value/")
        if self.value.clock is not None:
            arrays["clock"] = np.array(self.value.clock, float)
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        actions = self._actions
        saved = filter(None, (arrays.under(f"examples/{number}/") for number in range(2)))
        self._batches = [Examples.from_arrays(one, actions.n, actions.mask_size) for one in saved]
        self.candidate = self._saved_policy(arrays.under("candidate/"))
        self._policy.fit = self._saved_policy(arrays.under("adopted/"))
        level, extra_discount = arrays.take("level", np.float64, 2).tolist()
        if not 0 < extra_discount <= 1:
            raise ValueError(f"the value's extra discount is {extra_discount}")
        self.value = Value(self.features, level, extra_discount=extra_discount)
        if own := arrays.under("value/"):
            given = self._settings.value
            model = ScikitValue.from_arrays(given, own) if given else NetworkValue.from_arrays(own)
            self.value = replace(self.value, model=model)
        if "clock" in arrays:
            feature, direction, end = arrays.take("clock", np.float64, 3).tolist()
            self.value = replace(self.value, clock=TimeFeature(int(feature), int(direction), end))

    def _saved_policy(self, arrays: Arrays) -> NetworkPolicy | ScikitPolicy | None:
        actions = self._actions
        if "centre" in arrays:
            return self._network(Weights.from_arrays(arrays, actions.mask_size))
        if arrays:
            return self._scikit_policy(Examples.from_arrays(arrays, actions.n, actions.mask_size))
        return None

    def _value_fitted_to(self, targets: Targets, earlier: Value, timer: Timer) -> Value:
        rng, count = self._context.rng, len(targets.relative)
        n_updates = constants.MIN_VALUE_UPDATES
        n_updates += int(constants.VALUE_EPOCHS * count / constants.BATCH_SIZE)
        model: NetworkValue | ScikitValue
        if self._settings.value is None:
            network = earlier.model if isinstance(earlier.model, NetworkValue) else None
            model = NetworkValue.fitted(
                targets.features, targets.relative, targets.weights, network, n_updates, rng, timer
            )
        else:
            rows = rng.permutation(count)[: self._settings.samples]
            model = ScikitValue(
                self._settings.value, targets.features[rows], targets.relative[rows]
            )
        return replace(earlier, level=targets.level, model=model)

    def _backups(self, clock: TimeFeature | None, is_noisy: bool) -> list[Backups]:
        """Return the Q-factors that were kept, each of one choice for the action's first part.

        That is the best choice, as in value iteration. Noise would flatter it, so with noise it is
        the candidate's.
        """
        found = []
        for batch in self._batches:
            if not isinstance(batch, Outcomes) or self.candidate is None:
                continue
            if is_noisy:
                masks = ~np.isnan(batch.rewards[:, :, 0])
                chosen = self.candidate.choose_from(batch.inputs, batch.base_actions, masks)
                places = self._actions.split(chosen)[:, 0]
            else:
                advantages = batch.examples(self.value).advantages[:, :, 0]
                places = np.nanargmax(advantages[:, : self._actions.part_sizes[0]], axis=1)
            backups = batch.backups(places)
            if clock is not None:
                backups.weights[clock.is_up(backups.ends)] = 0
            found.append(backups)
        return found

    def _examples(self) -> list[Examples]:
        return [
            one.examples(self.value) if isinstance(one, Outcomes) else one for one in self._batches
        ]

    def _is_full(self, batches: list[Examples | Outcomes]) -> bool:
        n_numbers = sum(np.size(array) for batch in batches for array in batch)
        n_examples = sum(len(batch.inputs) for batch in batches)
        return n_examples >= self._settings.samples or n_numbers >= constants.MAX_NUMBERS // 4

    def _forget_other_features(self, n_features: int) -> None:
        """Start again if the features have changed, as when a table was given up."""
        if self._batches and self._batches[-1].inputs.shape[1] != n_features:
            self._batches = []
            self.value = replace(self.value, model=None, clock=None)

    def _needs_base(self, examples: Examples) -> bool:
        """A network does better without the base policy's action, unless it cannot match it.

        That shows in failed tests, and in its doing worse on its own examples.
        """
        policy, candidate = self._policy, self.candidate
        if not isinstance(candidate, NetworkPolicy):
            return False
        has_failed = policy.fit is None and len(policy.fits) >= constants.FITS_WITHOUT_BASE
        if candidate.weights.uses_base or not has_failed:
            return candidate.weights.uses_base
        if policy.base.given is None or not policy.base.is_quick:
            return False
        advantages = examples.advantages[:, :, 0]
        own = candidate.choose_from(examples.inputs, None, ~np.isnan(advantages))
        flags = self._actions.flags
        return bool(advantages[flags(own)].sum() < advantages[flags(examples.base_actions)].sum())

    def _network(self, weights: Weights) -> NetworkPolicy:
        return NetworkPolicy(weights, self.features, self._policy.base, self._actions)

    def _scikit_policy(self, examples: Examples) -> ScikitPolicy | None:
        policy = ScikitPolicy(self._settings.policy, examples, self.features, self._actions)
        return policy if policy.prefers_something else None
