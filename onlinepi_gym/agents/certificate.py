"""What an agent can say about its own policy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..dp.certificates import Certificate, certify
from ..dp.evaluation import evaluate
from ..dp.operators import TIE, policy_system
from ..dp.solvers import solve
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..spaces.observations import DiscreteCoder
from ..support.types import Bools, Ints
from .declarations import declared
from .loop import Loop
from .q_factors.exact import required_model


@dataclass(frozen=True, eq=False, repr=False)
class AgentCertificate(Certificate):
    """A `Certificate` of an agent's policy. States are given as observations.

    The set X, `states`, is those visited in the later half of the run, which stands for the
    paper's states that are repeated infinitely often.

    Attributes
    ----------
    proved : bool
        True if all this is computed from a trusted table. Otherwise it is estimated from the
        agent's Q-factors, and speaks only of the states that it has met.
    optimal_states
        The states from which the policy's value is optimal. An estimate lists those where no
        control looks better.
    stuck : bool
        The run is in a local optimum: no state that it will visit can be improved, it does not
        explore, and the policy is not optimal there (or, by estimate, not known to be).
    """

    proved: bool
    optimal_states: Any
    stuck: bool
    _by_agent: bool = field(default=False, kw_only=True)

    def __str__(self) -> str:
        return self._verdict()

    def _verdict(self) -> str:
        basis = "Proved from the model" if self.proved else "Estimated from samples"
        visited = _count(len(self.states), "recently visited state")
        if self.globally_optimal:
            where = "every state" if self.proved else "every state met"
            return f"{basis}: the policy is optimal at {where}."
        if self.stuck:
            return (
                f"{basis}: the run is stuck in a local optimum. The policy is locally optimal over "
                f"the {visited} and never leaves them, but it is not "
                f"{'' if self.proved else 'known to be '}optimal. Exploration would free it."
            )
        verb = "is optimal from" if self.proved else "has no better action at"
        text = (
            f"{basis}: the policy {verb} {_count(len(self.optimal_states), 'state')}, and can be "
            f"improved at {len(self.improvable_states):,}."
        )
        if len(self.states):
            verb = "is" if self.locally_optimal else "is not"
            text += f" It {verb} locally optimal over the {visited}."
        return f"{text} All this is agent by agent, not globally." if self._by_agent else text


def certificate(loop: Loop) -> AgentCertificate:
    """Certify from the table if one is trusted, and otherwise from the estimates."""
    model, states = loop.problem.model, loop.problem.states
    visits = loop.problem.last_visits.items()
    recent = np.array(sorted(x for x, step in visits if step >= loop.policy.step // 2), np.int64)
    is_average = loop.settings.declared_q_factors.maximises_average
    if model is None or is_average:
        found = _from_q_factors(loop, recent)
    else:
        found = _proved(model, loop.policy.controls, recent)
    if is_average:  # No policy's average reward is higher by more than the largest advantage.
        shortest = sparse_form(required_model(loop.context)).table.duration.min(initial=1.0)
        found["gap_bound"] *= (1 - loop.context.gamma) / shortest
        if not found["globally_optimal"]:
            found["optimal_states"] = np.zeros(0, np.int64)
    if declared(loop.settings.improvement).works_by_agent:  # Joint changes were never compared.
        found |= {"globally_optimal": False, "gap_bound": np.inf, "stuck": False, "_by_agent": True}
    for name in ("states", "improvable_states", "optimal_states"):
        labels = [states.label(state) for state in found[name].tolist()]
        found[name] = np.array(labels, int) if isinstance(states.coder, DiscreteCoder) else labels
    if model is not None and states.label(0) != 0:  # Observations are then no positions in a list.
        found["_labels"] = None
    found["stuck"] = bool(found["stuck"] and len(recent) and not loop.settings.explores)
    return AgentCertificate(**found, proved=model is not None)


def _proved(model: FiniteMDP, policy: Ints, recent: Ints) -> dict[str, Any]:
    plain = certify(model, policy, recent)
    optimal: Bools = np.ones(model.n_states, bool)
    stuck = False
    if not plain.globally_optimal:
        best, values = solve(model), evaluate(model, policy)
        slack = best.error_bound + 10 * TIE * np.abs(best.values) / max(1 - model.gamma, 1e-6)
        optimal = values >= best.values - slack
        optimal[plain.improvable_states] = False
    if not optimal[recent].all():
        ahead = dijkstra(policy_system(model, policy)[0], indices=recent, min_only=True)
        stuck = not np.isfinite(ahead[plain.improvable_states]).any()
    return vars(plain) | {"optimal_states": np.flatnonzero(optimal), "stuck": stuck}


def _from_q_factors(loop: Loop, recent: Ints) -> dict[str, Any]:
    context, count = loop.context, loop.context.n_states
    gains, tried = np.zeros(count), np.zeros(count)
    for state in range(count):
        estimate = loop.estimator.read(state, loop.compared_actions(state))
        gains[state] = estimate.gains.max()
        tried[state] = np.mean(~np.isnan(estimate.values))
    settled = (tried == 1) & (gains == 0)
    met = np.ones(count, bool)
    if loop.problem.states.is_listed and context.sampler is not None:  # Some may be unreachable.
        met = (tried > 0) | [context.can_simulate(state) for state in range(count)]
    is_local = bool(settled[recent].all())
    is_global = bool(met.any() and settled[met].all())
    newest = max(loop.problem.first_visits.values(), default=0)
    is_closed = len(recent) > 0 and newest <= loop.policy.step // 2
    is_bounded = met.any() and (tried[met] == 1).all()
    return {
        "states": recent,
        "locally_optimal": is_local,
        "invariant": is_closed,
        "globally_optimal": is_global,
        "improvable_states": np.flatnonzero(gains),
        "gap_bound": float(gains.max()) / (1 - context.gamma) if is_bounded else np.inf,
        "optimal_states": np.flatnonzero(settled),
        "stuck": is_local and is_closed and not is_global and context.sampler is not None,
    }


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
