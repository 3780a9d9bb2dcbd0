"""scikit-learn's models, fitted to Q-factors. The same data give the same fit."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ...spaces.actions import Actions
from ...support.checks import unknown
from ...support.files import Arrays
from ...support.types import Array, Bools, Floats, Ints
from .examples import Examples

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


class _Standardised:
    """Standardises features as those of its examples were."""

    def __init__(self, inputs: Floats) -> None:
        varies = np.ptp(inputs, axis=0) > 0  # The mean of a huge constant would be rounded.
        self._centre = np.where(varies, inputs.mean(axis=0), inputs[0])
        self._scale = np.where(varies, inputs.std(axis=0), 1)

    def _standard(self, inputs: Floats) -> Floats:
        return np.asarray((inputs - self._centre) / self._scale)


class ScikitValue(_Standardised):
    """A regressor from features to values."""

    def __init__(self, given: Any, inputs: Floats, values: Floats) -> None:
        super().__init__(inputs)
        self._inputs = inputs
        self._values = values
        self._model = _fitted(checked_model("value", given), self._standard(inputs), values)

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(self._model.predict(self._standard(features)), float)

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}inputs": self._inputs, f"{prefix}values": self._values}

    @classmethod
    def from_arrays(cls, given: Any, arrays: Arrays) -> "ScikitValue":
        inputs = arrays.take("inputs", np.float64, None, None)
        return cls(given, inputs, arrays.take("values", np.float64, len(inputs)))


class ScikitPolicy(_Standardised):
    """For each part of the action, a classifier of the best choice or a regressor for each choice.

    They are fitted where the choices differ. If a classifier takes weights, each state is weighted
    by what its worst choice loses.
    """

    uses_base = False

    def __init__(
        self, given: Any, examples: Examples, features: Callable[[Array], Floats], actions: Actions
    ) -> None:
        from sklearn.base import is_classifier

        super().__init__(examples.inputs)
        self.examples = examples
        self._features = features
        self._actions = actions
        self._classifiers: dict[int, Any] = {}  # By the place of the part's first choice.
        self._regressors: dict[int, Any] = {}  # By the place of the choice.
        inputs = self._standard(examples.inputs)
        for offset, size in zip(actions.offsets.tolist(), actions.part_sizes, strict=True):
            first, final = np.moveaxis(examples.advantages[:, offset : offset + size], 2, 0)
            worst_finalist = np.fmin.reduce(final, axis=1, keepdims=True)
            q = np.where(np.isnan(final), first, final)
            q = np.where(np.isnan(final) & (first > worst_finalist), worst_finalist, q)
            best = np.fmax.reduce(q, axis=1)
            stakes = best - np.fmin.reduce(q, axis=1)
            matters = stakes > 1e-9 * np.fmax.reduce(np.abs(best), initial=0)
            if not matters.any():
                continue
            if is_classifier(model := checked_model("policy", given)):
                weights = stakes[matters] / stakes[matters].mean()
                labels = np.nanargmax(q[matters], axis=1)
                self._classifiers[offset] = _fitted(model, inputs[matters], labels, weights)
                continue
            for choice, advantages in enumerate((q - best[:, None]).T):
                if (rows := matters & ~np.isnan(advantages)).any():
                    model = checked_model("policy", given)
                    self._regressors[offset + choice] = _fitted(
                        model, inputs[rows], advantages[rows]
                    )
        self.prefers_something = bool(self._classifiers or self._regressors)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        return self.choose_from(self._features(observations), None, masks)

    def choose_from(self, features: Floats, base_actions: Ints | None, masks: Bools | None) -> Ints:
        """Return the best actions, or the first allowed where a classifier's is forbidden."""
        inputs = self._standard(features)
        scores = np.full((len(inputs), self._actions.mask_size), -1e300)
        for offset, classifier in self._classifiers.items():
            scores[np.arange(len(inputs)), offset + _classes(classifier, inputs)] = 0
        for place, regressor in self._regressors.items():
            scores[:, place] = regressor.predict(inputs)
        return self._actions.best(scores, masks)


def _fitted(model: Any, inputs: Floats, targets: Any, weights: Floats | None = None) -> Any:
    """Fit a model. While the data are too few or too alike for it, a constant stands in."""
    from sklearn import base, dummy, exceptions
    from sklearn.utils.validation import has_fit_parameter

    takes_weights = weights is not None and has_fit_parameter(model, "sample_weight")
    try:
        with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
            model.fit(inputs, targets, **({"sample_weight": weights} if takes_weights else {}))
        model.predict(inputs[:1])
    except ValueError as error:
        counts = (
            np.unique(targets, return_counts=True)[1]
            if base.is_classifier(model)
            else [len(targets)]
        )
        is_scant = min(counts) < _ENOUGH or np.ptp(targets) == 0
        if not is_scant or type(error).__name__ == "InvalidParameterError":
            raise
        return (dummy.DummyClassifier if base.is_classifier(model) else dummy.DummyRegressor)().fit(
            inputs, targets
        )
    return model


def _classes(classifier: Any, inputs: Floats) -> Any:
    """Predict. Rollouts ask at every time step, so a linear model skips scikit-learn's checks."""
    from sklearn.linear_model import LogisticRegression

    if type(classifier) is not LogisticRegression:
        return classifier.predict(inputs)
    scores = inputs @ classifier.coef_.T + classifier.intercept_
    if len(classifier.classes_) == 2:
        return classifier.classes_[np.where(scores[:, 0] > 0, 1, 0)]
    return classifier.classes_[scores.argmax(axis=1)]
