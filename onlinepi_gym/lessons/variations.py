"""The three algorithms that students write, in costs: as they should be, and with usual mistakes.

A mistake is named by its hint. Given that, or None, each function does what such a student's does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Floats, Ints

MAXIMISES = "The sign is wrong: these are costs, so take the lowest Q-factor, and not the highest."
NO_DISCOUNT = "The discount is missing. Multiply the next state's cost by alpha."
DISCOUNTS_ALL = "Only the next state's cost is discounted. The first step's cost g counts in full."
FIXED_DISCOUNT = "Use the alpha that is passed in. It is not 0.9 in every problem."
NO_FUTURE = "You chose by the cost g of one step. A Q-factor adds the next state's cost."
NEGATED = "The sign is wrong. Return costs, and not their negatives."
FROM_THE_START = "The list should leave out what you start from. Its first entry is after one step."
ONE_ARRAY = "All the entries of your list are one array, which you kept changing. Append copies."
IN_PLACE = (
    "You overwrite J while its later states are still to be computed, which is Gauss-Seidel "
    "iteration. Compute all of the new J from the old one."
)
KEEPS_BASE = "That is the base policy's own control. Take the one with the lowest Q-factor."
OPTIMAL = "That is the optimal control. Rollout improves only once, on the base policy's costs."
GIVES_Q = "That is the lowest Q-factor. Return the control that has it."
STALE = (
    "You kept the costs of the first policy, as rollout does. Evaluate the policy at every step."
)
EVERYWHERE = "You improved every state, as classical policy iteration does. Change only state x."
OLD_CONTROL = "You applied the control from before the switch. Switch first, and then step."
STAYS = "The system never moves. Go on from the state that step(x, u) returns."
ON_TIES = (
    "You switched to a control that only ties with the current one. Switch only if its Q-factor is "
    "lower by more than 1e-9."
)
IN_ALL = (MAXIMISES, NO_DISCOUNT, FIXED_DISCOUNT, NO_FUTURE)


class CostProblem(NamedTuple):
    """A problem as the lessons write it: ``P[x, u, y]``, ``g[x, u]`` and the discount."""

    transitions: Floats
    costs: Floats
    alpha: float

    def q_factors(self, later_costs: Floats, mistake: str | None = None) -> Floats:
        alpha = {NO_DISCOUNT: 1, FIXED_DISCOUNT: 0.9, NO_FUTURE: 0}.get(mistake or "", self.alpha)
        first = self.alpha * self.costs if mistake == DISCOUNTS_ALL else self.costs
        return np.asarray(first + alpha * self.transitions @ later_costs, float)

    def cost_of(self, policy: Ints, mistake: str | None = None) -> Floats:
        states = np.arange(len(policy))
        alpha = 0.9 if mistake == FIXED_DISCOUNT else self.alpha
        system = np.eye(len(policy)) - alpha * self.transitions[states, policy]
        return np.linalg.solve(system, self.costs[states, policy])


def _best(q: Floats, mistake: str | None) -> Any:
    return q.argmax(axis=-1) if mistake == MAXIMISES else q.argmin(axis=-1)


def _listed(sequence: list[Any], mistake: str | None) -> list[Any]:
    """`sequence` begins with what the algorithm starts from."""
    if mistake == FROM_THE_START:
        return sequence[:-1]
    return [sequence[-1]] * (len(sequence) - 1) if mistake == ONE_ARRAY else sequence[1:]


def value_iteration(problem: CostProblem, count: int, mistake: str | None) -> list[Floats]:
    found = [np.zeros(len(problem.costs))]
    for _ in range(count):
        new = found[-1].copy()
        for x in range(len(new)):
            q = problem.q_factors(new if mistake == IN_PLACE else found[-1], mistake)[x]
            new[x] = q[_best(q, mistake)]
        found.append(new)
    return _listed([-costs for costs in found] if mistake == NEGATED else found, mistake)


def rollout(problem: CostProblem, base: Ints, x: int, mistake: str | None) -> Any:
    if mistake == KEEPS_BASE:
        return base[x]
    costs = problem.cost_of(base, mistake)
    for _ in range(500 if mistake == OPTIMAL else 0):
        costs = problem.q_factors(costs).min(axis=1)
    q = problem.q_factors(costs, mistake)[x]
    return q.min() if mistake == GIVES_Q else _best(q, mistake)


def online_policy_iteration(
    problem: CostProblem,
    policy: Ints,
    x: int,
    step: Callable[[int, int], int],
    count: int,
    mistake: str | None,
) -> list[Ints]:
    found = [policy]
    for _ in range(count):
        old, new = found[-1], found[-1].copy()
        q = problem.q_factors(
            problem.cost_of(policy if mistake == STALE else old, mistake), mistake
        )
        for state in range(len(new)) if mistake == EVERYWHERE else [x]:
            best = _best(q[state], mistake)
            if mistake == ON_TIES or abs(q[state, best] - q[state, old[state]]) > 1e-9:
                new[state] = best
        found.append(new)
        if mistake != STAYS:
            x = step(x, old[x] if mistake == OLD_CONTROL else new[x])
    return _listed(found, mistake)
