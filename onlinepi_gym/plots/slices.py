"""A slice through a large space of states: one or two parts vary, and the others are held."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..evaluation.view import AgentView
from ..spaces.observations import bounds_of
from ..support.types import Array, Floats, Ints

_SAMPLE = 1_000  # States at which the parts are tried.
_TRIED_PARTS = 64
_TRIED_STATES = 40  # At which the others might be held. Each is tried on so many cells:
_TRIED_CELLS = 100
_DULL = 1 / 3  # The typical state gives way if its slice shows under this share of what one can.
_ALWAYS_WHOLE = 25  # A part with at most so many values shows them all,
_MOST_CELLS = 200  # and with up to so many if that is asked for.
_FLOAT_CELLS = 60
_OUTLIERS = 0.002  # An axis may leave out this share of the visits at each end,
_PADDING = 0.15  # and is then widened by this share of its length.


class Slice(NamedTuple):
    """The policy on a grid, which has an axis for each part that varies.

    Attributes
    ----------
    parts, values
        The positions of those parts, and the values that each takes.
    held
        The value of each other part that is ever seen to change, or that was fixed.
    actions, base_actions
        The number of the action in each cell, or −1 if none is allowed. The base policy's are None
        unless they were asked for.
    visits
        How often the policy comes to each cell, at any values of the other parts.
    """

    parts: list[int]
    values: list[list[Any]]
    held: dict[int, float]
    actions: Ints
    base_actions: Ints | None
    visits: Floats


def take_slice(
    view: AgentView,
    reached: Array,
    fixed: Mapping[int, Any],
    is_whole: bool,
    with_base: bool,
    parts: list[int] | None = None,
) -> Slice:
    """Vary some parts: over the states `reached` by the policy, or wholly.

    By default they are those that matter most, among those not `fixed`.
    """
    if len(reached) == 0:
        raise ValueError("The agent has met no state yet, so there is no policy to draw.")
    visited = view.coder.numbers(reached)
    sample = visited[np.random.default_rng(0).integers(len(visited), size=_SAMPLE)]
    parts = parts or [part for part in range(visited.shape[1]) if part not in fixed]
    if len(parts) > 2:
        parts = _most_telling(view, sample, parts)
    bounds = np.repeat([[-np.inf], [np.inf]], visited.shape[1], axis=1)
    if view.observation_space is not None:
        bounds = bounds_of(view.observation_space)
    others = [part for part in range(visited.shape[1]) if part not in parts]
    typical = _typical(sample, others)
    for part, value in fixed.items():
        low, high = bounds[:, part]
        is_inside = isinstance(value, numbers.Real) and low <= value <= high
        typical[part] = value if is_inside else typical[part]
        stored = view.coder.numbers(view.coder.from_numbers(typical[None]))
        if not (is_inside and math.isclose(stored[0, part], value, rel_tol=1e-3)):
            raise ValueError(f"A fixed part that is from {low:g} to {high:g} cannot be {value!r}.")
    values = [_axis(visited[:, part], bounds[:, part], is_whole) for part in parts]

    shape = tuple(map(len, values))
    grid = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(math.prod(shape), -1)
    if set(others) - set(fixed):
        rivals = sample[:_TRIED_STATES].copy()
        rivals[:, list(fixed)] = typical[list(fixed)]
        typical = _one_that_shows_something(view, [typical, *rivals], parts, grid, with_base)
    observations = _observations(view, typical, parts, grid)
    actions = view.choices(observations, of_base=False).reshape(shape)
    base_actions = view.choices(observations, of_base=True).reshape(shape) if with_base else None
    visits, _ = np.histogramdd(visited[:, parts], list(map(_edges, values)))
    changing = {*np.flatnonzero(np.ptp(visited, axis=0)).tolist(), *fixed}
    held = {part: typical.item(part) for part in sorted(changing - set(parts))}
    return Slice(parts, [one.tolist() for one in values], held, actions, base_actions, visits)


def action_parts(view: AgentView, chosen: Ints) -> Floats:
    """Return each part of the env's action along the first axis, with NaN where there is none."""
    flat = view.actions.flat(np.maximum(chosen, 0)).reshape(*chosen.shape, -1)
    return np.moveaxis(np.where(chosen[..., None] < 0, np.nan, flat), -1, 0)


def _observations(view: AgentView, state: Floats, parts: list[int], grid: Floats) -> Array:
    """Return copies of a state, with some parts set to each row of `grid`."""
    cells = np.tile(state, (len(grid), 1))
    cells[:, parts] = grid
    return view.coder.from_numbers(cells)


def _one_that_shows_something(
    view: AgentView, states: list[Floats], parts: list[int], grid: Floats, with_base: bool
) -> Floats:
    """Return the first of some states whose slice is not dull.

    Many policies do nothing at a typical state. A slice shows the more, the more of its cells
    differ from the commonest action or, `with_base`, from the base policy's.
    """
    tried = np.random.default_rng(0).permutation(grid)[:_TRIED_CELLS]
    shown = []
    for state in states:
        observations = _observations(view, state, parts, tried)
        own = view.choices(observations, of_base=False)
        distinct, counts = np.unique(own, return_counts=True)
        usual = view.choices(observations, of_base=True) if with_base else distinct[counts.argmax()]
        shown.append(np.count_nonzero(own != usual))
    return next(
        one for one, count in zip(states, shown, strict=True) if count >= _DULL * max(shown)
    )


def _most_telling(view: AgentView, sample: Floats, parts: list[int]) -> list[int]:
    """Return the two parts which, shuffled among the states, change the action most."""

    def actions_at(states: Floats) -> Floats:
        return action_parts(view, view.choices(view.coder.from_numbers(states), of_base=False))

    by_variety = sorted(parts, key=lambda part: -len(np.unique(sample[:, part])))
    before, changes = actions_at(sample), {}
    for part in by_variety[:_TRIED_PARTS]:
        shuffled = sample.copy()
        shuffled[:, part] = np.roll(sample[:, part], 1)
        changes[part] = np.nansum(np.abs(actions_at(shuffled) - before))
    return sorted(sorted(changes, key=changes.__getitem__, reverse=True)[:2])


def _typical(sample: Floats, parts: list[int]) -> Floats:
    """Return the state nearest to the medians of some parts, which may be no state themselves."""
    own = sample[:, parts]
    spreads = np.where(np.ptp(own, axis=0) > 0, own.std(axis=0), 1)
    distances = (np.abs(own - np.median(own, axis=0)) / spreads).sum(axis=1)
    return np.array(sample[distances.argmin()])


def _axis(visited: Floats, bounds: Floats, is_whole: bool) -> Floats | Ints:
    """Return evenly spaced values of a part. They are whole numbers if the visited ones all are."""
    are_integers = bool((visited % 1 == 0).all())
    low, high = bounds
    if not (are_integers and high - low < (_MOST_CELLS if is_whole else _ALWAYS_WHOLE)):
        first, last = np.quantile(visited, [_OUTLIERS, 1 - _OUTLIERS])
        padding = _PADDING * (last - first)
        if are_integers or padding == 0:
            padding = max(padding, 2)
        low, high = max(low, first - padding), min(high, last + padding)
    if not are_integers:
        return np.unique(np.linspace(low, high, _FLOAT_CELLS))
    return np.arange(math.ceil(low), math.floor(high) + 1, int(high - low) // _MOST_CELLS + 1)


def _edges(values: Floats | Ints) -> Floats:
    step = values[1] - values[0] if len(values) > 1 else 1
    return np.asarray(np.r_[values, values[-1] + step] - step / 2, float)
