"""The three algorithms that students write, in costs: as they should be, and with usual mistakes.

A mistake is named by its hint. Given some, each function does what such a student's does.
"""

from collections.abc import Callable, Collection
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
NEVER_SWITCHES = "Your policy never changes. These are costs, so a better Q-factor is a lower one."
APPLIES_LOWEST = "Apply the policy's own control. Where controls tie, argmin may name another."
WHOLE_NUMBERS = "Your J is an array of integers, which cuts off the decimals. Start from np.zeros."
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

    def q_factors(self, later_costs: Floats, mistakes: Collection[str] = ()) -> Floats:
        wrong = {NO_DISCOUNT: 1, FIXED_DISCOUNT: 0.9, NO_FUTURE: 0}
        alpha = next((wrong[one] for one in mistakes if one in wrong), self.alpha)
        first = self.alpha * self.costs if DISCOUNTS_ALL in mistakes else self.costs
        return first + alpha * self.transitions @ later_costs

    def cost_of(self, policy: Ints, mistakes: Collection[str] = ()) -> Floats:
        states = np.arange(len(policy))
        alpha = 0.9 if FIXED_DISCOUNT in mistakes else self.alpha
        system = np.eye(len(policy)) - alpha * self.transitions[states, policy]
        return np.linalg.solve(system, self.costs[states, policy]).astype(np.float64)


def _best(q: Floats, mistakes: Collection[str]) -> Any:
    return q.argmax(axis=-1) if MAXIMISES in mistakes else q.argmin(axis=-1)


def _listed(sequence: list[Any], mistakes: Collection[str]) -> list[Any]:
    """`sequence` begins with what the algorithm starts from."""
    if FROM_THE_START in mistakes:
        return sequence[:-1]
    return [sequence[-1]] * (len(sequence) - 1) if ONE_ARRAY in mistakes else sequence[1:]


def value_iteration(problem: CostProblem, count: int, mistakes: Collection[str]) -> list[Floats]:
    found = [np.zeros(len(problem.costs))]
    for _ in range(count):
        new = found[-1].copy()
        for x in range(len(new)):
            q = problem.q_factors(new if IN_PLACE in mistakes else found[-1], mistakes)[x]
            cost = q[_best(q, mistakes)]
            new[x] = int(cost) if WHOLE_NUMBERS in mistakes else cost
        found.append(new)
    return _listed([-costs for costs in found] if NEGATED in mistakes else found, mistakes)


def rollout(problem: CostProblem, base: Ints, x: int, mistakes: Collection[str]) -> Any:
    if KEEPS_BASE in mistakes:
        return base[x]
    costs = problem.cost_of(base, mistakes)
    for _ in range(500 if OPTIMAL in mistakes else 0):
        costs = problem.q_factors(costs).min(axis=1)
    q = problem.q_factors(costs, mistakes)[x]
    return q.min() if GIVES_Q in mistakes else _best(q, mistakes)


def online_policy_iteration(
    problem: CostProblem,
    policy: Ints,
    x: int,
    step: Callable[[int, int], int],
    count: int,
    mistakes: Collection[str],
) -> list[Ints]:
    if NEVER_SWITCHES in mistakes:
        return [policy] * count
    found = [policy]
    for _ in range(count):
        old, new = found[-1], found[-1].copy()
        q = problem.q_factors(
            problem.cost_of(policy if STALE in mistakes else old, mistakes), mistakes
        )
        for state in range(len(new)) if EVERYWHERE in mistakes else [x]:
            best = _best(q[state], mistakes)
            if ON_TIES in mistakes or abs(q[state, best] - q[state, old[state]]) > 1e-9:
                new[state] = best
        found.append(new)
        if STAYS not in mistakes:
            control = old[x] if OLD_CONTROL in mistakes else new[x]
            x = step(x, q[x].argmin() if APPLIES_LOWEST in mistakes else control)
    return _listed(found, mistakes)
