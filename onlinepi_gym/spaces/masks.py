"""The three places where an env may say which actions it allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.types import Bools
from ..support.wrappers import layers
from .actions import Actions


def given_mask(
    actions: Actions, observation: Any, info: Mapping[str, Any] | None, method: Any = None
) -> Bools | None:
    """Return the actions that every mask allows, or None if there is no mask.

    The masks are ``observation["action_mask"]``, ``info["action_mask"]``, and what `method`, the
    env's ``action_masks``, returns.
    """
    in_info = None if info is None else info.get("action_mask")
    if in_info is None and method is None and not isinstance(observation, dict):
        return None  # The usual case, on every simulated step.
    given = [in_info, None if method is None else method()]
    if isinstance(observation, dict) and "action_mask" in observation:
        # One of another size is about something else, and is just a part of the observation.
        own = observation["action_mask"]
        if isinstance(own, tuple) or np.size(own) in (actions.n, sum(actions.sizes)):
            given.append(own)
    combined = None
    for one in given:
        if one is not None:
            combined = actions.mask(one) if combined is None else combined & actions.mask(one)
    return combined


def mask_method(env: Any) -> Any:
    """Return the ``action_masks`` method of an env or of one of its wrappers, or None."""
    methods = (getattr(layer, "action_masks", None) for layer in layers(env))
    return next(filter(callable, methods), None)
