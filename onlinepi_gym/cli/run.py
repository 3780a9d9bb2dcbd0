"""`onlinepi run`."""

import math
import sys
import warnings
from pathlib import Path
from typing import Any, TextIO

from ..agents.agent import OnlinePIAgent, loop_of
from ..compare.entrants import online_pi_options
from ..compare.scores import EPISODES, play
from ..dp.average import evaluate_average, solve_average
from ..dp.evaluation import evaluate
from ..dp.solvers import gap_unit, solve
from ..envs.making import make_env, true_model
from ..mdp.base import sparse_form
from ..mdp.display import amount, worded
from ..mdp.model import FiniteMDP
from ..plots.run_report import write_report
from ..spaces.actions import given_mask, mask_method
from . import display
from .session import Output, keywords

_OWN_BASE = (
    'This env has a base policy of its own, which an agent file takes with base_policy = "env". '
    'With many agents, also set q_factors = "monte_carlo" and improvement = "agent_by_agent".'
)

Score = tuple[dict[str, Any], dict[str, str], Any]  # For JSON, for the summary, and the policy.


def run_agent(
    output: Output,
    name: str,
    env_args: list[str] | None,
    agent_name: str,
    overrides: dict[str, Any],
    steps: int,
    *,
    trace: bool,
    save: Path | None,
    report: Path | None,
) -> None:
    """Train an agent on an env, and show the result."""
    options: dict[str, Any] = {"seed": 0} | online_pi_options(agent_name, name)
    options |= {key: value for key, value in overrides.items() if value is not None}
    with make_env(name, options.get("gamma"), **keywords(env_args)) as env:
        agent = OnlinePIAgent(env, **options)
        if "base_policy" not in options and hasattr(env.unwrapped, "base_policy"):
            warnings.warn(_OWN_BASE, stacklevel=1)
        start = output.clock()
        try:
            if trace:
                _learn_aloud(agent, steps, sys.stderr if output.as_json else output.file)
            else:
                agent.learn(steps, progress_bar=not output.as_json)
        finally:  # What was learned before Ctrl-C is worth keeping too.
            seconds = output.clock() - start
            if save is not None and agent.num_timesteps:
                agent.save(save)
        certificate = agent.certificate()
        mdp = None if loop_of(agent).problem.distrust else true_model(env, agent.gamma)
        scores, rows, policy = _sampled_score(agent) if mdp is None else _exact_score(agent, mdp)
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
    rows |= {
        "Switches": f"{agent.n_switches:,}",
        "Real steps": f"{agent.num_timesteps:,}",
        "Simulator calls": f"{agent.simulator_calls:,}",
        "Time": f"{seconds:.2f} s",
    }
    heading = display.heading(name, agent.gamma)
    output.show(
        result | scores, heading, "", policy, "", display.summary(rows), "", str(certificate)
    )
    if report is not None:
        write_report(report, agent, str(heading), rows)


def _learn_aloud(agent: OnlinePIAgent, steps: int, file: TextIO) -> None:
    def show(*_: Any) -> None:
        print(trace, end="\n\n", file=file)
        trace.clear()

    with agent.trace() as trace:
        agent.learn(steps, callback=show)


def _exact_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> Score:
    policy = loop_of(agent).policy.everywhere()
    if loop_of(agent).settings.declared_q_factors.maximises_average:
        return _average_score(agent, mdp)
    values, best = evaluate(mdp, policy), solve(mdp)
    value, optimum = sparse_form(mdp).start_value(values), sparse_form(mdp).start_value(best.values)
    scores = {"value": value, "optimal_value": optimum} | display.listing(mdp, policy)
    shortfall = max(optimum - value, 0.0)
    size, of = gap_unit(mdp, best.values)
    gap = f"{shortfall / size:.2%} of {of}" if size > best.error_bound else f"{shortfall:.6g}"
    rows = {
        worded("Value", mdp.in_costs): f"{amount(value, mdp.in_costs)} from the start",
        worded("Optimal value", mdp.in_costs): amount(optimum, mdp.in_costs),
        "Gap": gap if math.isfinite(value) else "infinite, as the policy may never terminate",
    }
    columns = {"Value": values, "Optimal value": best.values}
    return scores, rows, display.model_policy(agent.env, mdp, policy, columns)


def _average_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> Score:
    own, best = evaluate_average(mdp, loop_of(agent).policy.everywhere()), solve_average(mdp)
    scores = {"value": own.gain, "optimal_value": best.gain} | display.listing(mdp, own.policy)
    name = "cost" if mdp.in_costs else "reward"
    rows = {
        f"Average {name}": amount(own.gain, mdp.in_costs),
        "Optimal": amount(best.gain, mdp.in_costs),
    }
    return scores, rows, display.model_policy(agent.env, mdp, own.policy, {"Bias": own.bias})


def _sampled_score(agent: OnlinePIAgent) -> Score:
    loop = loop_of(agent)
    states, use_masks = loop.problem.states, loop.settings.use_masks
    method = mask_method(agent.env)

    def choose(observation: Any, info: Any) -> Any:
        mask = given_mask(info, method, states.actions) if use_masks else None
        return agent.predict(observation, action_masks=mask)[0]

    value, error, _ = play(agent.env, choose, agent.gamma)
    known = [
        (states.label(x), states.actions.label(loop.policy.controls.item(x)))
        for x in range(states.count)
    ]
    known.sort()
    scores = {
        "value": value,
        "value_error": error,
        "optimal_value": None,
        "states": [state for state, _ in known],
        "policy": [action for _, action in known],
    }
    rows = {
        "Value": f"{value:.4g} ± {error:.2g}, over {EPISODES} episodes",
        "Optimal value": "not known, as the env has no true table",
    }
    return scores, rows, display.policy_table([], known, len(known))
