"""A self-contained page about a run or a solution. It leaves out what does not apply."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..agent.agent import OnlinePIAgent
from ..evaluation.certificate.report import AgentCertificate, says_anything_of_x
from ..evaluation.exact import EvaluatedPolicy
from ..evaluation.reward_log import RewardLog
from ..evaluation.view import AgentView
from ..mdp.base import sparse_form
from ..mdp.display import MAX_ROWS, left_out
from ..support import markup
from . import pages, style
from .history import draw_returns, draw_switches
from .learned import draw_learned
from .learning_curve import plot_learning_curve
from .policy import best_picture, draw_rollout, side_by_side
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
_ABOUT_RETURNS = "These are the real steps that the agent took while it was learning."


class Run(NamedTuple):
    """What was gathered during and after a run. `page_data` is the walkthrough's."""

    agent: OnlinePIAgent
    view: AgentView
    certificate: AgentCertificate
    returns: RewardLog
    page_data: dict[str, Any]


def write_run_report(path: Path, run: Run, title: str, facts: dict[str, str]) -> None:
    agent, view = run.agent, run.view
    current = None if view.model is None else view.evaluated()
    certificate = run.certificate._repr_html_()
    if says_anything_of_x(run.certificate):
        certificate += markup.paragraph(_ABOUT_X)
    policy_name = "The final policy"
    if not view.settings.update_policy:
        certificate = markup.paragraph(ABOUT_THE_BASE) + certificate
        policy_name = "The base policy"
    sections = {
        "Step by step": widget(run.page_data) if run.returns.rewards else "",
        policy_name: _policy(view, current),
        "Certificate": certificate,
        **_against_the_table(run, current),
        "Learning curve": _figure(
            "Learning curve", agent.fits, partial(plot_learning_curve, agent)
        ),
        "Returns over time": _returns(run),
        "Switches": _switches(agent, view),
    }
    parts = [markup.table([], facts.items(), 2)]
    parts += [pages.heading(name) + body for name, body in sections.items() if body]
    pages.write_page(path, title, "\n".join(parts))


def _figure(
    name: str, applies: Any, plot: Callable[..., Any], size: tuple[float, float] = _WIDE
) -> str:
    if not applies:
        return ""
    figure = style.figure(*size)
    plot(ax=figure.subplots())
    return pages.picture(figure, name)


def _policy(view: AgentView, current: EvaluatedPolicy | None) -> str:
    if current is None:
        return _figure("The policy", view.n_known, partial(draw_learned, view), (6.8, 5))
    draw, size = best_picture(current)
    return _figure("The policy", current, partial(draw, current), size)


def _against_the_table(run: Run, current: EvaluatedPolicy | None) -> dict[str, str]:
    if current is None or current.mdp.n_states > MAX_EVALUATED:
        return {}
    mdp, name = current.mdp, "The base policy, rollout and the optimum"
    figure = style.figure(*side_by_side(*best_picture(current).size))
    base = current.with_policy(run.view.base_controls(mdp.action_mask))
    draw_rollout(base, figure.subplots(1, 3))
    sections = {name: markup.paragraph(_ABOUT_ROLLOUT) + pages.picture(figure, name)}
    if not run.agent.history:
        return sections
    past, states = run.view.past_values(), np.flatnonzero(~sparse_form(mdp).terminal)
    for name, applies, draw in (
        ("Gap to the optimum", True, partial(draw_gap, mdp, past)),
        (
            "Each state over time",
            mdp.n_states <= MAX_LINES,
            partial(draw_values, mdp, past, states),
        ),
    ):
        sections[name] = _figure(name, applies, draw)
    return sections


def _returns(run: Run) -> str:
    draw = partial(draw_returns, run.returns, run.view.labels.in_costs)
    figure = _figure("Returns over time", run.returns.rewards, draw)
    return figure and markup.paragraph(_ABOUT_RETURNS) + figure


def _switches(agent: OnlinePIAgent, view: AgentView) -> str:
    history = agent.history
    if not history:
        return ""
    labels, actions = view.labels, view.actions
    rows = []
    for switch in history[:MAX_ROWS]:
        state = labels.of_observation(switch.state)
        old = labels.of_action(actions.index(switch.old_action))
        new = labels.of_action(actions.index(switch.new_action))
        rows.append((switch.step, state, switch.cause, old, new, f"{switch.gain:.4g}"))
    table = markup.table(["Step", "State", "Cause", "From", "To", "Estimated gain"], rows, 5)
    figure = _figure("Switches over time", history, partial(draw_switches, agent))
    return figure + table + markup.paragraph(left_out(agent.n_switches, "switches"))


def write_solve_report(
    path: Path,
    title: str,
    facts: dict[str, str],
    page_data: dict[str, Any],
    optimal: EvaluatedPolicy | None,
) -> None:
    """Write the facts, the walkthrough, and the optimal policy if one picture can show it."""
    parts = [markup.table([], facts.items(), 2), pages.heading("Step by step"), widget(page_data)]
    if optimal is not None:
        draw, size = best_picture(optimal)
        figure = style.figure(*size)
        draw(optimal, figure.subplots())
        parts += [pages.heading("An optimal policy"), pages.picture(figure, "An optimal policy")]
    pages.write_page(path, title, "\n".join(parts))
