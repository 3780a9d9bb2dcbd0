"""An iterate that the user has computed: values, Q-factors, or an `Iterate`."""

from typing import Any

import numpy as np

from ...dp.operators import TIE, checked_policy, q_factors
from ...dp.textbook import Iterate
from ...mdp.model import FiniteMDP
from ...mdp.transforms import ordinary
from ...support.checks import number_array
from ...support.types import Floats, Ints


def greedy(q: Floats) -> Ints:
    """Return the first of each state's best actions, so that round-off does not make it flicker."""
    return np.asarray(np.isclose(q, q.max(axis=1, keepdims=True), rtol=TIE, atol=0).argmax(axis=1))


def read_iterate(mdp: FiniteMDP, given: Any, name: str) -> Iterate:
    """Return a copy, with what is missing filled in. `name` is for the messages."""
    if isinstance(given, Iterate):
        values = _checked(mdp, given.values, name, [(mdp.n_states,)])
        q = _checked(mdp, given.q_factors, name, [mdp.action_mask.shape])
        return Iterate(values, checked_policy(mdp, given.policy).copy(), q)
    numbers = _checked(mdp, given, name, [(mdp.n_states,), mdp.action_mask.shape])
    if numbers.ndim == 2:
        return Iterate(numbers.max(axis=1), greedy(numbers), numbers)
    q = q_factors(ordinary(mdp), numbers)
    return Iterate(numbers, greedy(q), q)


def _checked(mdp: FiniteMDP, given: Any, name: str, shapes: list[tuple[int, ...]]) -> Floats:
    numbers = np.array(number_array(name, given), float)
    if numbers.shape not in shapes:
        raise ValueError(
            f"{name} has the shape {numbers.shape}. For this model, each of the frames is a vector "
            f"of {mdp.n_states} values, Q-factors of the shape {mdp.action_mask.shape}, or an "
            "Iterate."
        )
    is_allowed = mdp.action_mask if numbers.ndim == 2 else np.ones(mdp.n_states, bool)
    if len(faults := np.argwhere(is_allowed & ~np.isfinite(numbers))) > 0:
        where = ", action ".join(map(str, faults[0]))
        raise ValueError(f"{name} has {numbers[tuple(faults[0])]} at state {where}.")
    return np.where(is_allowed, numbers, -np.inf)
