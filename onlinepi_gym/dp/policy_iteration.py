"""Policy iteration: evaluate μ, and switch each state that has a strictly better action."""

from collections.abc import Iterator

import numpy as np

from ..mdp.model import FiniteMDP
from ..support.types import Floats, Ints
from .evaluation import Evaluation, evaluate_afresh
from .operators import strict_gains


def policy_iteration(mdp: FiniteMDP, policy: Ints) -> Iterator[Evaluation]:
    """Alternate J = J_μ and T_μ' J = T J, for the discounted or the total reward."""
    found = evaluate_afresh(mdp, policy)
    while True:
        yield found
        gains = strict_gains(mdp, found.policy, found.values, found.sizes)
        if not gains.any():
            return
        # Once the iterative solver has been too slow, it is not tried again.
        found = evaluate_afresh(mdp, improved(found.policy, gains), iterate=found.factors is None)


def improved(policy: Ints, gains: Floats) -> Ints:
    """Switch each state that can gain to its best action. A pair that is no better has gain 0."""
    return np.where(gains.any(axis=1), gains.argmax(axis=1), policy)
