"""Policy iteration: evaluate μ, and switch each state that has a strictly better action."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints
from .evaluation import Evaluation, evaluate_afresh
from .operators import strict_gains


class _OfAPolicy(Protocol):
    @property
    def policy(self) -> Ints: ...


def improve_until_stable[Evaluated: _OfAPolicy](
    current: Evaluated,
    gains_over: Callable[[Evaluated], Floats],
    evaluate_next: Callable[[Ints, Evaluated], Evaluated],
) -> Iterator[Evaluated]:
    """Yield `current`, and the evaluation of each improved policy, under any criterion.

    `gains_over` gives each pair's gain where that is strictly positive, and 0 elsewhere.
    `evaluate_next` is given the improved policy, and the evaluation before it.
    """
    while True:
        yield current
        gains = gains_over(current)
        if not gains.any():
            return
        policy = np.where(gains.any(axis=1), gains.argmax(axis=1), current.policy)
        current = evaluate_next(policy, current)


def policy_iteration(mdp: FiniteMDP, policy: Ints) -> Iterator[Evaluation]:
    """Alternate J = J_μ and T_μ' J = T J, for the discounted or the total reward."""

    def gains_over(found: Evaluation) -> Floats:
        return strict_gains(mdp, found.policy, found.values, found.sizes)

    def evaluate_next(policy: Ints, before: Evaluation) -> Evaluation:
        # Once the iterative solver has been too slow, it is not tried again.
        return evaluate_afresh(mdp, policy, iterate=before.factors is None)

    return improve_until_stable(evaluate_afresh(mdp, policy), gains_over, evaluate_next)
