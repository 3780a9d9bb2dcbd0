"""`onlinepi solve`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..dp.average import solve_average
from ..dp.finite_horizon import backward_induction
from ..dp.solvers import solve
from ..envs.making import make_env, model_from
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..mdp.policy_table import PolicyTable, table_of
from ..support.types import Env
from . import display
from .session import Output

Tabulate = Callable[[], PolicyTable]  # A table is made only if it is asked for.


def solve_env(
    output: Output,
    name: str,
    env_keywords: dict[str, Any],
    gamma: float | None,
    method: str,
    tol: float | None,
    average: bool,
    horizon: int | None,
    policy_file: Path | None,
) -> None:
    """Solve an env's model, and show the result."""
    with make_env(name, gamma, **env_keywords) as env:
        mdp = model_from(env, gamma)
    if horizon is not None:
        table = _show_finite_horizon(output, name, env, mdp, horizon)
    elif average:
        table = _show_average_solution(output, name, env, mdp)
    else:
        table = _show_solution(output, name, env, mdp, method, tol)
    if policy_file is not None:
        table().to_csv(policy_file)


def _show_solution(
    output: Output, name: str, env: Env, mdp: FiniteMDP, method: str, tol: float | None
) -> Tabulate:
    start = output.clock()
    solution = solve(mdp, method, tol)
    seconds = output.clock() - start
    value = float(mdp.initial @ solution.values)
    result = {
        "env": name,
        "gamma": mdp.gamma,
        "value": value,
        "optimal_value": value,
        "method": solution.method,
        "iterations": solution.iterations,
        "converged": solution.converged,
        "error_bound": solution.error_bound,
        "seconds": seconds,
    }
    if output.as_json:
        result |= display.listing(mdp, solution.policy) | {"values": solution.values.tolist()}
    error_bound = f"{solution.error_bound:.1e}"
    if not solution.converged:
        error_bound += " (not converged)"
    rows = {
        worded("Optimal value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        "Error bound": error_bound,
        "Method": solution.method.replace("_", " "),
        "Iterations": f"{solution.iterations:,}",
        "Time": f"{seconds:.3f} s",
    }
    policy = display.model_policy(env, mdp, solution.policy, {"Optimal value": solution.values})
    output.show(result, display.heading(name, mdp.gamma), "", policy, "", display.summary(rows))
    return solution.policy_table


def _show_finite_horizon(
    output: Output, name: str, env: Env, mdp: FiniteMDP, horizon: int
) -> Tabulate:
    solution = backward_induction(mdp, horizon, None)
    value = float(mdp.initial @ solution.values[0])
    result = {"env": name, "gamma": mdp.gamma, "horizon": horizon}
    result |= {"value": value, "optimal_value": value}
    if output.as_json:
        result |= display.listing(mdp, solution.policy) | {"values": solution.values.tolist()}
    rows = {
        worded("Optimal value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        "Horizon": f"{horizon:,} steps. The first is shown, and --policy writes all.",
        "Method": "backward induction",
    }
    first = display.model_policy(
        env, mdp, solution.policy[0], {"Optimal value": solution.values[0]}
    )
    output.show(result, display.heading(name, mdp.gamma), "", first, "", display.summary(rows))
    return solution.policy_table


def _show_average_solution(output: Output, name: str, env: Env, mdp: FiniteMDP) -> Tabulate:
    """Solve for the best average reward per step, and show the result."""
    solution = solve_average(mdp)
    result = {"env": name, "gain": solution.gain, "bias": solution.bias.tolist()}
    result |= display.listing(mdp, solution.policy)
    policy = display.model_policy(env, mdp, solution.policy, {"Bias": solution.bias})
    title = "Optimal average cost" if mdp.in_costs else "Optimal average reward"
    rows = {title: amount(solution.gain, mdp.in_costs)}
    output.show(result, display.plain(name), "", policy, "", display.summary(rows))
    return partial(table_of, mdp, solution.policy, solution.bias)
