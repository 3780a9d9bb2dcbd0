"""`onlinepi run`."""

import math
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from scipy.special import stdtrit

from ..agents.agent import OnlinePIAgent, loop_of
from ..agents.certificate.report import comparison_rows
from ..agents.paired import PairedValues
from ..agents.policy import Fit
from ..agents.policy_view import allowed_control
from ..compare.entrants import online_pi_options
from ..compare.scores import EPISODES, play
from ..dp.average import evaluate_average, solve_average
from ..dp.evaluation import evaluate
from ..dp.solvers import gap_unit, solve
from ..envs.making import make_env, true_model
from ..envs.system_env import SystemEnv
from ..mdp.base import sparse_form
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..plots.run_report import write_report
from ..spaces.masks import given_mask, mask_method
from . import display
from .session import Output, keywords

_BASE_POLICY_HINT = (
    'This env has a base policy of its own, which an agent file takes with base_policy = "env".'
)
_TRACED_STEPS, _FITTING_STEPS, _STEPS = 20, 1_000, 10_000


class Score(NamedTuple):
    """How good a policy is: as JSON fields, as rows of the summary, and as a picture or table."""

    fields: dict[str, Any]
    rows: dict[str, str]
    policy_view: Any


def run_agent(
    output: Output,
    name: str,
    env_args: list[str] | None,
    agent_name: str,
    overrides: dict[str, Any],
    steps: int | None,
    *,
    trace: bool,
    save: Path | None,
    report: Path | None,
) -> None:
    """Train an agent on an env, and show the result."""
    options: dict[str, Any] = {"seed": 0} | online_pi_options(agent_name, name)
    options |= {key: value for key, value in overrides.items() if value is not None}
    with make_env(name, options.get("gamma"), **keywords(env_args)) as env:
        if "base_policy" not in options and hasattr(env.unwrapped, "base_policy"):
            if isinstance(env.unwrapped, SystemEnv):
                options["base_policy"] = "env"
            else:
                warnings.warn(_BASE_POLICY_HINT, stacklevel=1)
        agent = OnlinePIAgent(env, **options)
        fits_policy = loop_of(agent).settings.declared_q_factors.fits_policy
        if steps is None:
            steps = _FITTING_STEPS if fits_policy else _STEPS
            steps = _TRACED_STEPS if trace else steps
        start = output.clock()
        try:
            if trace:
                _learn_with_trace(agent, steps, sys.stderr if output.as_json else output.file)
            else:
                agent.learn(steps, progress_bar=not output.as_json)
        finally:  # What was learned before Ctrl-C is worth keeping too.
            seconds = output.clock() - start
            if save is not None and agent.num_timesteps:
                agent.save(save)
        certificate = agent.certificate()
        mdp = None if loop_of(agent).problem.distrust else true_model(env, agent.gamma)
        score = (
            _sampled_score(agent, certificate.against_base)
            if mdp is None
            else _exact_score(agent, mdp)
        )
    result = {
        "env": name,
        "gamma": agent.gamma,
        "seed": options["seed"],
        "switches": agent.n_switches,
        "real_steps": agent.num_timesteps,
        "simulator_calls": agent.simulator_calls,
        "seconds": seconds,
        "certificate": str(certificate),
    }
    changes = {"Switches": f"{agent.n_switches:,}"}
    if fits_policy:
        result["fits"] = [_fit_fields(fit) for fit in agent.fits]
        n_adopted = sum(fit.is_adopted for fit in agent.fits)
        changes = {"Fits adopted": f"{n_adopted} of {len(agent.fits)}"}
    rows = (
        score.rows
        | changes
        | {
            "Real steps": f"{agent.num_timesteps:,}",
            "Simulator calls": f"{agent.simulator_calls:,}",
            "Time": f"{seconds:.2f} s",
        }
    )
    heading = display.heading(name, agent.gamma)
    shown = [heading, "", score.policy_view, "", display.summary(rows), "", str(certificate)]
    output.show(result | score.fields, *shown)
    if report is not None:
        write_report(report, agent, str(heading), rows)


def _fit_fields(fit: Fit) -> dict[str, Any]:
    against_base = None if fit.against_base is None else fit.against_base._asdict()
    return fit._asdict() | {"against_base": against_base}


def _learn_with_trace(agent: OnlinePIAgent, steps: int, file: TextIO) -> None:
    def show(*_: Any) -> None:
        print(trace, end="\n\n", file=file)
        trace.clear()

    with agent.trace() as trace:
        agent.learn(steps, callback=show)


def _exact_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> Score:
    policy = loop_of(agent).policy.everywhere()
    if loop_of(agent).settings.declared_q_factors.maximises_average:
        return _average_score(agent, mdp)
    values = evaluate(mdp, policy)
    best = solve(mdp)
    model = sparse_form(mdp)
    value = model.start_value(values)
    optimum = model.start_value(best.values)
    fields = {"value": value, "optimal_value": optimum} | display.listing(mdp, policy)
    shortfall = max(optimum - value, 0.0)
    unit, unit_name = gap_unit(mdp, best.values)
    if not math.isfinite(value):
        gap = "infinite, as the policy may never terminate"
    elif unit > best.error_bound:
        gap = f"{shortfall / unit:.2%} of {unit_name}"
    else:
        gap = f"{shortfall:.6g}"
    rows = {
        worded("Value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        worded("Optimal value", mdp.in_costs): amount(optimum, mdp.in_costs),
        "Gap": gap,
    }
    columns = {"Value": values, "Optimal value": best.values}
    return Score(fields, rows, display.model_policy(agent.env, mdp, policy, columns))


def _average_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> Score:
    learned = evaluate_average(mdp, loop_of(agent).policy.everywhere())
    best = solve_average(mdp)
    fields = {"value": learned.gain, "optimal_value": best.gain} | display.listing(
        mdp, learned.policy
    )
    name = "cost" if mdp.in_costs else "reward"
    rows = {
        f"Average {name}": amount(learned.gain, mdp.in_costs),
        "Optimal": amount(best.gain, mdp.in_costs),
    }
    return Score(
        fields, rows, display.model_policy(agent.env, mdp, learned.policy, {"Bias": learned.bias})
    )


def _sampled_score(agent: OnlinePIAgent, against_base: PairedValues | None) -> Score:
    loop = loop_of(agent)
    states = loop.problem.states
    known = [
        (states.label(x), states.actions.label(loop.policy.controls.item(x)))
        for x in range(states.count)
    ]
    known.sort()
    fields: dict[str, Any] = {
        "optimal_value": None,
        "states": [state for state, _ in known],
        "policy": [action for _, action in known],
        "against_base": None,
    }
    if against_base is None:
        value, error = _played(agent)
        rows = {"Value": f"{value:.4g} ± {error:.2g}, over {EPISODES} episodes"}
    else:
        value = against_base.value
        error = against_base.value_margin / float(stdtrit(against_base.rollouts - 1, 0.975))
        rows = comparison_rows(against_base)
        fields["against_base"] = against_base._asdict()
    fields |= {"value": value, "value_error": error}
    rows["Optimal value"] = "not known, as the env has no true table"
    return Score(fields, rows, display.policy_table([], known, len(known)))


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
