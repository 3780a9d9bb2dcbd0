"""`onlinepi solve`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dp.average import solve_average
from ..dp.finite_horizon import backward_induction
from ..dp.solvers import solve
from ..dp.textbook import Iterate, iterates
from ..envs.layout import grid_of
from ..envs.making import make_env, model_from
from ..evaluation.exact import EvaluatedPolicy
from ..mdp.display import amount, left_out, worded
from ..mdp.grid import ARROWS, Grid
from ..mdp.model import FiniteMDP
from ..mdp.policy_table import PolicyTable, table_of
from ..plots.reports import of_a_solution
from ..plots.walkthrough.solving import frames_of_method, frames_of_stages
from ..support import markup
from ..support.types import Ints
from . import display
from .display import first_rows
from .report import write_report
from .session import Output

_MAX_ITERATES = 20
_MAX_COLUMNS = 12


class _Shown(NamedTuple):
    """What is shown of a solution. Its table and its frames are made only if asked for."""

    fields: dict[str, Any]
    rows: dict[str, str]
    policy_view: Any
    table: Callable[[], PolicyTable]
    page_data: Callable[[], dict[str, Any]] | None = None
    policy: Ints | None = None


def solve_env(
    output: Output,
    name: str,
    env_keywords: dict[str, Any],
    gamma: float | None,
    method: str,
    tol: float | None,
    average: bool,
    horizon: int | None,
    trace: bool,
    policy_file: Path | None,
    report: Path | None,
) -> None:
    """Solve an env's model, and show the result."""
    with make_env(name, gamma, **env_keywords) as env:
        mdp = model_from(env, gamma)
    grid = grid_of(env)
    if horizon is not None:
        shown = _finite_horizon(output, mdp, grid, horizon)
    elif average:
        shown = _average(mdp, grid)
    else:
        shown = _solution(output, mdp, grid, method, tol, trace, report is not None)
    heading = display.heading(name, None if average else mdp.gamma)
    summary = display.summary(shown.rows)
    output.show({"env": name} | shown.fields, heading, "", shown.policy_view, "", summary)
    if policy_file is not None:
        shown.table().to_csv(policy_file)
    if report is not None and shown.page_data is not None:
        optimal = None if shown.policy is None else EvaluatedPolicy(mdp, shown.policy, grid)
        write_report(report, str(heading), shown.rows, of_a_solution(shown.page_data, optimal))


def _textbook(method: str) -> str:
    return "policy_iteration" if method == "auto" else method


def _solution(
    output: Output,
    mdp: FiniteMDP,
    grid: Grid | None,
    method: str,
    tol: float | None,
    trace: bool,
    has_report: bool,
) -> _Shown:
    start = output.clock.seconds()
    solution = solve(mdp, method, tol)
    seconds = output.clock.seconds() - start
    if trace:
        for text in _trace(mdp, grid, _textbook(method)):
            print(text, file=sys.stderr if output.as_json else output.file)
    value = float(mdp.initial @ solution.values)
    result = {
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
    }
    if not (trace or has_report):  # Those show the textbook's iterates, whose count is another.
        rows["Method"] = solution.method.replace("_", " ")
        if method not in ("auto", solution.method) and mdp.gamma == 1:
            rows["Method"] += ", as only that can bound its error when γ = 1"
        rows |= {"Iterations": f"{solution.iterations:,}", "Time": f"{seconds:.3f} s"}
    policy = display.model_policy(grid, mdp, solution.policy, {"Optimal value": solution.values})
    page_data = partial(frames_of_method, mdp, grid, _textbook(method), None)
    return _Shown(result, rows, policy, solution.policy_table, page_data, solution.policy)


def _finite_horizon(output: Output, mdp: FiniteMDP, grid: Grid | None, horizon: int) -> _Shown:
    solution = backward_induction(mdp, horizon, None)
    value = float(mdp.initial @ solution.values[0])
    result = {"gamma": mdp.gamma, "horizon": horizon}
    result |= {"value": value, "optimal_value": value}
    if output.as_json:
        result |= display.listing(mdp, solution.policy) | {"values": solution.values.tolist()}
    rows = {
        worded("Optimal value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        "Horizon": f"{horizon:,} steps. The first is shown, and --policy writes all.",
        "Method": "backward induction",
    }
    first = display.model_policy(
        grid, mdp, solution.policy[0], {"Optimal value": solution.values[0]}
    )
    page_data = partial(frames_of_stages, mdp, grid, solution)
    return _Shown(result, rows, first, solution.policy_table, page_data)


def _average(mdp: FiniteMDP, grid: Grid | None) -> _Shown:
    """Solve for the best average reward per step."""
    solution = solve_average(mdp)
    result = {"gain": solution.gain, "bias": solution.bias.tolist()}
    result |= display.listing(mdp, solution.policy)
    policy = display.model_policy(grid, mdp, solution.policy, {"Bias": solution.bias})
    title = "Optimal average cost" if mdp.in_costs else "Optimal average reward"
    rows = {title: amount(solution.gain, mdp.in_costs)}
    return _Shown(result, rows, policy, partial(table_of, mdp, solution.policy, solution.bias))


def _trace(mdp: FiniteMDP, grid: Grid | None, method: str) -> Iterator[str]:
    """Yield the text of each of the first iterates."""
    found = iterates(mdp, method, None)
    before = None
    for number, iterate in enumerate(islice(found, _MAX_ITERATES), start=1):
        heading = f"Iterate {number} of {method.replace('_', ' ')}"
        if before is not None:
            n_changed = np.count_nonzero(before.policy != iterate.policy)
            largest = np.abs(iterate.values - before.values).max()
            heading += f": actions changed {n_changed:,}, largest change of a value {largest:.3g}"
        fits_grid = grid is not None and grid.states.shape[1] <= _MAX_COLUMNS
        body = _on_grid(mdp, grid, iterate) if grid and fits_grid else _as_table(mdp, iterate)
        yield f"{worded(heading, mdp.in_costs)}\n{body}\n"
        before = iterate
    if next(found, None) is not None:
        yield f"The trace stops after {_MAX_ITERATES} iterates. --report shows the later ones.\n"


def _on_grid(mdp: FiniteMDP, grid: Grid, iterate: Iterate) -> str:
    def cell(state: int, mark: str, is_idle: bool) -> str:
        if is_idle and (state < 0 or iterate.values[state] == 0):
            return mark
        symbol = mark if is_idle else ARROWS[grid.moves[iterate.policy[state]]]
        return f"{amount(iterate.values[state], mdp.in_costs, 3)} {symbol}"

    first, *rest = (list(map(cell, *row, strict=False)) for row in zip(*grid[:3], strict=True))
    return markup.text_table(first, rest, words=0)


def _as_table(mdp: FiniteMDP, iterate: Iterate) -> str:
    rows = first_rows(mdp, iterate.policy, [iterate.values])
    table = markup.text_table(["State", "Action", worded("Value", mdp.in_costs)], rows, words=2)
    return f"{table}\n{left_out(mdp.n_states, 'states')}".rstrip()
