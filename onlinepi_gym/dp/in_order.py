"""Solving with each state after its successors: models without cycles, and those with γ = 1.

One sweep in that order solves a model without cycles, such as any with a fixed horizon. With
cycles, the same sweep is the improvement step of policy iteration, and carries a gain through all
the states before it at once.
"""

from collections.abc import Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.table import Table
from ..support.jit import kernel
from ..support.types import Array, Bools, Floats, Ints
from . import components
from .chains import Chain
from .elimination import TOTALS, evaluate_by_elimination
from .evaluation import evaluate_afresh
from .first_policy import NO_ACTION, finite_policy
from .operators import TIE, BoundedIterate, round_off
from .sweep_kernels import expected_rewards

_MAX_SWEEPS = 4  # Between two evaluations. They cost less than one, and save several.


def backward_sweep(mdp: FiniteMDP) -> BoundedIterate | None:
    """Return the solution, or None if the model has a cycle or a value is not finite."""
    table = sparse_form(mdp).table
    found = components.of_model(table, mdp.n_actions, stop_at_cycle=True)
    if not found.is_acyclic:
        return None
    rewards = _rewards(mdp)
    policy = mdp.action_mask.argmax(axis=1)
    totals = np.empty(mdp.n_states, TOTALS)
    _improve(table, rewards, mdp.gamma, found.order, policy, totals)
    return _bounded(mdp, rewards, policy, totals) if np.isfinite(totals["value"]).all() else None


def shortest_path_iteration(mdp: FiniteMDP) -> Iterator[BoundedIterate]:
    """Improve a policy with finite values, for γ = 1, until no state has a strictly better action.

    There is no contraction to bound the error with, so the bound is infinite until then.
    """
    table, rewards = sparse_form(mdp).table, _rewards(mdp)
    policy = finite_policy(table, rewards, mdp.n_states)
    if (policy == NO_ACTION).any():
        cause = "no policy terminates or reaches states where all further rewards are 0"
        raise _no_answer(mdp, policy == NO_ACTION, cause)
    order = components.of_model(table, mdp.n_actions).order
    first_pairs = np.arange(mdp.n_states) * mdp.n_actions
    can_eliminate = True
    while True:
        totals = None
        if can_eliminate:
            totals = evaluate_by_elimination(table, rewards, first_pairs + policy)
        if totals is None:
            can_eliminate = False
            totals = _evaluate_by_factors(mdp, policy)
        evaluated = BoundedIterate(totals["value"] + 0.0, policy.copy(), np.inf)
        if _improve(table, rewards, 1.0, order, policy, totals) == 0:
            yield _bounded(mdp, rewards, policy, totals)
            return
        yield evaluated
        for _ in range(_MAX_SWEEPS - 1):
            if _improve(table, rewards, 1.0, order, policy, totals) == 0:
                break


def _rewards(mdp: FiniteMDP) -> Floats:
    rewards = np.empty(mdp.action_mask.size)
    expected_rewards(sparse_form(mdp).table, rewards, 0, len(rewards))
    return rewards


def _evaluate_by_factors(mdp: FiniteMDP, policy: Ints) -> Array:
    _, values, sizes, factors, _ = evaluate_afresh(mdp, policy)
    if np.isinf(values).any():
        raise _no_answer(mdp, np.isinf(values), "a policy gains for ever")
    totals = np.empty(mdp.n_states, TOTALS)
    totals["value"] = values
    totals["size"] = sizes
    totals["steps"] = factors.solve((Chain(mdp, policy).classes < 0).astype(float))
    return totals


def _bounded(mdp: FiniteMDP, rewards: Floats, policy: Ints, totals: Array) -> BoundedIterate:
    """Bound the error by the Bellman residual times the longest expected time to termination."""
    values = totals["value"] + 0.0  # −0.0 + 0.0 is 0.0.
    residual = _residual(sparse_form(mdp).table, rewards, mdp.gamma, values)
    steps = float(totals["steps"].max()) if mdp.gamma == 1 else 1 / (1 - mdp.gamma)
    return BoundedIterate(values, policy, (residual + round_off(mdp, values)) * steps)


def _no_answer(mdp: FiniteMDP, states: Bools, cause: str) -> ValueError:
    return ValueError(
        f"With gamma = 1 the problem has no finite answer: from state "
        f"{mdp.state_labels[int(states.argmax())]!r}, {cause}. Use a gamma below 1, "
        "or, if no episode ever ends, the average reward."
    )


@kernel
def _improve(
    table: Table, rewards: Floats, gamma: float, order: Array, policy: Ints, totals: Array
) -> int:
    """Switch each state to a strictly better action, update its totals, and count the switches."""
    n_actions = len(rewards) // len(policy)
    n_switches = 0
    for x in order:
        first_pair, control = x * n_actions, policy[x]
        value, size, steps = _until_it_leaves(
            table, rewards, gamma, x, first_pair + control, totals
        )
        for action in range(n_actions):
            pair = first_pair + action
            if action != control and rewards[pair] > -np.inf:
                rival = _until_it_leaves(table, rewards, gamma, x, pair, totals)
                rival_value, rival_size, _ = rival
                if rival_value - value > TIE * (size + rival_size):
                    value, size, steps = rival
                    policy[x] = action
        if policy[x] != control:
            n_switches += 1
        totals[x].value = value
        totals[x].size = size
        totals[x].steps = steps
    return n_switches


@kernel
def _until_it_leaves(
    table: Table, rewards: Floats, gamma: float, x: int, pair: int, totals: Array
) -> tuple[float, float, float]:
    """Return the totals at x if the pair is repeated for as long as it stays there."""
    value = size = steps = 0.0
    leaving = 0.0
    for k in range(table.offsets[pair], table.offsets[pair + 1]):
        y, probability = table.next_state[k], table.probability[k]
        if table.terminated[k]:
            leaving += probability
        elif y != x:
            leaving += probability
            value += probability * totals[y].value
            size += probability * totals[y].size
            steps += probability * totals[y].steps
    reward = rewards[pair]
    divisor = 1 - gamma + gamma * leaving
    if divisor == 0:
        return (0.0 if reward == 0 else reward * np.inf), 0.0, 0.0
    return (
        (reward + gamma * value) / divisor,
        (abs(reward) + gamma * size) / divisor,
        (1 + gamma * steps) / divisor,
    )


@kernel
def _residual(table: Table, rewards: Floats, gamma: float, values: Floats) -> float:
    """Return the largest difference between T J and J."""
    n_actions = len(rewards) // len(values)
    largest = 0.0
    for x in range(len(values)):
        best = -np.inf
        for pair in range(x * n_actions, (x + 1) * n_actions):
            future = 0.0
            for k in range(table.offsets[pair], table.offsets[pair + 1]):
                if not table.terminated[k]:
                    future += table.probability[k] * values[table.next_state[k]]
            best = max(best, rewards[pair] + gamma * future)
        largest = max(largest, abs(best - values[x]))
    return largest
