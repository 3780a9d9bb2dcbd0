"""`onlinepi run`."""

from pathlib import Path
from typing import Any

from ..agents.agent import OnlinePIAgent
from ..compare.entrants import online_pi_options
from ..compare.scores import EPISODES, play, true_model
from ..dp.evaluation import evaluate
from ..dp.solvers import gap_unit, solve
from ..envs.making import make_env
from ..mdp.model import FiniteMDP
from ..simulators.actions import given_mask, mask_method
from . import display
from .session import Output, keywords

Score = tuple[dict[str, Any], dict[str, str], Any]  # For JSON, for the summary, and the policy.


def run_agent(
    output: Output,
    name: str,
    env_args: list[str] | None,
    gamma: float | None,
    steps: int,
    seed: int | None,
    agent_name: str,
    save: Path | None,
) -> None:
    """Train an agent on an env, and show the result."""
    options = {"seed": 0} | online_pi_options(agent_name, name)
    options |= {
        key: value for key, value in (("gamma", gamma), ("seed", seed)) if value is not None
    }
    with make_env(name, options.get("gamma"), **keywords(env_args)) as env:
        agent = OnlinePIAgent(env, **options)
        start = output.clock()
        try:
            agent.learn(steps, progress_bar=not output.as_json)
        finally:  # What was learned before Ctrl-C is worth keeping too.
            seconds = output.clock() - start
            if save is not None and agent.num_timesteps:
                agent.save(save)
        certificate = agent.certificate()
        mdp = None if agent._core.distrust else true_model(env, agent.gamma)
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


def _exact_score(agent: OnlinePIAgent, mdp: FiniteMDP) -> Score:
    policy = agent._core.policy_numbers()
    values, best = evaluate(mdp, policy), solve(mdp)
    value, optimum = float(mdp.initial @ values), float(mdp.initial @ best.values)
    scores = {"value": value, "optimal_value": optimum} | display.listing(mdp, policy)
    shortfall = max(optimum - value, 0.0)
    size, of = gap_unit(mdp, best.values)
    gap = f"{shortfall / size:.2%} of {of}" if size > best.error_bound else f"{shortfall:.6g}"
    rows = {
        display.worded(mdp, "Value"): f"{display.shown(mdp, value)} from the start",
        display.worded(mdp, "Optimal value"): display.shown(mdp, optimum),
        "Gap": gap,
    }
    columns = {"Value": values, "Optimal value": best.values}
    return scores, rows, display.model_policy(agent.env, mdp, policy, columns)


def _sampled_score(agent: OnlinePIAgent) -> Score:
    states, use_masks = agent._core.states, agent._core.settings.use_masks
    method = mask_method(agent.env)

    def choose(observation: Any, info: Any) -> Any:
        mask = given_mask(info, method, states.actions) if use_masks else None
        return agent.predict(observation, action_masks=mask)[0]

    value, error, _ = play(agent.env, choose, agent.gamma)
    known = [
        (states.label(x), states.actions.label(states.policy.item(x))) for x in range(states.count)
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
