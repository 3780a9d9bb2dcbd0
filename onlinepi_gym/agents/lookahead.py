"""Multistep lookahead: the states of the tree ahead of x_k.

Adopting only the first control of a multistep plan can make the policy worse, as the policy does
not hold the plan's later controls. Improving the tree's states, deepest first, puts them there,
and every switch is then an ordinary improvement that keeps Proposition 2.1.
"""

from collections.abc import Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..simulators.base import TRANSITION
from .run import Run

_DRAWS = 2  # For each action, where the next states are found by simulation.


def states_ahead(run: Run, state: int, depth: int, needs_table: bool) -> Iterator[int]:
    """Yield the states 1 to `depth` − 1 steps away under any controls, deepest first."""
    reads_table = run.sampler is None or needs_table
    levels = [[state]]
    while len(levels) < depth and levels[-1] and not run.is_late():
        levels.append((_listed if reads_table else successors)(run, levels[-1]))
    for level in reversed(levels[1:]):
        for ahead in level:
            if run.is_late():
                return
            yield ahead


def successors(run: Run, states: list[int]) -> list[int]:
    """Simulate each action at `states`, and return where that led."""
    pairs = np.array([(x, u) for x in states for u in run.actions(x).tolist()] * _DRAWS)
    batch = np.zeros(len(pairs), TRANSITION)
    batch["state"], batch["action"], batch["chance"] = *pairs.T, run.rng.random(len(pairs))
    assert run.sampler is not None
    run.sampler.sample(batch, len(batch), run.new_seed())
    return list(np.unique(batch["next"][batch["next"] >= 0]).tolist())


def _listed(run: Run, states: list[int]) -> list[int]:
    if run.model is None:
        return []
    table, width = sparse_form(run.model).table, run.model.n_actions
    runs = (slice(table.offsets[x * width], table.offsets[(x + 1) * width]) for x in states)
    return sorted(
        {y for one in runs for y in table.next_state[one][~table.terminated[one]].tolist()}
    )
