"""What `onlinepi run` says of a policy's score."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..agent.agent import OnlinePIAgent, view_of
from ..compare.policies import compare_policies
from ..dp.average import average_optimum, evaluate_average
from ..dp.solvers import gap_unit, optimum
from ..evaluation.certificate.report import AgentCertificate, comparison_rows, comparisons_of
from ..evaluation.exact import EvaluatedPolicy
from ..evaluation.reward_log import RewardLog
from ..evaluation.scores import EPISODES, STEP_CAP, actions_everywhere, sampled_score
from ..evaluation.view import AgentView
from ..mdp.base import sparse_form
from ..mdp.display import amount, worded
from ..simulators.paired import standard_error
from ..support.markup import with_margin
from ..support.types import Env
from ..support.wrappers import time_limits
from . import display

_ERROR = "The ± is a standard error."


class ShownScore(NamedTuple):
    """How good a policy is: as JSON fields, as rows of the summary, and as a picture or table."""

    fields: dict[str, Any]
    rows: dict[str, str]
    policy_view: Any
    measure_names: tuple[str, ...] = ()  # The rows that give the means of the env's measures.


def shown_exactly(view: AgentView) -> ShownScore:
    evaluated = view.evaluated()
    mdp = evaluated.mdp
    if view.settings.declared_q_factors.maximises_average:
        return _average_score(evaluated)
    base_value = None
    if not view.settings.update_policy:
        base_value = evaluated.start_value
        player = view.player(applies_rollout=True)
        evaluated = evaluated.with_policy(actions_everywhere(player, mdp.action_mask))
    best = optimum(mdp)
    value = evaluated.start_value
    best_value = sparse_form(mdp).start_value(best.values)
    fields = {"value": value, "optimal_value": best_value} | display.listing(mdp, evaluated.policy)
    shortfall = max(best_value - value, 0.0)
    unit, unit_name = gap_unit(mdp, best.values)
    if not math.isfinite(value):
        gap = "infinite, as the policy may never terminate"
    elif unit > best.error_bound:
        gap = f"{shortfall / unit:.2%} of {unit_name}"
        if not math.isclose(unit, abs(best_value)):
            gap = f"{shortfall:.6g}, or {gap}, which is {unit:.6g}"
    else:
        gap = f"{shortfall:.6g}"
    rows = {
        worded("Value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        worded("Optimal value", mdp.in_costs): amount(best_value, mdp.in_costs),
        "Gap": gap,
    }
    if base_value is not None:
        fields["base_value"] = base_value
        rows = {
            worded("Base policy's value", mdp.in_costs): amount(base_value, mdp.in_costs),
            worded("Rollout's value", mdp.in_costs): rows.pop(worded("Value", mdp.in_costs))
            + ", for the actions shown, which it would apply now",
        } | rows
    columns = {"Value": evaluated.values, "Optimal value": best.values}
    return ShownScore(
        fields, rows, display.model_policy(evaluated.grid, mdp, evaluated.policy, columns)
    )


def _average_score(evaluated: EvaluatedPolicy) -> ShownScore:
    mdp = evaluated.mdp
    learned = evaluate_average(mdp, evaluated.policy)
    best = average_optimum(mdp)
    fields = {"value": learned.gain, "optimal_value": best.gain} | display.listing(
        mdp, learned.policy
    )
    name = "cost" if mdp.in_costs else "reward"
    rows = {
        f"Average {name}": amount(learned.gain, mdp.in_costs),
        "Optimal": amount(best.gain, mdp.in_costs),
    }
    return ShownScore(
        fields,
        rows,
        display.model_policy(evaluated.grid, mdp, learned.policy, {"Bias": learned.bias}),
    )


def shown_from_samples(
    agent: OnlinePIAgent, env: Env, certificate: AgentCertificate, returns: RewardLog
) -> ShownScore:
    view = view_of(agent)
    against_base, long_run = certificate.against_base, certificate.long_run
    keys, controls = view.known_states()
    known = sorted(zip(map(view.coder.label, keys), view.actions.labels(controls), strict=True))
    fields: dict[str, Any] = {
        "optimal_value": None,
        "states": [state for state, _ in known],
        "policy": [action for _, action in known],
        "against_base": None,
        "long_run": None if long_run is None else long_run._asdict(),
    }
    measures = {}
    if against_base is not None:
        value = against_base.value
        error = against_base.value_margin / _quantile(against_base.rollouts)
        measures = _measure_rows(certificate)
        rows = comparison_rows(certificate) | measures
        fields["against_base"] = against_base._asdict()
    elif view.settings.declared_q_factors.maximises_average:
        found = compare_policies(env, {"the agent": agent}, average=True)
        value, margin = found.summary[0]["value"], found.summary[0]["value_margin"]
        error = margin / _quantile(found.runs)
        rows = {"Long-run average": f"{with_margin(value, margin)} a step (95% interval)"}
    else:
        steps = min([STEP_CAP, *time_limits(env)])
        player = view.player(applies_rollout=False)
        value, error, _ = sampled_score(player, env, view.settings.gamma, steps)
        cut = f"each cut off after {steps:,} steps at most"
        rows = {"Value": f"{value:.4g} ± {error:.2g}, over {EPISODES} episodes, {cut}. {_ERROR}"}
    fields |= {"value": value, "value_error": error}
    if not view.settings.update_policy:
        fields["base_value"] = value
        rows = {"Base policy's value": rows["Value"], "Rollout's value": _collected(returns)}
    rows["Optimal value"] = "not known, as the env has no true table"
    table = display.policy_table([], known, len(known), view.titles)
    return ShownScore(fields, rows, table, tuple(measures))


def _collected(returns: RewardLog) -> str:
    """Describe what rollout really earned, since it keeps no policy that could be scored."""
    values = np.array([episode.discounted for episode in returns.episodes])
    if len(values) < 2:
        return "not known, as fewer than two episodes ended. Run more --steps."
    estimate = f"{values.mean():.4g} ± {standard_error(values):.2g}"
    return f"{estimate}, over the {len(values):,} episodes of this run. {_ERROR}"


def _measure_rows(certificate: AgentCertificate) -> dict[str, str]:
    base, own = comparisons_of(certificate)[-1].summary
    return {
        f"Mean {name}": f"{with_margin(mean, own['measure_margins'][name])} a step, against "
        + with_margin(base["measures"][name], base["measure_margins"][name])
        for name, mean in own["measures"].items()
    }


def _quantile(count: int) -> float:
    """Return the standard errors in the half-width of a 95% interval from so many samples."""
    return float(stdtrit(count - 1, 0.975))
