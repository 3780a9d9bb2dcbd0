"""A self-contained page about a run or a solution. It leaves out what does not apply."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..agent.agent import OnlinePIAgent
from ..evaluation.certificate.report import AgentCertificate, comparisons_of, says_anything_of_x
from ..evaluation.exact import EvaluatedPolicy
from ..evaluation.reward_log import RewardLog
from ..evaluation.view import AgentView
from ..mdp.base import sparse_form
from ..mdp.display import MAX_ROWS, left_out
from ..support import markup
from . import pages, style
from .fitted import draw_fitted, figure_size
from .history import draw_returns, draw_switches, plot_learning_curve
from .learned import draw_learned
from .policy import best_picture, draw_rollout, side_by_side
from .policy_map import is_sliced
from .progress import MAX_EVALUATED, MAX_LINES, draw_gap, draw_values
from .walkthrough.page import widget

ABOUT_THE_BASE = "Rollout keeps its base policy, and the certificate is about that policy."
_WIDE = (7.5, 4)
_ABOUT_X = (
    "The set X is the states that were visited in the later half of the run. A policy is locally "
    "optimal over X if no state in X has a better action, and X is invariant if the policy never "
    "leads out of it."
)
_ABOUT_ROLLOUT = (
    "The agent started from the base policy. Rollout takes, at every state, the action with the "
    "best exact Q-factor of the base policy."
)
_ABOUT_SLICE = (
    "The picture shows the policy's action along the parts of the state that change it most. Away "
    "from where the policy goes, it has had little to learn from."
)
_ABOUT_RETURNS = "These are the real steps that the agent took while it was learning."


class Run(NamedTuple):
    """What was gathered during and after a run. `page_data` is the walkthrough's, if it has one."""

    agent: OnlinePIAgent
    view: AgentView
    certificate: AgentCertificate
    returns: RewardLog
    page_data: dict[str, Any] | None


def is_large(view: AgentView) -> bool:
    """Say whether the report is of a fitted policy with no table, whose steps show little."""
    return view.model is None and is_sliced(view, against_base=False)


def write_run_report(path: Path, run: Run, title: str, facts: dict[str, str]) -> None:
    _write(path, title, facts, _of_a_large_problem(run) if is_large(run.view) else _of_a_run(run))


def _of_a_large_problem(run: Run) -> dict[str, str]:
    agent, view, certificate = run.agent, run.view, run.certificate
    tables = "".join(table._repr_html_() for table in comparisons_of(certificate))
    sections = {"Against the base policy": tables + markup.paragraph(str(certificate))}
    if view.n_known > 0:
        picture = _figure("The policy", partial(draw_fitted, view), figure_size(view))
        sections["The policy"] = markup.paragraph(_ABOUT_SLICE) + picture
    if view.has_heuristic and any(fit.is_adopted for fit in agent.fits):
        name, draw = "Where it differs", partial(draw_fitted, view, against_base=True)
        sections[name] = _figure(name, draw, figure_size(view))
    return sections | _learning_curve(agent)


def _learning_curve(agent: OnlinePIAgent) -> dict[str, str]:
    name = "Learning curve"
    return {name: _figure(name, partial(plot_learning_curve, agent))} if agent.fits else {}


def _of_a_run(run: Run) -> dict[str, str]:
    agent, view = run.agent, run.view
    current = None if view.model is None else view.evaluated()
    certificate = run.certificate._repr_html_()
    if says_anything_of_x(run.certificate):
        certificate += markup.paragraph(_ABOUT_X)
    policy_name = "The final policy"
    if not view.settings.update_policy:
        certificate = markup.paragraph(ABOUT_THE_BASE) + certificate
        policy_name = "The base policy"
    sections = {}
    if run.page_data is not None and run.returns.rewards:
        sections["Step by step"] = widget(run.page_data)
    if current is not None:
        sections[policy_name] = _policy("The policy", current)
    elif view.n_known > 0:
        sections[policy_name] = _figure("The policy", partial(draw_learned, view), (6.8, 5))
    sections["Certificate"] = certificate
    if current is not None and current.mdp.n_states <= MAX_EVALUATED:
        sections |= _against_the_table(run, current)
    sections |= _learning_curve(agent)
    if run.returns.rewards:
        name, draw = "Returns over time", partial(draw_returns, run.returns, view.labels.in_costs)
        sections[name] = markup.paragraph(_ABOUT_RETURNS) + _figure(name, draw)
    if agent.history:
        sections["Switches"] = _switches(agent, view)
    return sections


def write_solve_report(
    path: Path,
    title: str,
    facts: dict[str, str],
    page_data: dict[str, Any],
    optimal: EvaluatedPolicy | None,
) -> None:
    """Write the facts, the walkthrough, and the optimal policy if one picture can show it."""
    sections = {"Step by step": widget(page_data)}
    if optimal is not None:
        sections["An optimal policy"] = _policy("An optimal policy", optimal)
    _write(path, title, facts, sections)


def _figure(name: str, plot: Callable[..., Any], size: tuple[float, float] = _WIDE) -> str:
    figure = style.figure(*size)
    plot(ax=figure.subplots())
    return pages.picture(figure, name)


def _policy(name: str, evaluated: EvaluatedPolicy) -> str:
    draw, size = best_picture(evaluated)
    return _figure(name, partial(draw, evaluated), size)


def _against_the_table(run: Run, current: EvaluatedPolicy) -> dict[str, str]:
    mdp, name = current.mdp, "The base policy, rollout and the optimum"
    figure = style.figure(*side_by_side(*best_picture(current).size))
    base = current.with_policy(run.view.base_controls(mdp.action_mask))
    draw_rollout(base, figure.subplots(1, 3))
    sections = {name: markup.paragraph(_ABOUT_ROLLOUT) + pages.picture(figure, name)}
    if run.agent.history:
        past, states = run.view.past_values(), np.flatnonzero(~sparse_form(mdp).terminal)
        plots = {"Gap to the optimum": partial(draw_gap, mdp, past)}
        if mdp.n_states <= MAX_LINES:
            plots["Each state over time"] = partial(draw_values, mdp, past, states)
        sections |= {name: _figure(name, plot) for name, plot in plots.items()}
    return sections


def _switches(agent: OnlinePIAgent, view: AgentView) -> str:
    labels, actions = view.labels, view.actions
    rows = []
    for switch in agent.history[:MAX_ROWS]:
        state = labels.of_observation(switch.state)
        old = labels.of_action(actions.index(switch.old_action))
        new = labels.of_action(actions.index(switch.new_action))
        changed = map(labels.names.of_action, (old, new))
        rows.append((switch.step, state, switch.cause, *changed, f"{switch.gain:.4g}"))
    table = markup.table(["Step", view.titles[0], "Cause", "From", "To", "Estimated gain"], rows, 5)
    figure = _figure("Switches over time", partial(draw_switches, agent))
    return figure + table + markup.paragraph(left_out(agent.n_switches, "switches"))


def _write(path: Path, title: str, facts: dict[str, str], sections: dict[str, str]) -> None:
    parts = [pages.heading(name) + body for name, body in sections.items()]
    pages.write_page(path, title, "\n".join([markup.table([], facts.items(), 2), *parts]))
