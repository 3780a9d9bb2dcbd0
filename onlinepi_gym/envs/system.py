"""`System`: a problem written as x' = f(x, u, w) on batches, with every result checked."""

import copy
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from ..support.checks import as_array
from ..support.fields import function
from ..support.types import Array, Bools, Floats, Space
from .noise import map_noise
from .system_checks import RowCheck, check_draws


class StepResults(NamedTuple):
    """What `step` gave, with a row for each transition. `measures` is for the info."""

    next_x: Array
    rewards: Floats
    terminated: Bools
    measures: dict[str, Array]


class System:
    """The user's functions. A result that is wrong is refused, with the function's name.

    Attributes
    ----------
    action_sizes
        The size of each part of a `MultiDiscrete` action, or else the number of actions alone.
    """

    def __init__(
        self,
        step: Callable[..., Any],
        noise: Callable[..., Any] | None,
        start: Callable[..., Any],
        allowed: Callable[..., Any] | None,
        observation_space: Space,
        action_space: Space,
    ) -> None:
        self._step = function("step", step)
        self._noise = None if noise is None else function("noise", noise)
        self._start = function("start", start)
        self._allowed = None if allowed is None else function("allowed", allowed)
        self.has_masks = allowed is not None
        if not isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete):
            raise ValueError(f"action_space must be Discrete or MultiDiscrete, not {action_space}.")
        sizes = action_space.n if isinstance(action_space, spaces.Discrete) else action_space.nvec
        self.action_sizes: list[int] = np.ravel(sizes).tolist()
        self._action_space = action_space
        self._offsets = np.cumsum([0, *self.action_sizes[:-1]])
        self._space = observation_space
        self._low, self._high = _bounds(observation_space)
        self._highest_low = self._low.max()
        self._lowest_high = self._high.min()
        self._call_step: Callable[..., Any] = operator.call
        self._call_allowed: Callable[..., Any] = operator.call

    def for_batches(self) -> Self:
        """Return a copy that also checks what can go wrong only on a batch."""
        check_draws("start", self.start)
        check_draws("noise", self._draw)
        other = copy.copy(self)
        other._call_step = RowCheck("step", self._step)  # noqa: SLF001
        other._call_allowed = RowCheck("allowed", self._allowed)  # noqa: SLF001
        return other

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return self._states("start", self._start(rng, count), count)

    def step(self, x: Array, u: Array, rng: np.random.Generator, groups: Any = None) -> StepResults:
        """Step a batch, whose `x` may be overwritten. The rows of one group share their noise.

        `groups` is (each row's group, the number of groups). By default each row is its own.
        """
        w = self._draw(rng, len(x), groups)
        results: StepResults = self._call_step(self._transition, x, u, w)
        return results

    def _transition(self, x: Array, u: Array, w: Any) -> StepResults:
        count = len(x)
        result = self._step(_widened(x), _widened(u), w)
        if not (isinstance(result, tuple | list) and len(result) in (3, 4)):
            found = f"{len(result)} results" if isinstance(result, tuple) else f"{result!r:.200}"
            raise ValueError(
                "step must return (next_x, reward, terminated), and may add a dict of measures, "
                f"but it returned {found}."
            )
        next_x, reward, terminated = result[:3]
        measures = _measures(result[3], count) if len(result) == 4 else {}
        reward = _array("step", "a reward", reward, (count,)).astype(np.float64)
        terminated = _array("step", "terminated", terminated, (count,))
        if terminated.dtype != bool and not np.isin(terminated, (0, 1)).all():
            raise ValueError("step returned a value for terminated that is not true or false.")
        if not np.isfinite(reward).all():
            row = int(np.isfinite(reward).argmin())
            raise ValueError(
                f"step returned the reward {'NaN' if np.isnan(reward[row]) else reward[row]} "
                f"for the action {u[row]}; a reward must be finite."
            )
        next_x = self._states("step", next_x, count)
        return StepResults(next_x, reward, terminated.astype(bool), measures)

    def allowed(
        self, x: Array, terminated: Bools | None = None, may_be_empty: bool = False
    ) -> Bools | None:
        """Return the parts' masks side by side. Where `terminated`, they need allow nothing."""
        if self._allowed is None:
            return None
        masks: Bools = self._call_allowed(self._masks, x)[0]
        if terminated is not None and terminated.any():
            masks[terminated] = True
        # Usually each part's first choice is allowed, and no closer look is needed.
        if not may_be_empty and not masks[:, self._offsets].all():
            has_action = np.logical_or.reduceat(masks, self._offsets, axis=1).all(axis=1)
            if not has_action.all():
                raise ValueError(f"allowed leaves no action at the state {x[has_action.argmin()]}.")
        return masks

    def _masks(self, x: Array) -> tuple[Bools]:
        assert self._allowed is not None
        shape = (len(x), sum(self.action_sizes))
        masks = _array("allowed", "a mask", self._allowed(_widened(x)), shape)
        return (masks.astype(bool, order="C"),)

    def permitted(self, u: Array, masks: Bools | None) -> Array:
        """Return actions in which a forbidden part is replaced by its first allowed choice."""
        if masks is None:
            return u
        starts = np.ravel(self._action_space.start)
        choices = _widened(u).reshape(len(u), -1) - starts.astype(np.int64)
        for part, part_masks in enumerate(np.split(masks, self._offsets[1:], axis=1)):
            is_allowed = part_masks[np.arange(len(u)), choices[:, part]]
            choices[:, part] = np.where(is_allowed, choices[:, part], part_masks.argmax(axis=1))
        return np.asarray(choices + starts, u.dtype).reshape(u.shape)

    def checked_actions(self, actions: Any, count: int) -> Array:
        """Return `count` actions from an agent as a batch."""
        space, given = self._action_space, np.asarray(actions)
        if given.size == count * len(self.action_sizes) and given.dtype.kind in "iuf":
            choices = given.reshape(count, -1) - np.ravel(space.start).astype(np.int64)
            if ((choices >= 0) & (choices < self.action_sizes) & (choices % 1 == 0)).all():
                return given.astype(space.dtype).reshape(count, *(space.shape or ()))
        expected = "The action must be" if count == 1 else f"The actions must be {count}"
        raise ValueError(f"{expected} in {space}, not {actions!r:.200}.")

    def _draw(self, rng: np.random.Generator, count: int, groups: Any = None) -> Any:
        if self._noise is None:
            return None
        group_of_row, n_groups = (None, count) if groups is None else groups

        def by_row(given: Any) -> Array:
            noise = as_array(given)
            if noise.shape[:1] != (n_groups,):
                raise ValueError(
                    f"noise(rng, {n_groups}) returned an array of shape {noise.shape}. Its first "
                    f"axis is the batch, and must have the length {n_groups}."
                )
            if noise.dtype.kind == "f" and np.isnan(noise).any():
                raise ValueError("noise returned NaN.")
            return noise if group_of_row is None else noise.take(group_of_row, axis=0)

        return map_noise(by_row, self._noise(rng, n_groups))

    def _states(self, source: str, given: Any, count: int) -> Array:
        x = _array(source, "states", given, (count, *self._low.shape))
        with np.errstate(invalid="ignore", over="ignore"):
            states = np.ascontiguousarray(x, self._space.dtype)
        is_exact = x.dtype == states.dtype or states.dtype.kind == "f"
        if is_exact and states.min() >= self._highest_low and states.max() <= self._lowest_high:
            return states
        is_inside = (states >= self._low) & (states <= self._high)
        if not is_exact:
            is_inside &= states == x
        if not is_inside.all():
            state = x[is_inside.reshape(count, -1).all(axis=1).argmin()]
            fault = "holds NaN" if np.isnan(state).any() else f"is outside the space {self._space}"
            raise ValueError(f"{source} returned the state {state}, which {fault}.")
        return states


def _widened(batch: Array) -> Array:
    """Return whole numbers as int64, and no float below 32 bits, so that costs do not overflow."""
    if batch.dtype.kind in "iu":
        return batch.astype(np.int64, copy=False)
    return batch.astype(np.float32) if batch.dtype == np.float16 else batch


def _array(source: str, what: str, given: Any, shape: tuple[int, ...]) -> Array:
    """Read a batch. Axes of length 1 may be added or missing, and one number may serve all rows."""
    try:
        array = as_array(given)
    except ValueError, TypeError, RuntimeError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{source} must return {what} as numbers, not {given!r:.200}.")
    if array.shape == shape:
        return array
    if array.ndim == 0 and len(shape) == 1:
        return np.full(shape, array)
    if array.shape[:1] == shape[:1] and _long_axes(array.shape) == _long_axes(shape):
        return array.reshape(shape)
    raise ValueError(
        f"{source} returned {what} of shape {array.shape}, where {shape} is needed. The first "
        f"axis is the batch, here of {shape[0]}."
    )


def _measures(given: Any, count: int) -> dict[str, Array]:
    """Read the fourth result of `step`. A measure is a number for each row, or a vector."""
    if not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
        raise ValueError(
            "The fourth result of step must be a dict of arrays, such as {'shortage': ...}, not "
            f"{given!r:.200}. A SystemEnv does not truncate: wrap it in TimeLimit for that."
        )
    measures = {}
    for name, values in given.items():
        if name == "action_mask":
            raise ValueError("step returned an 'action_mask'. Give the masks as allowed=...")
        row_shape = np.shape(values)[1:2] if np.shape(values)[1:] != (1,) else ()
        measures[name] = _array("step", f"the measure {name!r}", values, (count, *row_shape))
    return measures


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _bounds(space: Space) -> tuple[Array, Array]:
    """Return the least and the largest observation. Both are finite."""
    if isinstance(space, spaces.Box):
        largest = np.finfo(space.dtype).max if space.low.dtype.kind == "f" else None
        if largest is None:
            return space.low, space.high
        return np.asarray(np.maximum(space.low, -largest)), np.asarray(
            np.minimum(space.high, largest)
        )
    if isinstance(space, spaces.Discrete):
        return np.array(space.start), np.array(space.start + space.n - 1)
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, np.int8), np.ones(space.shape, np.int8)
    raise ValueError(
        f"observation_space must be a Box, Discrete, MultiDiscrete or MultiBinary, not {space}. "
        "A batch of states is one array, so put the parts of a state side by side."
    )
