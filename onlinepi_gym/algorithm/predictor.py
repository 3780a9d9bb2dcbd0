"""The one way in which another library's ``predict`` is called."""

import numbers
from typing import Any

from ..spaces.actions import Actions
from ..support.signatures import accepted, parameters


def takes_masks(model: Any) -> bool:
    return hasattr(model, "predict") and "action_masks" in parameters(model.predict)


class Predictor:
    """Calls SB3's `predict`, or one that takes fewer arguments or returns the action alone."""

    def __init__(self, model: Any, actions: Actions) -> None:
        self._predict = model.predict
        self._options = accepted(model.predict, {"deterministic": True})
        self._takes_masks = takes_masks(model)
        self._has_parts = bool(actions.shape)

    def __call__(self, observation: Any, mask: Any) -> Any:
        """Return the action for an observation, or the actions for a batch."""
        masks = {"action_masks": mask} if self._takes_masks else {}
        result = self._predict(observation, **self._options, **masks)
        has_state = isinstance(result, tuple) and len(result) == 2
        if has_state and self._has_parts:  # The pair may be the action itself.
            has_state = not isinstance(result[1], numbers.Integral)
        return result[0] if has_state else result
