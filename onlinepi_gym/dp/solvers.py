"""`solve`: the off-line methods of the paper's section 1, each with a bound on its error."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mdp.base import once_for_each_model, sparse_form
from ..mdp.display import MAX_ROWS, amount, left_out, worded
from ..mdp.model import FiniteMDP
from ..mdp.policy_table import PolicyTable, table_of
from ..mdp.transforms import ordinary
from ..support import markup
from ..support.checks import unknown, whole_number
from ..support.types import Floats, Ints
from .in_order import backward_sweep, shortest_path_iteration
from .operators import (
    TIE,
    BoundedIterate,
    q_factors,
    require_model,
    round_off,
)
from .policy_iteration import policy_iteration
from .sweeps import Goal, Sweeper

_METHODS = (
    "auto",
    "policy_iteration",
    "value_iteration",
    "modified_policy_iteration",
    "gauss_seidel",
)
_AUTO_EXACT = 2_000  # Up to this many states, "auto" is policy iteration.


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` found.

    Attributes
    ----------
    values : ndarray of shape (n_states,)
        The optimal values, as rewards.
    policy : ndarray of shape (n_states,)
        An action for each state. Its own value is within 2 × `error_bound` of the optimum.
    converged : bool
        Whether `error_bound` is within the tolerance.
    error_bound : float
        No entry of `values` is further than this from the true optimum, round-off included.
    iterations : int
    method : str
        The method that was used.
    """

    values: Floats
    policy: Ints
    converged: bool
    error_bound: float
    iterations: int
    method: str
    _mdp: FiniteMDP

    @property
    def costs(self) -> Floats:
        """The paper's J*: the negative of `values`."""
        return 0.0 - self.values

    def policy_table(self) -> PolicyTable:
        """Return each state with its action and value, with labels."""
        return table_of(self._mdp, self.policy, self.values)

    def __repr__(self) -> str:
        table = markup.text_table(self._column_titles(), self._rows(), words=2)
        more = left_out(self._mdp.n_states, "states")
        return f"{self._title()}\n{table}\n{more}".rstrip()

    def _repr_html_(self) -> str:
        table = markup.table(self._column_titles(), self._rows(), words=2)
        more = left_out(self._mdp.n_states, "states")
        return markup.paragraph(self._title()) + table + markup.paragraph(more)

    def _title(self) -> str:
        title = (
            f"Solution by {self.method.replace('_', ' ')}: {self.iterations:,} iterations, error "
            f"at most {self.error_bound:.1e}"
        )
        return title if self.converged else f"{title} (not converged)"

    def _column_titles(self) -> list[str]:
        return ["State", "Action", worded("Optimal value", self._mdp.in_costs)]

    def _rows(self) -> list[tuple[Any, Any, str]]:
        mdp = self._mdp
        return [
            (
                mdp.state_labels[x],
                mdp.action_labels[self.policy[x]],
                amount(self.values[x], mdp.in_costs),
            )
            for x in range(min(mdp.n_states, MAX_ROWS))
        ]


def solve(
    mdp: FiniteMDP,
    method: str = "auto",
    tol: float | None = None,
    *,
    max_iterations: int = 1_000_000,
) -> Solution:
    """Solve a model. The public `solve` documents the arguments."""
    require_model(mdp)
    if method not in _METHODS:
        raise ValueError(unknown("method", method, _METHODS))
    if tol is not None and not (isinstance(tol, numbers.Real) and tol > 0):
        raise ValueError(f"tol must be a positive number or None, not {tol!r}.")
    max_iterations = whole_number("max_iterations", max_iterations, 1)
    model = ordinary(mdp)
    relative_tol = 10 * TIE / (1 - model.gamma) if model.gamma < 1 else 1e-6

    def goal(values: Floats) -> float:
        return relative_tol * float(np.abs(values).max()) if tol is None else tol

    method, iterates = _start(model, method, goal)
    until_stable = tol is None and method == "policy_iteration"
    for iterations, last in enumerate(iterates, start=1):
        converged = bool(last.error_bound <= goal(last.values))
        if (converged and not until_stable) or iterations == max_iterations:
            break
    return Solution(last.values, last.policy, converged, last.error_bound, iterations, method, mdp)


@once_for_each_model
def optimum(mdp: FiniteMDP) -> BoundedIterate:
    """Return the optimal values and policy, which all callers share and none may change."""
    found = solve(mdp)
    return BoundedIterate(found.values, found.policy, found.error_bound)


def require_finite_answer(mdp: FiniteMDP) -> None:
    """Raise if γ = 1 and the optimal values are not finite."""
    if mdp.gamma == 1:
        optimum(mdp)


def gap_unit(mdp: FiniteMDP, optimal_values: Floats) -> tuple[float, str]:
    """Return the divisor that makes a gap from the optimum relative, and its name.

    It is the optimal value of the start, unless that is about 0.
    """
    start_value = abs(float(mdp.initial @ optimal_values))
    spread = float(np.ptp(optimal_values))
    if start_value > 1e-6 * spread:
        return start_value, "the optimum"
    if spread > 0:
        return spread, worded("the range of the optimal values", mdp.in_costs)
    largest = float(np.abs(sparse_form(mdp).rewards).max())
    return largest, f"the largest {'cost' if mdp.in_costs else 'reward'} of one step"


def _start(mdp: FiniteMDP, method: str, goal: Goal) -> tuple[str, Iterator[BoundedIterate]]:
    """Choose the method if it is "auto", and return its name and its iterates."""
    is_large = mdp.n_states > _AUTO_EXACT
    if mdp.gamma == 1 or (method == "auto" and is_large):
        solved = backward_sweep(mdp)
        if solved is not None:  # This is policy iteration, in an order that needs one iteration.
            return "policy_iteration", iter([solved])
    if mdp.gamma == 1:
        return "policy_iteration", shortest_path_iteration(mdp)
    if method == "policy_iteration" or (method == "auto" and not is_large):
        return "policy_iteration", _bounded_policy_iteration(mdp)
    sweeper = Sweeper(mdp)
    if method == "auto":
        method = "modified_policy_iteration" if sweeper.mixes_well() else "gauss_seidel"
    solvers: dict[str, Callable[[Goal], Iterator[BoundedIterate]]] = {
        "value_iteration": sweeper.value_iteration,
        "modified_policy_iteration": sweeper.modified_policy_iteration,
        "gauss_seidel": sweeper.gauss_seidel,
    }
    return method, solvers[method](goal)


def _bounded_policy_iteration(mdp: FiniteMDP) -> Iterator[BoundedIterate]:
    greedy = q_factors(mdp, np.zeros(mdp.n_states)).argmax(axis=1)
    for policy, values, *_ in policy_iteration(mdp, greedy):
        residual = float(np.abs(q_factors(mdp, values).max(axis=1) - values).max())
        yield BoundedIterate(values, policy, (residual + round_off(mdp, values)) / (1 - mdp.gamma))
