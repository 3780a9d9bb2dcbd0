"""The state of the fitted method as arrays, for an agent's file. Work under way is left out."""

from dataclasses import replace

import numpy as np

from ..algorithm.policy import Policy
from ..simulators.paired import MAX_STEPS
from ..simulators.trajectories import Points
from ..spaces.states import KnownStates
from ..support.budget import finish
from ..support.files import Arrays
from ..support.types import Array
from .iteration import FittedIteration
from .labels import Labelled
from .models.protocols import Examples
from .models.value import TimeFeature
from .walks import Positions


def to_arrays(iteration: FittedIteration, policy: Policy) -> dict[str, Array]:
    """A network is saved as its weights, and a scikit-learn model as what it was fitted to."""
    value, walkers, memory = iteration.value, iteration.walkers, iteration.memory
    arrays = iteration.schedule.to_arrays() | {
        "level": np.array([value.level, value.extra_discount]),
        "findings": np.array([iteration.horizon, iteration.is_noisy, walkers.longest_episode]),
        "bias": np.array([iteration.bias]),
    }
    for number, batch in enumerate(memory.batches[-2:]):
        arrays |= finish(memory.examples_of(batch, value)).to_arrays(f"examples/{number}/")
    if iteration.policy_model.is_fitted:
        arrays |= iteration.policy_model.to_arrays("candidate/")
    if policy.fit is not None:
        arrays |= policy.fit.to_arrays("adopted/")
    if value.is_fitted:
        arrays |= value.model.to_arrays("value/")
    if value.clock is not None:
        arrays["clock"] = np.array(value.clock, float)
    if walkers.visited:
        arrays |= _point_arrays("recent", Points.join(walkers.visited))
    if walkers.positions and (own := _point_arrays("walkers", walkers.positions.points)):
        arrays |= own | {"ages": walkers.positions.ages}
    return arrays


def from_arrays(iteration: FittedIteration, policy: Policy, arrays: Arrays) -> None:
    """Take up what `to_arrays` returned, checking it."""
    states, walkers, unfitted = policy.states, iteration.walkers, iteration.policy_model
    iteration.schedule.from_arrays(arrays)
    horizon, is_noisy, walkers.longest_episode = arrays.indices("findings", 2**31, 3).tolist()
    if iteration.settings.horizon is None:
        if not (horizon.bit_count() == 1 and horizon <= MAX_STEPS):
            raise ValueError(f"the horizon is {horizon}")
        iteration.horizon = horizon
    iteration.bias = arrays.take("bias", np.float64, 1).item()
    iteration.is_noisy = bool(is_noisy)
    saved = filter(None, (arrays.under(f"examples/{number}/") for number in range(2)))
    iteration.memory.batches = [
        Labelled(*Examples.from_arrays(one, states.actions)) for one in saved
    ]
    if own := arrays.under("candidate/"):
        iteration.policy_model = unfitted.loaded(own)
    if (own := arrays.under("adopted/")) and (adopted := unfitted.loaded(own)).is_fitted:
        policy.fit = adopted

    level, extra_discount = arrays.take("level", np.float64, 2).tolist()
    if not 0 < extra_discount <= 1:
        raise ValueError(f"the value's extra discount is {extra_discount}")
    value = replace(iteration.value, level=level, extra_discount=extra_discount)
    if own := arrays.under("value/"):
        value = replace(value, model=value.model.loaded(own))
    if "clock" in arrays:
        feature, direction, end = arrays.take("clock", np.float64, 3).tolist()
        value = replace(value, clock=TimeFeature(int(feature), int(direction), end))
    iteration.value = value

    if points := _saved_points(arrays, "recent", states):
        walkers.visited.extend(points.select([row]) for row in range(points.size))
    if points := _saved_points(arrays, "walkers", states):
        walkers.positions = Positions(points, arrays.indices("ages", 2**62, points.size))


def _point_arrays(name: str, points: Points) -> dict[str, Array]:
    """Points can be saved if they are numbers alone, with no snapshots of an env."""
    if points.saved_envs is not None or points.observations.dtype.kind not in "biuf":
        return {}
    masks = {} if points.masks is None else {f"{name}_masks": points.masks}
    return {name: points.observations, **masks}


def _saved_points(arrays: Arrays, name: str, states: KnownStates) -> Points | None:
    if name not in arrays:
        return None
    observations = states.coder.stack([states.coder.key(one) for one in arrays[name]])
    if f"{name}_masks" not in arrays:
        return Points(observations)
    shape = (len(observations), states.actions.mask_size)
    return Points(observations, arrays.take(f"{name}_masks", np.bool_, *shape))
