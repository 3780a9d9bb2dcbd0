"""Turning states into training examples, by a race of each part of the action."""

from typing import NamedTuple

import numpy as np

from ...simulators.sampler import Sampler
from ...simulators.trajectories import Points
from ...support.timer import Timer
from ...support.types import Array, Floats, Ints
from .racing import Race, run_race


class Labelled(NamedTuple):
    """The Q-factors at some states.

    Attributes
    ----------
    q
        In the layout of a mask, with a last axis for the two rounds. NaN where it was not tried.
    references
        For each place in a mask: the place of the choice that it was compared with.
    pairs
        The policy's action, and its closest rival. They are equal if it has none.
    ends, end_weights, end_cells
        If the race keeps them: the observations at which rollouts were cut. The value at each,
        times its weight, is a term of one cell of the flattened `q`.
    """

    q: Floats
    references: Ints
    pairs: Ints
    ends: Array
    end_weights: Floats
    end_cells: Ints
    calls: int

    @classmethod
    def join(cls, many: list["Labelled"]) -> "Labelled":
        offsets = np.cumsum([0, *(one.q.size for one in many)])
        shifted = (
            one._replace(end_cells=one.end_cells + offset)[:-1]
            for one, offset in zip(many, offsets, strict=False)
        )
        arrays = map(np.concatenate, zip(*shifted, strict=True))
        return cls._make([*arrays, sum(one.calls for one in many)])


def label(sampler: Sampler, timer: Timer, race: Race, points: Points, seed: int) -> Labelled:
    """Race each part of the action in turn, with the earlier parts as just improved.

    An action that is not split has one part.
    """
    actions, rng = sampler.states.actions, np.random.default_rng(seed)
    rows = np.arange(points.size)
    controls = race.policy.choose(points.observations, points.masks)
    choices = actions.split(controls)
    q = np.empty((points.size, actions.mask_size, 2))
    references = np.repeat(choices + actions.offsets, actions.part_sizes, axis=1)
    pairs = np.column_stack([controls, controls])
    probed_parts = rng.integers(len(actions.part_sizes), size=points.size)
    ends = [(points.observations[:0], np.zeros(0), np.zeros(0, np.int64))]
    calls = 0
    for part, (offset, size) in enumerate(zip(actions.offsets, actions.part_sizes, strict=True)):
        options = (choices[:, part, None] + np.arange(size)) % size  # The current one is first.
        changes = actions.strides[part] * (options - options[:, :1])
        places = offset + options
        is_allowed = np.ones(options.shape, bool)
        if points.masks is not None:
            is_allowed = points.masks[rows[:, None], places]
        candidates = actions.join(choices)[:, None] + changes
        result = run_race(sampler, timer, race, points, candidates, is_allowed, rng)
        q[rows[:, None], places] = result.by_round
        for one in result.ends:
            cells = (one.states, places[one.states, one.candidates], one.rounds)
            ends.append((one.observations, one.weights, np.ravel_multi_index(cells, q.shape)))
        finalists = np.where(result.is_finalist, result.advantages, -np.inf)
        choices[:, part] = options[rows, finalists.argmax(axis=1)]
        rivals = np.where(finalists == 0, -np.inf, finalists).argmax(axis=1)
        pairs[:, 1] += np.where(probed_parts == part, changes[rows, rivals], 0)
        calls += result.calls
    joined = map(np.concatenate, zip(*ends, strict=True))
    return Labelled._make([q, references, pairs, *joined, calls])
