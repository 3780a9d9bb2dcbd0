"""`onlinepi run`."""

import sys
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from ..agent.agent import OnlinePIAgent, view_of
from ..agent.parts import name_of
from ..algorithm.policy import Fit
from ..algorithm.settings import Settings
from ..compare.entrants import online_pi_options, read_base_policy
from ..envs.finite_horizon import FiniteHorizon
from ..envs.making import make_env
from ..envs.system_env import SystemEnv
from ..evaluation.reward_log import RewardLog
from ..evaluation.trace import Trace
from ..plots.reports import ABOUT_THE_BASE, Run, is_large, of_a_run
from ..plots.walkthrough.recorder import Recorder
from ..support.types import Env
from . import display
from .advice import for_the_command_line
from .report import write_report
from .scores import shown_exactly, shown_from_samples
from .session import Output

_BASE_POLICY_HINT = "This env has a base policy of its own. Start from it with --base-policy env."
_NO_HEURISTIC = "the first allowed action. Give a heuristic with --base-policy module:name."
_TRACED_STEPS, _FITTING_STEPS, _STEPS = 20, 1_000, 10_000


class Files(NamedTuple):
    """The files that the command reads and writes, where they are asked for."""

    load: Path | None
    save: Path | None
    report: Path | None
    policy: Path | None


class Length(NamedTuple):
    """When the run ends. None sets no limit."""

    steps: int | None
    seconds: float | None


def run_agent(
    output: Output,
    name: str,
    env_keywords: dict[str, Any],
    horizon: int | None,
    agent_name: str | None,
    overrides: dict[str, Any],
    length: Length,
    trace: bool,
    files: Files,
) -> None:
    """Train an agent on an env, and show the result."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    heuristic_name = overrides.pop("base_policy", None)
    heuristic = {} if heuristic_name is None else {"base_policy": read_base_policy(heuristic_name)}
    if files.load is None:
        options = online_pi_options(agent_name or "online-pi", name)
        options = {"seed": 0} | options | overrides | heuristic
    elif agent_name or overrides:
        raise ValueError(
            "A saved agent has its settings, so leave out --agent, --average, --gamma and --seed."
        )
    else:
        agent = OnlinePIAgent.load(files.load, verbose=0, tensorboard_log=None, **heuristic)
        options = {"gamma": agent.gamma}
    with _make(name, options.get("gamma"), env_keywords, horizon) as env:
        if files.load is None:
            agent = _new_agent(env, options)
        else:
            agent.set_env(env)
        fits_policy = view_of(agent).settings.declared_q_factors.fits_policy
        steps = length.steps
        if steps is None:
            steps = _FITTING_STEPS if fits_policy else _STEPS
            steps = _TRACED_STEPS if trace else steps
        if length.seconds is None:
            length = Length(steps, None)
        returns = RewardLog(view_of(agent).discount)
        has_steps = files.report is not None and not is_large(view_of(agent))
        recorder = Recorder(agent, steps) if has_steps else None
        start = output.clock.seconds()
        try:
            _learn(output, agent, length, trace, returns, recorder)
        finally:  # What was learned before Ctrl-C is worth keeping too.
            seconds = output.clock.seconds() - start
            if files.save is not None and agent.num_timesteps:
                agent.save(files.save)
        certificate = agent.certificate()
        view = view_of(agent)
        if view.model is None:
            score = shown_from_samples(agent, env, certificate, returns)
        else:
            score = shown_exactly(view)
    result = {
        "env": name,
        "gamma": agent.gamma,
        "seed": view.settings.seed,
        "switches": agent.n_switches,
        "real_steps": agent.num_timesteps,
        "simulator_calls": agent.simulator_calls,
        "seconds": seconds,
        "fits": [_fit_fields(fit) for fit in agent.fits],
        "certificate": for_the_command_line(certificate),
    }
    changes = {"Switches": f"{agent.n_switches:,}"}
    if agent.fits:
        n_adopted = sum(fit.is_adopted for fit in agent.fits)
        changes = {"Fits adopted": f"{n_adopted} of {len(agent.fits)}"}
    about = {"Agent": _described(view.settings, str(files.load or agent_name or "online-pi"))}
    if heuristic_name is not None:
        about["Base policy"] = heuristic_name
    elif fits_policy and not view.was_given_a_heuristic:
        about["Base policy"] = _NO_HEURISTIC
    rows = (
        about
        | score.rows
        | changes
        | {
            "Real steps": f"{agent.num_timesteps:,}",
            "Simulator calls": f"{agent.simulator_calls:,}",
            "Time": f"{seconds:.2f} s",
        }
    )
    is_average = view.settings.declared_q_factors.maximises_average
    heading = display.heading(name, None if is_average else agent.gamma)
    verdict = for_the_command_line(certificate)
    if not view.settings.update_policy:
        verdict = f"{ABOUT_THE_BASE} {verdict}"
    shown = [heading, "", score.policy_view, "", display.summary(rows), "", verdict]
    output.show(result | score.fields, *shown)
    if files.policy is not None:
        agent.policy_table().to_csv(files.policy)
    if files.report is not None:
        sections = of_a_run(Run(agent, view, certificate, returns, recorder))
        if recorder is None:  # A large problem's report has tables of the env's measures.
            rows = {name: text for name, text in rows.items() if name not in score.measure_names}
        write_report(files.report, str(heading), rows, sections)


def _make(name: str, gamma: float | None, keywords: dict[str, Any], horizon: int | None) -> Env:
    if horizon is None:
        return make_env(name, gamma, **keywords)
    return FiniteHorizon(
        make_env(name, gamma, **{"max_episode_steps": horizon} | keywords), horizon
    )


def _new_agent(env: Env, options: dict[str, Any]) -> OnlinePIAgent:
    if "base_policy" not in options and hasattr(env.unwrapped, "base_policy"):
        if isinstance(env.unwrapped, SystemEnv):
            return OnlinePIAgent(env, base_policy="env", **options)
        warnings.warn(_BASE_POLICY_HINT, stacklevel=1)
    return OnlinePIAgent(env, **options)


def _fit_fields(fit: Fit) -> dict[str, Any]:
    against_base = None if fit.against_base is None else fit.against_base._asdict()
    return fit._asdict() | {"against_base": against_base}


def _described(settings: Settings, name: str) -> str:
    q_factors = name_of("q_factors", settings.q_factors).replace("monte_carlo", "Monte Carlo")
    if not settings.update_policy:
        return f"{name}: rollout, with {q_factors} Q-factors"
    exploration = name_of("exploration", settings.exploration).replace("none", "no")
    parts = f"{q_factors} Q-factors and {exploration} exploration"
    return f"{name}: on-line policy iteration, with {parts}"


def _learn(
    output: Output,
    agent: OnlinePIAgent,
    length: Length,
    shows_trace: bool,
    returns: RewardLog,
    recorder: Recorder | None,
) -> None:
    callbacks: list[Any] = []
    if recorder is not None or not view_of(agent).settings.update_policy:
        callbacks.append(returns.after_step)
    with ExitStack() as contexts:
        if shows_trace:
            file = sys.stderr if output.as_json else output.file
            callbacks.append(partial(_print_step, contexts.enter_context(agent.trace()), file))
        if recorder is not None:
            contexts.enter_context(recorder.recording())
            callbacks.append(recorder.after_step)
        has_bar = not (output.as_json or shows_trace)
        agent.learn(
            length.steps,
            callbacks or None,
            reset_num_timesteps=False,
            progress_bar=has_bar,
            seconds=length.seconds,
        )


def _print_step(trace: Trace, file: TextIO, *_: Any) -> None:
    print(trace, end="\n\n", file=file)
    trace.clear()
