"""How good an agent's policy is, for `onlinepi run`: exactly with a table, or else sampled."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..agent.agent import OnlinePIAgent, loop_of
from ..compare.scores import EPISODES, play
from ..compare.tasks import STEP_CAP
from ..dp.average import average_optimum, evaluate_average
from ..dp.evaluation import evaluate
from ..dp.solvers import gap_unit, optimum
from ..evaluation.certificate.report import comparison_rows
from ..evaluation.predicting import allowed_control, applied_control
from ..evaluation.reward_log import RewardLog
from ..mdp.base import sparse_form
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..simulators.paired import PairedValues
from ..spaces.masks import given_mask, mask_method
from ..support.types import Ints
from ..support.wrappers import layers
from . import display


class ShownScore(NamedTuple):
    """How good a policy is: as JSON fields, as rows of the summary, and as a picture or table."""

    fields: dict[str, Any]
    rows: dict[str, str]
    policy_view: Any


def exact_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> ShownScore:
    policy = loop_of(agent).policy.everywhere()
    if loop_of(agent).settings.declared_q_factors.maximises_average:
        return _average_score(agent, mdp)
    model = sparse_form(mdp)
    base_value = None
    if not loop_of(agent).settings.update_policy:
        base_value = model.start_value(evaluate(mdp, policy))
        policy = _applied_by_rollout(agent)
    values = evaluate(mdp, policy)
    best = optimum(mdp)
    value = model.start_value(values)
    best_value = model.start_value(best.values)
    fields = {"value": value, "optimal_value": best_value} | display.listing(mdp, policy)
    shortfall = max(best_value - value, 0.0)
    unit, unit_name = gap_unit(mdp, best.values)
    if not math.isfinite(value):
        gap = "infinite, as the policy may never terminate"
    elif unit > best.error_bound:
        gap = f"{shortfall / unit:.2%} of {unit_name}"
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
    columns = {"Value": values, "Optimal value": best.values}
    return ShownScore(fields, rows, display.model_policy(agent.env, mdp, policy, columns))


def _applied_by_rollout(agent: OnlinePIAgent) -> Ints:
    loop = loop_of(agent)
    observations = loop.context.discrete_observations or ()
    return np.array([applied_control(loop, observation, None) for observation in observations])


def _average_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> ShownScore:
    learned = evaluate_average(mdp, loop_of(agent).policy.everywhere())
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
        fields, rows, display.model_policy(agent.env, mdp, learned.policy, {"Bias": learned.bias})
    )


def sampled_score(
    agent: OnlinePIAgent, against_base: PairedValues | None, returns: RewardLog
) -> ShownScore:
    policy = loop_of(agent).policy
    known = sorted(map(policy.labelled, range(policy.states.count)))
    fields: dict[str, Any] = {
        "optimal_value": None,
        "states": [state for state, _ in known],
        "policy": [action for _, action in known],
        "against_base": None,
    }
    if against_base is None:
        value, error = _played(agent)
        rows = {"Value": f"{value:.4g} ± {error:.2g}, over {EPISODES} episodes{_cut(agent)}"}
    else:
        value = against_base.value
        error = against_base.value_margin / float(stdtrit(against_base.rollouts - 1, 0.975))
        rows = comparison_rows(against_base)
        fields["against_base"] = against_base._asdict()
    fields |= {"value": value, "value_error": error}
    if not loop_of(agent).settings.update_policy:
        fields["base_value"] = value
        rows = {"Base policy's value": rows["Value"], "Rollout's value": _collected(returns)}
    rows["Optimal value"] = "not known, as the env has no true table"
    return ShownScore(
        fields, rows, display.policy_table([], known, len(known), policy.states.coder.part_names())
    )


def _collected(returns: RewardLog) -> str:
    """Describe what rollout really earned, since it keeps no policy that could be scored."""
    values = np.array([episode.discounted for episode in returns.episodes])
    if len(values) < 2:
        return "not known, as fewer than two episodes ended. Run more --steps."
    error = values.std(ddof=1) / math.sqrt(len(values))
    return f"{values.mean():.4g} ± {error:.2g}, over the {len(values):,} episodes of this run"


def _cut(agent: OnlinePIAgent) -> str:
    limits = (getattr(layer, "_max_episode_steps", None) for layer in layers(agent.env))
    return f", each cut off after {min([STEP_CAP, *filter(None, limits)]):,} steps at most"


def _played(agent: OnlinePIAgent) -> tuple[float, float]:
    """Return the policy's mean value over some real episodes, and its standard error."""
    loop = loop_of(agent)
    actions, use_masks = loop.problem.states.actions, loop.settings.use_masks
    method = mask_method(agent.env)

    def choose(observation: Any, info: Any) -> Any:
        mask = given_mask(actions, observation, info, method) if use_masks else None
        return actions.action(allowed_control(loop, observation, mask))

    value, error, _ = play(agent.env, choose, agent.gamma)
    return value, error
