"""The exercises whose answer is a number, an array, a model or a short rule."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent
from ..dp.operators import q_factors
from ..envs.making import model_from
from ..mdp.model import FiniteMDP
from ..offline import evaluate, iterates, solve
from .hints import Hint, Marker, hint_for, matches

_ONE_NUMBER = "Give one number."


def _q_factors(answer: Any) -> Hint:
    mdp = model_from("OnlinePI/TwoState-v0", None)
    values = evaluate(mdp, [0, 1])
    costs = -q_factors(mdp, values)
    mistakes = {
        "The sign is wrong. Use g, which holds the costs.": -costs,
        "The rows must be the states, and the columns the controls.": costs.T,
        "The discount alpha is missing.": -q_factors(mdp, values / mdp.gamma),
        "The cost g of the first step is missing.": costs + q_factors(mdp, np.zeros(2)),
    }
    form = "Give a 2 by 2 array, by state and control."
    return hint_for(answer, costs, 0.011, mistakes, form, "P @ J sums over the next state.")


def _applications(answer: Any) -> Hint:
    mdp = model_from("OnlinePI/TwoState-v0", None)
    optimal = solve(mdp).values
    errors = [np.abs(one.values - optimal).max() for one in iterates(mdp, "value_iteration")]
    count = next(n for n, error in enumerate(errors, start=1) if error <= 0.01)
    mistakes = {
        "That is one too few. The first iterate is already one application.": count - 1,
        "That is one too many. The costs of 0 are not an application.": count + 1,
        "Those are all the iterates. Stop at the first that is near enough.": len(errors),
    }
    otherwise = (
        "Compare each iterate's costs with the optimal ones, and not with the iterate before. Take "
        "the larger of the two absolute errors."
    )
    return hint_for(answer, count, 0, mistakes, _ONE_NUMBER, otherwise)


def _rollout_policy(answer: Any) -> Hint:
    mdp = model_from("OnlinePI/Inventory-v0", None)
    rewards = q_factors(mdp, evaluate(mdp, [0] * mdp.n_states))
    mistakes = {
        "The sign is wrong. q_values gives rewards, so negate them first.": rewards.argmin(axis=1),
        "That is the base policy, which rollout improves on.": [0] * mdp.n_states,
        "That is the optimal policy. Use the Q-factors of the base policy.": solve(mdp).policy,
    }
    form = "Give a list of 13 orders, one for each stock from 0 to 12."
    otherwise = "At each stock, give the order whose cost is lowest, and not that cost."
    return hint_for(answer, rewards.argmax(axis=1), 0, mistakes, form, otherwise)


def _paid(answer: Any, mean_cost: Callable[[OnlinePIAgent], float]) -> Hint:
    options: Any = {"q_factors": "exact", "exploration": None, "seed": 0}
    costs = np.array(
        [
            mean_cost(OnlinePIAgent("OnlinePI/Inventory-v0", update_policy=keeps, **options))
            for keeps in (False, True)
        ]
    )
    mistakes = {
        "The sign is wrong. mean_cost already returns a cost.": -costs,
        "Put rollout's cost first.": costs[::-1],
        "Both agents keep their switches. Rollout needs update_policy=False.": costs[[1, 1]],
    }
    otherwise = "Build each agent anew, with **EXACT, and leave mean_cost's steps as they are."
    return hint_for(answer, costs, 0.1, mistakes, "Give two costs, rollout's first.", otherwise)


def _threshold(answer: Any) -> Hint:
    mdp = model_from("OnlinePI/Counterexample-v0", None)
    trapped, alpha = -evaluate(mdp, [0, 0, 0])[0], mdp.gamma
    mistakes = {
        "Compare with J(1), and discount the cost of state 3 by one step.": trapped * (1 - alpha),
        "That is J(3), the cost of staying for ever. Give the cost of one step.": trapped / alpha,
        "That is J(1). Which cost of staying makes Q(1, cross) equal to it?": trapped,
    }
    otherwise = "Write Q(1, cross) in terms of the cost of staying, and set it equal to J(1)."
    return hint_for(answer, trapped * (1 - alpha) / alpha, 0.005, mistakes, _ONE_NUMBER, otherwise)


def _sweep(answer: Any) -> Hint:
    if not callable(answer):
        return "Give a function of (context, state)."
    for n_states, visited in (12, 0), (5, 2):
        given = [x for x in answer(SimpleNamespace(n_states=n_states), visited) if x != visited]
        rising = [x for x in range(n_states) if x != visited]
        if given == rising:
            return "Those are the right states, in the wrong order. Start with the last."
        if given != rising[::-1]:
            return f"With context.n_states = {n_states}, the states are {n_states - 1} down to 0."
    return None


def _harmful_share(answer: Any, agent: OnlinePIAgent) -> Hint:
    mdp = model_from(agent.env, agent.gamma)
    policy = np.zeros(mdp.n_states, int)
    values = [evaluate(mdp, policy)]
    for switch in agent.history:
        policy[switch.state] = switch.new_action
        values.append(evaluate(mdp, policy))
    changes = np.diff(values, axis=0)
    is_harmful = changes.min(axis=1) < -1e-9
    mistakes = {
        "That is their number. Divide it by the number of switches.": is_harmful.sum(),
        "Those are the switches that did no harm.": 1 - is_harmful.mean(),
        "Those raised a value. Look for one that fell.": np.mean(changes.max(axis=1) > 1e-9),
    }
    otherwise = (
        "Give a share from 0 to 1. Compare the values after each switch with those just before it, "
        "and count a fall only if it is more than round-off, such as 1e-9."
    )
    return hint_for(answer, is_harmful.mean(), 0.01, mistakes, _ONE_NUMBER, otherwise)


def _rollouts(answer: Any) -> Hint:
    mdp = model_from("FrozenLake-v1", None)
    second, best = np.sort(q_factors(mdp, solve(mdp).values)[0])[-2:]
    count = (0.3 / (best - second)) ** 2
    mistakes = {
        "That is the square root of the number.": count**0.5,
        "That is for the difference of two means. The question is about one.": 2 * count,
    }
    otherwise = "The standard error of a mean of n rollouts is 0.3 / sqrt(n)."
    return hint_for(answer, count, 0.1 * count, mistakes, _ONE_NUMBER, otherwise)


def _free_oven(answer: Any, bakery: FiniteMDP) -> Hint:
    if not isinstance(answer, FiniteMDP):
        return "Give a model, from FiniteMDP.from_function."
    transitions, rewards = bakery.to_arrays()
    given_transitions, given_rewards = answer.to_arrays()
    if answer.gamma != bakery.gamma or not matches(given_transitions, transitions, 1e-9):
        return "Keep the bakery's gamma, start, actions and next states. Only a reward changes."
    refund = np.where(np.arange(bakery.n_actions) > 0, 3, 0)
    mistakes = {
        "The oven is still paid for.": rewards,
        "The sign is wrong: the oven is now paid for twice.": rewards - refund,
        "A day with no baking paid nothing for the oven, so it gets nothing back.": rewards + 3,
    }
    otherwise = "Only the oven's charge of 3 should be gone."
    return hint_for(given_rewards, rewards + refund, 1e-9, mistakes, otherwise, otherwise)


def _shares(answer: Any, comparison: Any) -> Hint:
    names = [row["agent"] for row in comparison.summary]
    if not isinstance(answer, Mapping) or set(answer) != set(names):
        return f"Give a dict whose keys are {names}."
    shares = np.array([row["value"] / row["optimal_value"] for row in comparison.summary])
    mistakes = {
        "Give shares from 0 to 1, and not percentages.": 100 * shares,
        "The division is upside down.": 1 / shares,
    }
    otherwise = "Divide each row's 'value' by its 'optimal_value'."
    return hint_for([answer[name] for name in names], shares, 0.006, mistakes, otherwise, otherwise)


def _capped(answer: Any) -> Hint:
    form = "Give a function from a batch of states to one order for each. Sum with axis=-1."
    if not callable(answer):
        return form
    states = np.random.default_rng(0).integers(13, size=(200, 4))
    shortfall = 29 - states.sum(axis=1)
    try:
        given = answer(states.copy())
    except ValueError as error:
        if "truth value" not in str(error):
            raise
        return "Python's min, max and if take one number. For a batch, use np.clip."
    if matches(given, np.clip(shortfall + 1, 0, 6)):  # Copies from version 0.1 ask for this rule.
        return None
    mistakes = {
        "An order cannot be negative.": np.minimum(shortfall, 5),
        "The cap of 5 is missing.": np.clip(shortfall, 0, 12),
        "Count the outstanding orders too.": np.clip(29 - states[:, 0], 0, 5),
    }
    otherwise = "Order 29 less the sum of the state's numbers, but at least 0 and at most 5."
    return hint_for(given, np.clip(shortfall, 0, 5), 0, mistakes, form, otherwise)


def _gain(
    answer: Any, daily_profit: Callable[[Any], float], agent: OnlinePIAgent, heuristic: Any
) -> Hint:
    own = daily_profit(lambda states: agent.predict(states)[0])
    gain = own - daily_profit(heuristic)
    mistakes = {
        "The sign is wrong. Subtract base-stock's profit from the agent's.": -gain,
        "That is the agent's whole profit. Subtract base-stock's.": own,
    }
    otherwise = (
        "Call daily_profit on each of the two policies, with its other arguments as they are."
    )
    return hint_for(answer, gain, 0.011, mistakes, _ONE_NUMBER, otherwise)


MARKERS: dict[str, Marker] = {
    "1.1": _q_factors,
    "1.2": _applications,
    "2.1": _rollout_policy,
    "2.2": _paid,
    "3.1": _threshold,
    "3.2": _sweep,
    "4.1": _harmful_share,
    "4.2": _rollouts,
    "5.1": _free_oven,
    "5.2": _shares,
    "6.1": _capped,
    "6.2": _gain,
}
