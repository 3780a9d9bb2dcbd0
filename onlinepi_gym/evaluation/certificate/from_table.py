"""The certificate of an agent that has a trusted table, in which every statement is exact."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...algorithm.loop import Loop
from ...dp.average import average_optimum, evaluate_average, relative_q_factors
from ...dp.certificates import certify
from ...dp.evaluation import evaluate
from ...dp.operators import TIE, policy_system
from ...dp.solvers import gap_unit, optimum
from ...mdp.base import sparse_form
from ...mdp.model import FiniteMDP
from ...support.types import Bools, Floats, Ints
from ...support.wrappers import time_limits
from .report import AgentCertificate, counted, observations, recent_states


class _Gaps(NamedTuple):
    """Each state's gap to the optimum, whether it has a better action, and what a gap is of."""

    gaps: Floats
    is_improvable: Bools
    unit: float
    unit_name: str


def certificate_from_table(loop: Loop, model: FiniteMDP) -> AgentCertificate:
    policy, recent = loop.policy.controls, recent_states(loop)
    is_average = loop.settings.declared_q_factors.maximises_average
    gaps, is_improvable, unit, unit_name = (_average if is_average else _total)(model, policy)
    is_local = not is_improvable[recent].any()
    start_gap = sparse_form(model).start_value(gaps)
    onward = policy_system(model, policy)[0]
    is_stuck = False
    if gaps[recent].any() and not loop.settings.explores:
        distances = dijkstra(onward, indices=_origins(loop, model, recent), min_only=True)
        is_stuck = not np.isfinite(distances[is_improvable]).any()

    visited = counted(len(recent), "recently visited state")
    optimal = counted(int(np.sum(gaps == 0)), "state")
    if start_gap == 0:
        from_start = "is optimal from the start"
    elif np.isfinite(start_gap) and unit > 0:
        from_start = f"loses {start_gap:.3g} from the start, {start_gap / unit:.2%} of {unit_name}"
    else:
        from_start = f"loses {start_gap:.3g} from the start"
    if not is_improvable.any():
        text = "the policy is optimal at every state."
    elif is_stuck:
        text = (
            f"the run is stuck in a local optimum. The policy is locally optimal over the "
            f"{visited} and never leaves them, but it {from_start}. Exploration would free it."
        )
    else:
        text = (
            f"the policy {from_start}. It is optimal from {optimal}, and can be improved at "
            f"{is_improvable.sum():,}."
        )
        if len(recent):
            text += f" It is {'' if is_local else 'not '}locally optimal over the {visited}."
        if start_gap > 0 and loop.settings.explores:
            text += " Let it learn for longer."
    return AgentCertificate(
        states=observations(loop, recent),
        locally_optimal=is_local,
        invariant=bool(np.isin(onward[recent].indices, recent).all()),
        globally_optimal=not is_improvable.any(),
        improvable_states=observations(loop, np.flatnonzero(is_improvable)),
        gap_bound=float(gaps.max()),
        proved=True,
        optimal_states=observations(loop, np.flatnonzero(gaps == 0)),
        stuck=is_stuck,
        start_gap_bound=start_gap,
        _text=f"Proved from the model: {text}",
        # Labels are looked up by observation, which works only if those start at 0.
        _labels=model.state_labels if loop.problem.states.label(0) == 0 else None,
    )


def _total(model: FiniteMDP, policy: Ints) -> _Gaps:
    is_improvable = np.zeros(model.n_states, bool)
    is_improvable[certify(model, policy).improvable_states] = True
    if not is_improvable.any():
        return _Gaps(np.zeros(model.n_states), is_improvable, 0.0, "")
    best = optimum(model)
    gaps = best.values - evaluate(model, policy)
    round_off = best.error_bound + 10 * TIE * np.abs(best.values) / max(1 - model.gamma, 1e-6)
    is_short = (gaps > round_off) | is_improvable
    gaps = np.where(is_short, np.maximum(gaps, 0) + best.error_bound, 0.0)
    return _Gaps(gaps, is_improvable, *gap_unit(model, best.values))


def _average(model: FiniteMDP, policy: Ints) -> _Gaps:
    """The gap is one of average reward, and so is the same from every state."""
    own = evaluate_average(model, policy)
    is_improvable = np.asarray(relative_q_factors(model, own)[1].any(axis=1))
    best = average_optimum(model).gain if is_improvable.any() else own.gain
    gaps = np.full(model.n_states, max(best - own.gain, 0.0))
    return _Gaps(gaps, is_improvable, abs(best), "the best average reward")


def _origins(loop: Loop, model: FiniteMDP, recent: Ints) -> Ints:
    """Return the states from which the run goes on: the start states too, if episodes end."""
    form, members = sparse_form(model), loop.problem.live.members
    if time_limits(members[0]) or form.table.terminated.any():
        return np.union1d(recent, form.starts[0])
    return recent
