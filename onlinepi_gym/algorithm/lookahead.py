"""Multistep lookahead: the states of the tree ahead of x_k.

Adopting only the first control of a multistep plan can make the policy worse, as the policy does
not hold the plan's later controls. Improving the tree's states, deepest first, puts them there,
and every switch is then an ordinary improvement that keeps Proposition 2.1.
"""

from collections.abc import Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..simulators.sampler import TRANSITION
from .context import Context

_DRAWS = 2  # For each action, where the next states are found by simulation.


def states_ahead(context: Context, state: int, depth: int, from_table: bool) -> Iterator[int]:
    """Yield the states 1 to `depth` − 1 steps away under any controls, deepest first."""
    successors = _listed_successors if from_table or not context.sampler else sampled_successors
    levels = [[state]]
    while len(levels) < depth and levels[-1] and not context.is_late():
        levels.append(successors(context, levels[-1]))
    for level in reversed(levels[1:]):
        for ahead in level:
            if context.is_late():
                return
            yield ahead


def sampled_successors(context: Context, states: list[int]) -> list[int]:
    """Simulate each action at `states`, and return where that led."""
    pairs = [(state, action) for state in states for action in context.actions(state).tolist()]
    batch = np.zeros(_DRAWS * len(pairs), TRANSITION)
    batch["state"], batch["action"] = np.tile(pairs, (_DRAWS, 1)).T
    batch["uniform"] = context.rng.random(len(batch))
    assert context.sampler is not None
    context.sampler.sample(batch, len(batch), context.new_seed())
    return list(np.unique(batch["next"][batch["next"] >= 0]).tolist())


def _listed_successors(context: Context, states: list[int]) -> list[int]:
    if context.model is None:
        return []
    table, n_actions = sparse_form(context.model).table, context.n_actions
    found: set[int] = set()
    for state in states:
        outcomes = slice(table.offsets[state * n_actions], table.offsets[(state + 1) * n_actions])
        found.update(table.next_state[outcomes][~table.terminated[outcomes]].tolist())
    return sorted(found)
