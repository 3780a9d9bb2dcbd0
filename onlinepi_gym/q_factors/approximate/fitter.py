"""`Fitter`: keeps the training examples, and fits the policy and value models to them."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from ...algorithm.context import Context
from ...simulators.trajectories import BatchPolicy, Points
from ...support.files import Arrays
from ...support.types import Array, Floats, Ints
from .constants import BASE_BONUSES, FITS_WITHOUT_BASE
from .examples import Examples
from .features import Features
from .network import Network, Weights
from .scikit_models import ScikitPolicy, ScikitValue
from .settings import ApproximateSettings
from .training import train

_MAX_PIECES = 256  # So many small arrays of examples are joined into one.


class Fitter:
    """A fit learns from the examples since the last fit but one. Older ones are of old policies."""

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self._actions = self._policy.states.actions
        self._features = Features(context, settings.features, one_hot=settings.policy is None)
        self._earlier: list[Examples] = []
        self._latest: list[Examples] = []
        self._weights: Weights | None = None  # Of the latest network, even if it was not adopted.
        self._value: ScikitValue | None = None

    @property
    def terminal_values(self) -> Callable[[Array], Floats] | None:
        return self._value

    def add(self, points: Points, advantages: Floats, values: Floats) -> None:
        inputs, base = self._features(points.observations), self._policy.base
        base_actions = np.zeros(points.size, np.int64)
        if base.given is not None and base.is_quick:
            base_actions = base.choose(points.observations, points.masks)
        self._latest.append(Examples(inputs, advantages, base_actions, values))
        if len(self._latest) > _MAX_PIECES:
            self._latest = [Examples.join(self._latest, self._settings.samples)]

    def add_visit(self, point: Points, actions: Ints, by_round: Floats, value: float) -> None:
        """Add the advantages of some actions at a state, for the parts in which those differ."""
        places = self._actions.split(actions) + self._actions.offsets
        advantages = np.full((1, self._actions.mask_size, 2), np.nan)
        for column in places.T:
            if len(column) == len(np.unique(column)) and (len(column) > 1 or places.size == 1):
                advantages[0, column] = by_round
        self.add(point, advantages, np.array([value]))

    def fit(self, is_noisy: bool) -> list[BatchPolicy]:
        """Fit the models, and return the candidate policies: none if all actions have tied."""
        settings = self._settings
        if not self._latest:
            return []
        examples = Examples.join([*self._earlier, *self._latest], settings.samples)
        self._earlier = [Examples.join(self._latest, settings.samples)]
        self._latest = []
        if settings.value is not None:
            self._value = ScikitValue(settings.value, examples, self._features)
        if settings.policy is not None:
            policy = self._scikit_policy(examples)
            return [] if policy is None else [policy]
        uses_base, rng = self._needs_base(), self._context.rng
        # The matrices are too small to gain from threads, whose number would change the rounding.
        with threadpool_limits(1, "blas"):
            weights = train(examples, self._actions, self._weights, uses_base, is_noisy, rng)
        if weights is None:
            return []
        self._weights = weights
        bonuses = BASE_BONUSES if uses_base else (0.0,)
        variants = (weights._replace(to_base=weights.to_base + bonus) for bonus in bonuses)
        return [Network(one, self._features, self._policy.base, self._actions) for one in variants]

    def _needs_base(self) -> bool:
        """A network does better without the base policy's action, unless it cannot match it."""
        policy = self._policy
        if isinstance(policy.fit, Network):
            return policy.fit.weights.uses_base
        has_failed = len(policy.fits) >= FITS_WITHOUT_BASE
        return has_failed and policy.base.given is not None and policy.base.is_quick

    def to_arrays(self) -> dict[str, Array]:
        """A network is saved as its weights, and a scikit-learn model as its examples."""
        arrays: dict[str, Array] = {}
        for prefix, pieces in ("earlier/", self._earlier), ("latest/", self._latest):
            if pieces:
                arrays |= Examples.join(pieces, self._settings.samples).to_arrays(prefix)
        if self._weights is not None:
            arrays |= self._weights.to_arrays("candidate/")
        if self._value is not None:
            arrays |= self._value.examples.to_arrays("value/")
        fit = self._policy.fit
        if isinstance(fit, Network):
            arrays |= fit.weights.to_arrays("network/")
        elif isinstance(fit, ScikitPolicy):
            arrays |= fit.examples.to_arrays("policy/")
        return arrays

    def from_arrays(self, arrays: Arrays) -> None:
        settings, actions = self._settings, self._actions

        def examples(prefix: str) -> list[Examples]:
            own = arrays.under(prefix)
            return [Examples.from_arrays(own, actions.n, actions.mask_size)] if own else []

        self._earlier = examples("earlier/")
        self._latest = examples("latest/")
        if candidate := arrays.under("candidate/"):
            self._weights = Weights.from_arrays(candidate, actions.mask_size)
        if network := arrays.under("network/"):
            weights = Weights.from_arrays(network, actions.mask_size)
            self._policy.fit = Network(weights, self._features, self._policy.base, actions)
        for saved in examples("policy/"):
            self._policy.fit = self._scikit_policy(saved)
        for saved in examples("value/"):
            self._value = ScikitValue(settings.value, saved, self._features)

    def _scikit_policy(self, examples: Examples) -> ScikitPolicy | None:
        policy = ScikitPolicy(self._settings.policy, examples, self._features, self._actions)
        return policy if policy.prefers_something else None
