"""scikit-learn's models, fitted to Q-factors. The same data give the same fit."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ....support.checks import unknown
from ....support.types import Bools, Floats, Ints

_ENOUGH = 10  # Samples, in all or of a class, with which no model has an excuse.


def checked_model(role: str, given: Any) -> Any:
    """Return a new, seeded estimator from an estimator, a name, or a name with arguments."""
    try:
        from sklearn import base
    except ImportError:
        raise ValueError(
            "Approximation needs scikit-learn. Install it with: pip install 'onlinepi-gym[approx]'"
        ) from None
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


class Fit:
    """The models for one set of data: features by state, and Q-factors with NaN where forbidden.

    Features are standardised. A classifier is fitted where the actions differ, each state weighted
    by what its worst action loses, if the classifier takes weights.
    """

    def __init__(
        self,
        policy: Any,
        value: Any,
        features: Callable[[list[Any]], Floats],
        inputs: Floats,
        q: Floats,
    ) -> None:
        from sklearn.base import is_classifier

        self.data = (inputs, q)
        self._n_actions = q.shape[1]
        self._features = features
        self._centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
        self._scale = np.where(spread > 0, spread, 1)
        inputs, best = self._standard(inputs), np.nanmax(q, axis=1)
        stakes = best - np.nanmin(q, axis=1)
        matters = stakes > 1e-9 * np.abs(best).max()
        self.has_policy = bool(matters.any())
        self._value: Any = (
            None if value is None else _fitted(checked_model("value", value), inputs, best)
        )
        self._classifier: Any = None
        self._regressors: dict[int, Any] = {}
        if not self.has_policy:
            return
        if is_classifier(model := checked_model("policy", policy)):
            weights = stakes[matters] / stakes[matters].mean()
            labels = np.nanargmax(q[matters], axis=1)
            self._classifier = _predictor(_fitted(model, inputs[matters], labels, weights))
            return
        for action, advantages in enumerate((q - best[:, None]).T):
            if (rows := matters & ~np.isnan(advantages)).any():
                self._regressors[action] = _fitted(
                    checked_model("policy", policy), inputs[rows], advantages[rows]
                )

    def actions(self, observations: list[Any], masks: Bools | None) -> Ints:
        """Return the fitted policy's actions, or the first allowed where a mask forbids one."""
        inputs = self._standard(self._features(observations))
        scores = np.full((len(inputs), self._n_actions), -1e300)
        if self._classifier is not None:
            scores[np.arange(len(inputs)), self._classifier(inputs)] = 0
        for action, regressor in self._regressors.items():
            scores[:, action] = regressor.predict(inputs)
        return np.asarray(
            (scores if masks is None else np.where(masks, scores, -np.inf)).argmax(axis=1)
        )

    def value(self, observation: Any) -> float:
        return float(self._value.predict(self._standard(self._features([observation])))[0])

    def _standard(self, inputs: Floats) -> Floats:
        return np.asarray((inputs - self._centre) / self._scale)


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


def _predictor(classifier: Any) -> Any:
    """Return `predict`. Rollouts call it a state at a time, so a linear one skips its checks."""
    from sklearn.linear_model import LogisticRegression

    if type(classifier) is not LogisticRegression:
        return classifier.predict
    weights, offsets, classes = classifier.coef_.T, classifier.intercept_, classifier.classes_
    if len(classes) == 2:
        weights, offsets = np.hstack([0 * weights, weights]), np.append(0, offsets)
    return lambda inputs: classes[(inputs @ weights + offsets).argmax(axis=1)]
