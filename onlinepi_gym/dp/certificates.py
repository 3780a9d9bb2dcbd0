"""`certify`: local optimality (Definition 2.1), invariance (Proposition 2.2), global optimality."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..mdp.model import FiniteMDP
from ..mdp.transforms import ordinary
from ..support import markup
from ..support.checks import index_array, number_array
from ..support.types import Bools, Ints
from .evaluation import evaluate_afresh
from .operators import checked_policy, policy_system, q_factors, round_off, strict_gains
from .solvers import optimum

_MAX_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Where a policy is optimal.

    Attributes
    ----------
    states
        The set X that the next two attributes refer to.
    locally_optimal : bool
        Definition 2.1: no state in X has a strictly better action.
    invariant : bool
        The policy never leads out of X, except by ending the episode.
    globally_optimal : bool
        No state at all has a strictly better action.
    improvable_states
        The states, in X or not, that have one.
    gap_bound : float
        No state's value is further than this below its optimal value.
    """

    states: Any
    locally_optimal: bool
    invariant: bool
    globally_optimal: bool
    improvable_states: Any
    gap_bound: float
    _labels: Sequence[Hashable] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        rows = (f"  {name:<24}{markup.printable(value)}" for name, value in self._rows())
        return "\n".join([self._verdict(), *rows])

    def _repr_html_(self) -> str:
        return markup.paragraph(self._verdict()) + markup.table([], self._rows(), 2)

    def _verdict(self) -> str:
        if self.globally_optimal:
            return "The policy is optimal at every state."
        if self.locally_optimal:
            return "The policy is locally optimal over X, but is not optimal."
        return "The policy is not optimal."

    def _rows(self) -> list[tuple[str, str]]:
        def listed(states: Any) -> str:
            shown = (x if self._labels is None else self._labels[x] for x in states[:_MAX_LISTED])
            more = f", … ({len(states):,} in all)" if len(states) > _MAX_LISTED else ""
            return f"{{{', '.join(map(str, shown))}{more}}}"

        return [
            ("X, the states checked", listed(self.states)),
            ("Locally optimal over X", "yes" if self.locally_optimal else "no"),
            ("X is invariant", "yes" if self.invariant else "no"),
            ("Improvable states", listed(self.improvable_states)),
            ("Gap to the optimum", f"at most {self.gap_bound:.3g}"),
        ]


def certify(mdp: FiniteMDP, policy: Any, states: Any = None) -> Certificate:
    """Check a policy against the model.

    Parameters
    ----------
    mdp
        The model.
    policy
        One allowed action for each state.
    states
        The set X, as state numbers or a boolean mask. The default is every state.
    """
    policy = checked_policy(mdp, policy)
    inside = _state_set(states, mdp.n_states)
    improvable, gap_bound = _improvable(ordinary(mdp), policy)
    transitions, _ = policy_system(mdp, policy)
    successors = transitions[inside].indices
    return Certificate(
        states=inside,
        locally_optimal=not improvable[inside].any(),
        invariant=bool(np.isin(successors, inside).all()),
        globally_optimal=not improvable.any(),
        improvable_states=np.flatnonzero(improvable),
        gap_bound=gap_bound,
        _labels=mdp.state_labels,
    )


def _improvable(mdp: FiniteMDP, policy: Ints) -> tuple[Bools, float]:
    """Mark the states with a strictly better action, and bound the gap to the optimum."""
    _, values, sizes, _, _ = evaluate_afresh(mdp, policy)
    with np.errstate(invalid="ignore"):  # With γ = 1, −inf may be subtracted from −inf.
        improvable = strict_gains(mdp, policy, values, sizes).max(axis=1) > 0
    if mdp.gamma < 1:
        residual = float((q_factors(mdp, values).max(axis=1) - values).max())
        return improvable, (max(residual, 0.0) + round_off(mdp, values)) / (1 - mdp.gamma)
    best = optimum(mdp)  # With γ = 1 the residual bounds nothing.
    gaps = best.values - values
    if not improvable.any():  # A policy that never terminates may need several switches at once.
        improvable = (gaps > best.error_bound + 1e-9 * sizes) & (policy != best.policy)
    return improvable, max(float(gaps.max()), 0.0) + best.error_bound


def _state_set(states: Any, n_states: int) -> Ints:
    if states is None:
        return np.arange(n_states)
    given = number_array("states", list(states) if isinstance(states, set | frozenset) else states)
    if given.dtype != bool:
        return np.unique(index_array("states", given, n_states))
    if given.shape != (n_states,):
        raise ValueError(f"The mask states has shape {given.shape}; there are {n_states} states.")
    return np.flatnonzero(given)
