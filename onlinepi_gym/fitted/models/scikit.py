"""scikit-learn's models, fitted to Q-factors. The same data give the same fit."""

import copy
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, Self, cast

import numpy as np

from ...spaces.actions import Actions
from ...support.budget import Work, in_background
from ...support.checks import unknown
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from .protocols import Examples, FitHints, ValueTargets

_ENOUGH = 10  # Samples, in all or of a class, with which no model has an excuse.


def checked_model(role: str, given: Any) -> Any:
    """Return a new, seeded estimator from an estimator, a name, or a name with arguments."""
    from sklearn import base  # It takes a second to import, and the default network needs none.

    if isinstance(given, str | Mapping):
        options = dict(given) if isinstance(given, Mapping) else {"name": given}
        if (name := options.pop("name", None)) not in _by_name():
            raise ValueError(unknown("scikit-learn classifier or regressor", name, _by_name()))
        given = _by_name()[name](**options)
    is_model = hasattr(given, "__sklearn_tags__") and not isinstance(given, type)
    if not (
        is_model and (base.is_regressor(given) or (role == "policy" and base.is_classifier(given)))
    ):
        kinds = "classifier or regressor" if role == "policy" else "regressor"
        raise ValueError(f"{role} must be a scikit-learn {kinds}, not {given!r}.")
    model = base.clone(given)
    seeds = (
        key for key, v in model.get_params().items() if key.endswith("random_state") and v is None
    )
    return model.set_params(**dict.fromkeys(seeds, 0))


@cache
def _by_name() -> dict[str, Any]:
    from sklearn.utils import all_estimators

    return dict(all_estimators(["classifier", "regressor"]))


class _Standardiser:
    """Standardises features as those of its examples were."""

    def __init__(self, inputs: Floats) -> None:
        varies = np.ptp(inputs, axis=0) > 0  # The mean of a huge constant would be rounded.
        self._centre = np.where(varies, inputs.mean(axis=0), inputs[0])
        self._scale = np.where(varies, inputs.std(axis=0), 1)

    def __call__(self, inputs: Floats) -> Floats:
        return np.asarray((inputs - self._centre) / self._scale)


class ScikitValue:
    """A `ValueModel` that fits a regressor to at most `most` of its targets."""

    smooths = False

    def __init__(self, given: Any, most: int) -> None:
        self._given = given
        self._most = most
        self.n_features: int | None = None

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(self._model.predict(self._standard(features)), float)

    def fitted(self, targets: ValueTargets, rng: np.random.Generator) -> Work[ScikitValue]:
        count = len(targets.relative)
        rows = rng.choice(count, min(count, self._most), replace=False)
        fit = partial(copy.copy(self).fit, targets.features[rows], targets.relative[rows])
        return in_background(fit)

    def fit(self, inputs: Floats, values: Floats) -> Self:
        self._inputs = inputs
        self._values = values
        self._standard = _Standardiser(inputs)
        self._model = _fitted(checked_model("value", self._given), self._standard(inputs), values)
        self.n_features = inputs.shape[1]
        return self

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}inputs": self._inputs, f"{prefix}values": self._values}

    def loaded(self, arrays: Arrays) -> ScikitValue:
        inputs = arrays.take("inputs", np.float64, None, None)
        return copy.copy(self).fit(inputs, arrays.take("values", np.float64, len(inputs)))


class ScikitPolicy:
    """A `PolicyModel`. Each part has a classifier of its best choice, or a regressor for each.

    They are fitted where the choices differ. If a classifier takes weights, each state is weighted
    by what its worst choice loses.
    """

    uses_base = False
    weights = None
    objection_to_export = (
        "it is a scikit-learn model, from Approximate(policy=...). Leave that setting out, to fit "
        "a network."
    )

    def __init__(self, given: Any, features: Callable[[Array], Floats], actions: Actions) -> None:
        self._given = given
        self._features = features
        self._actions = actions
        self._classifiers: dict[int, Any] = {}  # By the place of the part's first choice.
        self._regressors: dict[int, Any] = {}  # By the place of the choice.

    @property
    def is_fitted(self) -> bool:
        return bool(self._classifiers or self._regressors)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        return self.choose_from(self._features(observations), None, masks)

    def choose_from(self, features: Floats, base_actions: Ints | None, masks: Bools | None) -> Ints:
        """Return the best actions, or the first allowed where a classifier's is forbidden."""
        inputs = self._standard(features)
        scores = np.full((len(inputs), self._actions.mask_size), np.finfo(float).min)
        for offset, classifier in self._classifiers.items():
            scores[np.arange(len(inputs)), offset + classifier.predict(inputs)] = 0
        for place, regressor in self._regressors.items():
            scores[:, place] = regressor.predict(inputs)
        return self._actions.best(scores, masks)

    def fitted(
        self, examples: Examples, hints: FitHints, rng: np.random.Generator
    ) -> Work[ScikitPolicy]:
        other = ScikitPolicy(self._given, self._features, self._actions)
        yield from in_background(partial(other.fit, examples))
        return other if other.is_fitted else self

    def fit(self, examples: Examples) -> Self:
        from sklearn.base import is_classifier

        self._examples = examples
        self._standard = _Standardiser(examples.inputs)
        actions, inputs = self._actions, self._standard(examples.inputs)
        for offset, size in zip(actions.offsets.tolist(), actions.part_sizes, strict=True):
            q = examples.advantages[:, offset : offset + size]
            best = np.fmax.reduce(q, axis=1)
            stakes = best - np.fmin.reduce(q, axis=1)
            matters = stakes > 1e-9 * np.fmax.reduce(np.abs(best), initial=0)
            if not matters.any():
                continue
            if is_classifier(model := checked_model("policy", self._given)):
                weights = stakes[matters] / stakes[matters].mean()
                labels = np.nanargmax(q[matters], axis=1)
                self._classifiers[offset] = _fitted(model, inputs[matters], labels, weights)
                continue
            for place, advantages in enumerate((q - best[:, None]).T, start=offset):
                if (rows := matters & ~np.isnan(advantages)).any():
                    model = checked_model("policy", self._given)
                    self._regressors[place] = _fitted(model, inputs[rows], advantages[rows])
        return self

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        return self._examples.to_arrays(prefix)

    def loaded(self, arrays: Arrays) -> ScikitPolicy:
        other = ScikitPolicy(self._given, self._features, self._actions)
        return other.fit(Examples.from_arrays(arrays, self._actions))


def _fitted(model: Any, inputs: Floats, targets: Any, weights: Floats | None = None) -> Any:
    """Fit a model. While the data are too few or too alike for it, a constant stands in."""
    from sklearn import base, dummy, exceptions
    from sklearn.utils.validation import has_fit_parameter

    takes_weights = weights is not None and has_fit_parameter(model, "sample_weight")
    # In a background thread, `catch_warnings` would undo the filters that the user sets meanwhile.
    warnings.filterwarnings("ignore", ".*", exceptions.ConvergenceWarning)
    own_filter = warnings.filters[0]
    try:
        model.fit(inputs, targets, **({"sample_weight": weights} if takes_weights else {}))
        model.predict(inputs[:1])
    except ValueError as error:
        classifies = base.is_classifier(model)
        fewest = np.unique_counts(targets).counts.min() if classifies else len(targets)
        is_scant = fewest < _ENOUGH or np.ptp(targets) == 0
        if not is_scant or type(error).__name__ == "InvalidParameterError":
            raise
        constant = dummy.DummyClassifier() if classifies else dummy.DummyRegressor()
        return constant.fit(inputs, targets)
    finally:
        with suppress(ValueError):
            cast(list[Any], warnings.filters).remove(own_filter)
    return model
