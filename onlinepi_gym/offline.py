"""`solve`, `iterates`, `evaluate` and `solve_finite_horizon`, for a model, an env or an id.

The methods themselves are in `dp`, and work on models alone.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from .dp import evaluation, solvers, textbook
from .dp.finite_horizon import FiniteHorizonSolution, backward_induction
from .dp.solvers import Solution
from .dp.textbook import Iterate
from .envs.making import make_env, model_from
from .evaluation.exact import fixed_on_a_table
from .mdp.model import FiniteMDP
from .mdp.toy_text import table_objection
from .mdp.transforms import under_random_policy
from .support.checks import number_array
from .support.types import Env, Floats


def solve(
    mdp: FiniteMDP | Env | str,
    method: str = "auto",
    tol: float | None = None,
    *,
    max_iterations: int = 1_000_000,
    gamma: float | None = None,
) -> Solution:
    """Find the optimal values and an optimal policy.

    Parameters
    ----------
    mdp
        The model; or an env that has a table, its id, or a model file.
    method
        ``"policy_iteration"``, ``"value_iteration"``, ``"modified_policy_iteration"``,
        ``"gauss_seidel"``, or ``"auto"``, which chooses by the model's size and shape. With γ = 1
        it is always policy iteration, as only that can bound its error. For speed, the
        iterative methods shift their values or order their states, so a run that is stopped
        early does not give the textbook's values. `iterates` does.
    tol
        The largest absolute error allowed in the values. None is 1e-11 / (1 − γ) of the largest
        value, and lets policy iteration run until its policy is stable.
    max_iterations
        Stop after this many, with `converged` false.
    gamma
        The discount. None is the model's own, or else 0.99.
    """
    return solvers.solve(model_from(mdp, gamma), method, tol, max_iterations=max_iterations)


def iterates(
    mdp: FiniteMDP | Env | str,
    method: str,
    start: Any = None,
    *,
    policy: Any = None,
    gamma: float | None = None,
) -> Iterator[Iterate]:
    """Yield the iterates of a classical method, as a calculation by hand would give them.

    They end when the policy is stable, in policy iteration, and otherwise when the values have
    settled to round-off. `solve` is much quicker, and bounds its error.

    Parameters
    ----------
    mdp
        As in `solve`.
    method
        ``"value_iteration"``, whose first iterate is T J₀; ``"policy_iteration"``, whose first is
        the values of μ⁰; ``"gauss_seidel"``, which updates the states in place, in the order of
        their numbers; ``"modified_policy_iteration"``, which applies each greedy policy 5 times;
        or ``"policy_evaluation"``, whose first is T_μ J₀.
    start
        For policy iteration μ⁰, as an array of actions. The default is the first allowed action,
        or with γ = 1, if that may never end, a policy that does. For the other methods J₀, as
        rewards. The default is 0.
    policy
        For policy evaluation μ, in any form that `evaluate` takes. So it may be random.
    gamma
        As in `solve`.
    """
    if policy is None:
        model = model_from(mdp, gamma)
        if method != "policy_evaluation":
            solvers.require_finite_answer(model)
        return textbook.iterates(model, method, start)
    if method != "policy_evaluation":
        raise ValueError(
            f"policy is for 'policy_evaluation', and the method is {method!r}. Policy iteration "
            "takes its first policy as start."
        )
    return textbook.evaluation_iterates(*_read_policy(mdp, policy, gamma), start)


def solve_finite_horizon(
    mdp: FiniteMDP | Env | str,
    horizon: int,
    terminal_values: Any = None,
    *,
    gamma: float | None = None,
) -> FiniteHorizonSolution:
    """Find the optimal values and actions at each time, by backward induction.

    Parameters
    ----------
    mdp
        As in `solve`.
    horizon
        The number of steps.
    terminal_values
        What each state is worth after the last step, unless the episode has ended by then. It is
        an array, or a dict by state number or label in which a missing state is worth 0. They are
        costs if the model is in costs. A reward of −inf, or a cost of inf, bars a state.
    gamma
        As in `solve`. Use 1 for the total reward.
    """
    return backward_induction(model_from(mdp, gamma), horizon, terminal_values)


def evaluate(mdp: FiniteMDP | Env | str, policy: Any, *, gamma: float | None = None) -> Floats:
    """Return the exact value of `policy` from each state, as rewards: the paper's −J_μ.

    With γ = 1 the value is −inf where the policy may lose for ever, and inf where it may gain.
    For an env with no table, `compare_policies` gives estimates.

    Parameters
    ----------
    mdp
        As in `solve`.
    policy
        An array with an allowed action for each state, or a matrix of probabilities by (state,
        action). Or a function of the observation, or an object with SB3's ``predict``: where those
        name a forbidden action, the first allowed one runs, as in `FiniteMDPEnv`. They are asked
        several times at each state, and refused if they draw among actions of different worth.
    gamma
        As in `solve`.
    """
    _, followed, actions = _read_policy(mdp, policy, gamma)
    return evaluation.evaluate(followed, actions)


def _read_policy(
    mdp: FiniteMDP | Env | str, policy: Any, gamma: float | None
) -> tuple[FiniteMDP, FiniteMDP, Any]:
    """Return the model, the model in which the policy is an action for each state, and those."""
    if isinstance(mdp, str | Path):
        with make_env(str(mdp), gamma) as made:
            return _read_policy(made, policy, gamma)
    if isinstance(mdp, gym.Env) and (objection := table_objection(mdp)):
        raise ValueError(
            f"Exact values need a table, and the env's model cannot be read: {objection}. "
            "compare_policies(env, {'name': policy}) estimates a policy's value on any env."
        )
    model = model_from(mdp, gamma)
    if callable(policy) or hasattr(policy, "predict"):
        env = mdp if isinstance(mdp, gym.Env) else None
        return model, model, fixed_on_a_table(policy, model, env, "The policy").policy
    if not isinstance(policy, Mapping) and number_array("The policy", policy).ndim == 2:
        mixed = under_random_policy(model, number_array("The policy", policy))
        return model, mixed, np.zeros(model.n_states, np.int64)
    return model, model, policy
