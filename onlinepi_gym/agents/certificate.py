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
from .core import Core
from .improvement import agent_by_agent
from .q_factors.average import Average
from .q_factors.base import table_of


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


def certificate(core: Core) -> AgentCertificate:
    """Certify from the table if one is trusted, and otherwise from the estimates."""
    recent = np.flatnonzero(core.visited_at > core.loop.steps // 2)
    model = core.run.model
    is_average = isinstance(core.settings.q_factors, Average)
    found = (
        _from_q_factors(core, recent)
        if model is None or is_average
        else _proved(core, model, recent)
    )
    if is_average:  # The gain is within the largest advantage of the best gain.
        shortest = sparse_form(table_of(core.run)).table.duration.min(initial=1.0)
        found["gap_bound"] *= (1 - core.run.gamma) / shortest
        found["optimal_states"] = found["optimal_states"][
            : None if found["globally_optimal"] else 0
        ]
    if core.settings.improvement is agent_by_agent:  # Joint changes were never compared.
        found |= {"globally_optimal": False, "gap_bound": np.inf, "stuck": False, "_by_agent": True}
    states = core.states
    for name in ("states", "improvable_states", "optimal_states"):
        labels = [states.label(state) for state in found[name].tolist()]
        found[name] = np.array(labels, int) if isinstance(states.coder, DiscreteCoder) else labels
    if model is not None and states.label(0) != 0:  # Observations are then no positions in a list.
        found["_labels"] = None
    found["stuck"] = bool(found["stuck"] and len(recent) and not core.loop.explores)
    return AgentCertificate(**found, proved=model is not None)


def _proved(core: Core, model: FiniteMDP, recent: Ints) -> dict[str, Any]:
    policy = core.states.policy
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


def _from_q_factors(core: Core, recent: Ints) -> dict[str, Any]:
    run, count = core.run, core.states.count
    gains, tried = np.zeros(count), np.zeros(count)
    for state in range(count):
        estimate = run.estimator.recall(state, core.compared(state))
        gains[state], tried[state] = estimate.gains.max(), np.mean(~np.isnan(estimate.values))
    settled = (tried == 1) & (gains == 0)
    met = np.ones(count, bool)
    if core.states.n_listed and run.sampler is not None:  # A table listed states that may not be.
        met = (tried > 0) | [run.sampler.can_start(state) for state in range(count)]
    is_local, is_global = bool(settled[recent].all()), bool(met.any() and settled[met].all())
    is_closed = bool(len(recent) and core.met_at.max() <= core.loop.steps // 2 + 1)
    is_bounded = met.any() and (tried[met] == 1).all()
    return {
        "states": recent,
        "locally_optimal": is_local,
        "invariant": is_closed,
        "globally_optimal": is_global,
        "improvable_states": np.flatnonzero(gains),
        "gap_bound": float(gains.max()) / (1 - run.gamma) if is_bounded else np.inf,
        "optimal_states": np.flatnonzero(settled),
        "stuck": is_local and is_closed and not is_global and run.sampler is not None,
    }


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
