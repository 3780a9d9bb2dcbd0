"""The exercises whose answer is an algorithm. Each is run on problems that no lesson shows."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from itertools import combinations
from typing import Any

import numpy as np

from ..support.types import Ints
from . import variations as known
from .hints import Hint, Marker, NotAnswered, matches, shape_of
from .variations import CostProblem

# The states, the controls and the discount. No two sizes are equal, so swapped axes fail at once.
_SIZES = ((5, 3, 0.8), (3, 4, 0.5), (7, 2, 0.95), (9, 4, 0.6), (12, 3, 0.7))
_ITERATIONS = 6
_STEPS = 25
_MOST_MISTAKES = 2

Case = tuple[Any, ...]  # A problem, and the algorithm's other arguments. Each use gets a copy.


def _problems() -> list[CostProblem]:
    """Each control leads to few states, so that what comes later matters."""
    rng, problems = np.random.default_rng(0), []
    for n_states, n_controls, alpha in _SIZES:
        transitions = rng.dirichlet(np.full(n_states, 0.15), (n_states, n_controls))
        costs = rng.uniform(0, 4, (n_states, n_controls)) + rng.uniform(0, 6, (n_states, 1))
        problems.append(CostProblem(transitions, costs, alpha))
    return problems


def _with_ties(problem: CostProblem) -> tuple[CostProblem, Ints]:
    """Give each control a twin with a later number, and start with the twins."""
    transitions, costs = (np.concatenate([one, one], axis=1) for one in problem[:2])
    doubled = CostProblem(transitions, costs, problem.alpha)
    return doubled, problem.costs.argmin(axis=1) + problem.costs.shape[1]


class _NextState:
    """Draws the next state. Each copy gives the same states for the same controls."""

    def __init__(self, problem: CostProblem) -> None:
        self._transitions = problem.transitions
        self._rng = np.random.default_rng(0)

    def __call__(self, x: int, u: int) -> int:
        chances = self._transitions[x, u]
        return int(self._rng.choice(len(chances), u + 1, p=chances)[-1])  # So that twins differ.


def _mark(
    answer: Any, cases: Sequence[Case], correct: Callable[..., Any], mistakes: Sequence[str]
) -> Hint:
    """Mistakes are named only if they explain the results of every case."""
    if not callable(answer):
        return "Pass the function itself, without calling it."
    results = []
    for case in cases:
        problem, *others = deepcopy(case)
        try:
            results.append(answer(*problem, *others))
        except Exception as error:
            line = traceback.extract_tb(error.__traceback__)[:2][-1].line
            return (
                f"{_about(problem)}, the line `{line}` raised {type(error).__name__}: {error}. "
                "Check the order of indices and arguments: the state x comes before the control u. "
                "And use none of the notebook's arrays."
            )
    if any(result is ... for result in results):
        raise NotAnswered

    def results_with(made: Sequence[str]) -> Iterator[Any]:
        return (correct(*deepcopy(case), made) for case in cases)

    for count in range(_MOST_MISTAKES + 1):
        for made in combinations(mistakes, count):
            if all(map(_is_close, results, results_with(made), strict=False)):
                return " ".join(made) or None
    compared = zip(cases, results, results_with(()), strict=True)
    case, given, expected = next(one for one in compared if not _is_close(*one[1:]))
    return f"{_about(case[0])}, {_difference(given, expected)}"


def _is_close(given: Any, expected: Any) -> bool:
    return matches(given, expected, 1e-6)


def _about(problem: CostProblem) -> str:
    return "On a problem with {} states and {} controls".format(*problem.costs.shape)


def _difference(given: Any, expected: Any) -> str:
    if given is None:
        return "it returned nothing. Is a return missing?"
    if np.ndim(expected) == 0:
        if shape_of(given) != ():
            return "it should return one control, that for the state x."
        return (
            f"it chose {given}, where rollout chooses {expected}. Evaluate the base policy, and "
            "then compare the Q-factors at x."
        )
    count, length = np.shape(expected)
    if shape_of(given) == (count + 1, length):
        return f"its list has one entry too many. {known.FROM_THE_START}"
    if shape_of(given) != (count, length):
        return f"it should return a list of {count} arrays, each with {length} numbers."
    step = next(i for i in range(count) if not _is_close(given[i], expected[i]))
    state = int(np.abs(np.subtract(given[step], expected[step])).argmax())
    return (
        f"it first goes wrong in array {step + 1} of its list, counted from 1. At state {state} "
        f"that has {given[step][state]:.4g}, and should have {expected[step][state]:.4g}."
    )


def _value_iteration(answer: Any) -> Hint:
    cases = [(problem, _ITERATIONS + i) for i, problem in enumerate(_problems())]
    slips = known.DISCOUNTS_ALL, known.NEGATED, known.FROM_THE_START, known.ONE_ARRAY
    others = known.IN_PLACE, known.WHOLE_NUMBERS
    return _mark(answer, cases, known.value_iteration, [*known.IN_ALL, *slips, *others])


def _rollout(answer: Any) -> Hint:
    cases = [
        (problem, base, x)
        for problem in _problems()
        for base in (problem.costs.argmax(axis=1), problem.costs.argmin(axis=1))
        for x in range(len(base))
    ]
    slips = known.KEEPS_BASE, known.GIVES_Q, known.OPTIMAL, known.DISCOUNTS_ALL
    return _mark(answer, cases, known.rollout, [*known.IN_ALL, *slips])


def _online_policy_iteration(answer: Any) -> Hint:
    starts = [(problem, problem.costs.argmax(axis=1)) for problem in _problems()]
    starts.append(_with_ties(_problems()[0]))
    cases = [
        (problem, policy, x, _NextState(problem), _STEPS)
        for problem, policy in starts
        for x in (0, 2)
    ]
    slips = [known.STALE, known.EVERYWHERE, known.OLD_CONTROL, known.STAYS, known.ON_TIES]
    slips += [known.FROM_THE_START, known.ONE_ARRAY, known.NEVER_SWITCHES, known.APPLIES_LOWEST]
    return _mark(answer, cases, known.online_policy_iteration, [*known.IN_ALL, *slips])


MARKERS: dict[str, Marker] = {
    "1.3": _value_iteration,
    "2.3": _rollout,
    "2.4": _online_policy_iteration,
}
