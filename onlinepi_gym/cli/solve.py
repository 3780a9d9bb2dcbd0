"""`onlinepi solve`."""

from ..dp.average import solve_average
from ..dp.solvers import solve
from ..envs.making import default_gamma, make_env
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..support.types import Env
from . import display
from .session import Output, keywords


def solve_env(
    output: Output,
    name: str,
    env_args: list[str] | None,
    gamma: float | None,
    method: str,
    tol: float | None,
    average: bool,
) -> None:
    """Solve an env's model, and show the result."""
    with make_env(name, gamma, **keywords(env_args)) as env:
        mdp = FiniteMDP.from_env(env, gamma=default_gamma(env) if gamma is None else gamma)
    if average:
        _show_average_solution(output, name, env, mdp)
        return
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


def _show_average_solution(output: Output, name: str, env: Env, mdp: FiniteMDP) -> None:
    """Solve for the best average reward per step, and show the result."""
    solution = solve_average(mdp)
    result = {"env": name, "gain": solution.gain, "bias": solution.bias.tolist()}
    result |= display.listing(mdp, solution.policy)
    policy = display.model_policy(env, mdp, solution.policy, {"Bias": solution.bias})
    title = "Optimal average cost" if mdp.in_costs else "Optimal average reward"
    rows = {title: amount(solution.gain, mdp.in_costs)}
    output.show(result, display.plain(name), "", policy, "", display.summary(rows))
