"""Marks the exercises of the lessons. It is here so that a notebook does not show the answers."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .agent.agent import OnlinePIAgent
from .dp.operators import q_factors
from .envs.making import model_from
from .offline import evaluate, iterates, solve
from .support.checks import unknown

__all__ = ["check"]

_Test = Callable[..., Any]
_EXERCISES: dict[str, tuple[_Test, str]] = {}


def check(exercise: str, answer: Any, *objects: Any) -> None:
    """Print whether an answer is right. `objects` are those of the lesson that it is about."""
    if exercise not in _EXERCISES:
        raise ValueError(unknown("exercise", exercise, _EXERCISES))
    if answer is ...:
        print("Not answered yet.")
        return
    is_right, hint = _EXERCISES[exercise]
    try:
        print("Correct." if is_right(answer, *objects) else f"Not quite. {hint}")
    except Exception as error:  # An answer of the wrong kind may fail in any way.
        print(f"Not quite. {hint} Using the answer gave {type(error).__name__}: {error}")


def _exercise(name: str, hint: str) -> Callable[[_Test], _Test]:
    def register(is_right: _Test) -> _Test:
        _EXERCISES[name] = is_right, hint
        return is_right

    return register


def _matches(answer: Any, expected: Any, tolerance: float = 0.0) -> bool:
    """Compare numbers or arrays, whose shapes must be the same."""
    given = np.asarray(answer, float)
    return given.shape == np.shape(expected) and np.allclose(given, expected, 0, tolerance)


@_exercise("1.1", "Give a 2 by 2 array, by state and control. P @ J sums over the next state.")
def _q_factors(answer: Any) -> bool:
    mdp = model_from("OnlinePI/TwoState-v0", None)
    return _matches(answer, -q_factors(mdp, evaluate(mdp, [0, 1])), 0.011)


@_exercise("1.2", "Give a whole number. The first iterate counts as one application.")
def _applications(answer: Any) -> bool:
    mdp = model_from("OnlinePI/TwoState-v0", None)
    optimal = solve(mdp).values
    errors = (np.abs(one.values - optimal).max() for one in iterates(mdp, "value_iteration"))
    return _matches(answer, next(n for n, error in enumerate(errors, start=1) if error <= 0.01))


@_exercise("2.1", "Give the order with the lowest Q-factor at each stock from 0 to 12.")
def _rollout_policy(answer: Any) -> bool:
    mdp = model_from("OnlinePI/Inventory-v0", None)
    return _matches(answer, q_factors(mdp, evaluate(mdp, [0] * mdp.n_states)).argmax(axis=1))


@_exercise("2.2", "Give two positive costs, rollout's first, each of a new agent with **EXACT.")
def _paid(answer: Any, mean_cost: Callable[[OnlinePIAgent], float]) -> bool:
    options: Any = {"q_factors": "exact", "exploration": None, "seed": 0}
    agents = (
        OnlinePIAgent("OnlinePI/Inventory-v0", update_policy=keeps_switches, **options)
        for keeps_switches in (False, True)
    )
    return _matches(answer, [mean_cost(agent) for agent in agents], 0.1)


@_exercise("3.1", "Write Q(1, cross) in terms of the cost of staying, and set it equal to J(1).")
def _threshold(answer: Any) -> bool:
    mdp = model_from("OnlinePI/Counterexample-v0", None)
    trapped_cost = -evaluate(mdp, [0, 0, 0])[0]
    return _matches(answer, trapped_cost * (1 - mdp.gamma) / mdp.gamma, 0.01)


@_exercise("3.2", "It takes (context, state), and returns every state's number, the largest first.")
def _sweep(answer: Any) -> bool:
    for n_states, visited in (12, 0), (5, 2):
        context = SimpleNamespace(n_states=n_states)
        given = [state for state in answer(context, visited) if state != visited]
        if given != [state for state in reversed(range(n_states)) if state != visited]:
            return False
    return True


@_exercise("4.1", "Give a number from 0 to 1. Compare the values after each switch with before.")
def _harmful_share(answer: Any, agent: OnlinePIAgent) -> bool:
    mdp = model_from(agent.env, agent.gamma)
    policy = np.zeros(mdp.n_states, int)
    values = [evaluate(mdp, policy)]
    for switch in agent.history:
        policy[switch.state] = switch.new_action
        values.append(evaluate(mdp, policy))
    return _matches(answer, np.mean(np.diff(values, axis=0).min(axis=1) < -1e-9), 0.01)


@_exercise("4.2", "The standard error of a mean of n rollouts is 0.3 / sqrt(n).")
def _rollouts(answer: Any) -> bool:
    mdp = model_from("FrozenLake-v1", None)
    second, best = np.sort(q_factors(mdp, solve(mdp).values)[0])[-2:]
    expected = (0.3 / (best - second)) ** 2
    return _matches(answer, expected, 0.1 * expected)


@_exercise("5.1", "Give a model in which only the oven's charge is gone.")
def _free_oven(answer: Any, bakery: Any) -> bool:
    transitions, rewards = bakery.to_arrays()
    rewards[:, 1:] += 3
    given_transitions, given_rewards = answer.to_arrays()
    is_the_same = answer.gamma == bakery.gamma and _matches(given_transitions, transitions, 1e-9)
    return is_the_same and _matches(given_rewards, rewards, 1e-9)


@_exercise("5.2", "Give a dict by agent name. Divide each row's 'value' by its 'optimal_value'.")
def _shares(answer: Any, comparison: Any) -> bool:
    shares = {row["agent"]: row["value"] / row["optimal_value"] for row in comparison.summary}
    if answer.keys() != shares.keys():
        return False
    return _matches([answer[name] for name in shares], list(shares.values()), 0.006)


@_exercise("6.1", "Give a function from a batch of states to an order for each, from 0 to 6.")
def _capped(answer: Any) -> bool:
    states = np.random.default_rng(0).integers(13, size=(200, 4))
    return _matches(answer(states.copy()), np.clip(30 - states.sum(axis=1), 0, 6))


@_exercise("6.2", "Give one number: the agent's daily_profit minus the heuristic's.")
def _gain(answer: Any, daily_profit: _Test, agent: OnlinePIAgent, heuristic: _Test) -> bool:
    gain = daily_profit(lambda states: agent.predict(states)[0]) - daily_profit(heuristic)
    return _matches(answer, gain, 0.011)
