"""`solve`: the off-line methods of the paper's section 1, each with a bound on its error."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..mdp.display import MAX_ROWS, amount, left_out, worded
from ..mdp.model import FiniteMDP
from ..support import markup
from ..support.checks import unknown, whole_number
from ..support.types import Floats, Ints
from .evaluation import evaluate_afresh
from .operators import TIE, policy_system, q_factors, require_model, round_off, strict_gains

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

    def __repr__(self) -> str:
        title, *table, more = self._shown()
        return f"{title}\n{markup.text_table(*table)}\n{more}".rstrip()

    def _repr_html_(self) -> str:
        title, *table, more = self._shown()
        return markup.paragraph(title) + markup.table(*table) + markup.paragraph(more)

    def _shown(self) -> tuple[Any, ...]:
        mdp = self._mdp
        title = (
            f"Solution by {self.method.replace('_', ' ')}: {self.iterations:,} iterations, error "
            f"at most {self.error_bound:.1e}{'' if self.converged else ' (not converged)'}"
        )
        rows = [
            (
                mdp.state_labels[x],
                mdp.action_labels[self.policy[x]],
                amount(self.values[x], mdp.in_costs),
            )
            for x in range(min(mdp.n_states, MAX_ROWS))
        ]
        titles = ["State", "Action", worded("Optimal value", mdp.in_costs)]
        return title, titles, rows, 2, left_out(mdp.n_states, "states")


class _Iterate(NamedTuple):
    values: Floats
    policy: Ints
    error_bound: float


def solve(
    mdp: FiniteMDP,
    method: str = "auto",
    tol: float | None = None,
    *,
    max_iterations: int = 1_000_000,
) -> Solution:
    """Find the optimal values and an optimal policy.

    Parameters
    ----------
    mdp
        The model.
    method
        ``"policy_iteration"``, ``"value_iteration"``, ``"modified_policy_iteration"``, or
        ``"auto"``, which chooses by the model's size.
    tol
        The largest absolute error allowed in the values. None is 1e-11 / (1 − γ) of the largest
        value, and lets policy iteration run until its policy is stable.
    max_iterations
        Stop after this many, with `converged` false.
    """
    require_model(mdp)
    if method == "auto":
        method = "policy_iteration" if mdp.n_states <= _AUTO_EXACT else "modified_policy_iteration"
    if method not in _METHODS:
        raise ValueError(unknown("method", method, ["auto", *_METHODS]))
    if tol is not None and not (isinstance(tol, numbers.Real) and tol > 0):
        raise ValueError(f"tol must be a positive number or None, not {tol!r}.")
    max_iterations = whole_number("max_iterations", max_iterations, 1)

    to_the_end = tol is None and method == "policy_iteration"
    for iterations, found in enumerate(_METHODS[method](mdp), start=1):
        relative = 10 * TIE / (1 - mdp.gamma) * float(np.abs(found.values).max())
        converged = bool(found.error_bound <= (relative if tol is None else tol))
        if (converged and not to_the_end) or iterations == max_iterations:
            break
    return Solution(
        found.values, found.policy, converged, found.error_bound, iterations, method, mdp
    )


def gap_unit(mdp: FiniteMDP, optimal_values: Floats) -> tuple[float, str]:
    """Return what a gap from the optimum is a share of, and its name."""
    size, spread = abs(float(mdp.initial @ optimal_values)), float(np.ptp(optimal_values))
    if size > 1e-6 * spread:
        return size, "the optimum"
    if spread > 0:
        return spread, "the range of the optimal values"
    return float(np.abs(mdp._rewards).max()), "the largest reward"


def _policy_iteration(mdp: FiniteMDP) -> Iterator[_Iterate]:
    """Alternate J = J_μ and T_μ' J = T J, until no state has a strictly better action."""
    policy = q_factors(mdp, np.zeros(mdp.n_states)).argmax(axis=1)
    iterate = True
    while True:
        _, values, sizes, factors, _ = evaluate_afresh(mdp, policy, iterate)
        residual = float(np.abs(q_factors(mdp, values).max(axis=1) - values).max())
        yield _Iterate(values, policy, (residual + round_off(mdp, values)) / (1 - mdp.gamma))
        gains = strict_gains(mdp, policy, values, sizes)
        if not gains.any():
            return
        policy = np.where(gains.any(axis=1), gains.argmax(axis=1), policy)
        iterate = factors is None


def _value_iteration(mdp: FiniteMDP, sweeps: int) -> Iterator[_Iterate]:
    """Apply T, and then T_μ of the greedy policy `sweeps` times, until only round-off is left.

    With d = T J − J, the optimum lies between T J + γ / (1 − γ) min d and the same with max d.
    Where episodes end, the end is a state with d = 0, and the values are not shifted.
    """
    values = np.zeros(mdp.n_states)
    ends = bool(mdp._table.terminated.any())
    unit_noise = round_off(mdp, np.ones(1)) / (1 - mdp.gamma)
    while True:
        q = q_factors(mdp, values)
        policy, backed_up = q.argmax(axis=1), q.max(axis=1)
        change = (backed_up - values) * (mdp.gamma / (1 - mdp.gamma))
        high = float(np.abs(change).max() if ends else change.max())
        low = -high if ends else float(change.min())
        estimate = backed_up + (low + high) / 2
        noise = unit_noise * float(max(np.abs(values).max(), np.abs(estimate).max()))
        yield _Iterate(estimate, policy, (high - low) / 2 + noise)
        if high - low <= noise:
            return
        values = backed_up
        if sweeps:
            onward, rewards = policy_system(mdp, policy)
            for _ in range(sweeps):
                values = rewards + onward @ values


_METHODS: dict[str, Callable[[FiniteMDP], Iterator[_Iterate]]] = {
    "policy_iteration": _policy_iteration,
    "value_iteration": partial(_value_iteration, sweeps=0),
    "modified_policy_iteration": partial(_value_iteration, sweeps=20),
}
