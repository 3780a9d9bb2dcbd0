"""A self-contained page about a run or a solution. It leaves out what does not apply."""

from collections.abc import Callable
from functools import cache, partial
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
from .policy import best_picture, draw_rollout, has_a_shape, side_by_side
from .policy_map import is_sliced
from .progress import MAX_EVALUATED, draw_gap, draw_values
from .walkthrough.page import widget
from .walkthrough.recorder import Recorder

ABOUT_THE_BASE = "Rollout keeps its base policy, and the certificate is about that policy."
STEPPER = "Step by step"
_ROLLOUT = "The base policy, rollout and the optimum"
_WIDE = (7.5, 4)
_MAX_LINES = 120  # With more states, no single one can be followed.
_LEAST_REWARDS = 100  # With fewer steps, their rewards show no trend.
_ABOUT_X = (
    "The set X is the states that were visited in the later half of the run. A policy is locally "
    "optimal over X if no state in X has a better action, and X is invariant if the policy never "
    "leads out of it."
)
_ABOUT_ROLLOUT = (
    "The agent started from the base policy. Rollout takes, at every state, the action with the "
    "best exact Q-factor of the base policy. There may be other optimal policies than this one."
)
_ABOUT_SLICE = (
    "The picture shows the policy's action along the parts of the state that change it most. Away "
    "from where the policy goes, it has had little to learn from."
)
_ABOUT_RETURNS = "These are the real steps that the agent took while it was learning."

Sections = dict[str, Callable[[], str]]  # Each name with the function that makes its HTML.


class Run(NamedTuple):
    """What was gathered during and after a run. A large problem has no `recorder`."""

    agent: OnlinePIAgent
    view: AgentView
    certificate: AgentCertificate
    returns: RewardLog
    recorder: Recorder | None


def is_large(view: AgentView) -> bool:
    """Say whether the report is of a fitted policy with no table, whose steps show little."""
    return view.model is None and is_sliced(view, against_base=False)


def of_a_solution(
    page_data: Callable[[], dict[str, Any]], optimal: EvaluatedPolicy | None
) -> Sections:
    sections: Sections = {STEPPER: lambda: widget(page_data())}
    if optimal is not None and has_a_shape(optimal):
        sections["An optimal policy"] = partial(_policy, "An optimal policy", optimal)
    return sections


def of_a_run(run: Run) -> Sections:
    if run.recorder is None:
        return _of_a_large_problem(run)
    agent, view, recorder = run.agent, run.view, run.recorder
    current = None if view.model is None else view.evaluated()
    certificate = run.certificate._repr_html_()
    if says_anything_of_x(run.certificate):
        certificate += markup.paragraph(_ABOUT_X)
    policy_name = "The final policy"
    if not view.settings.update_policy:
        certificate = markup.paragraph(ABOUT_THE_BASE) + certificate
        policy_name = "The base policy"
    sections: Sections = {}
    if run.returns.rewards:
        sections[STEPPER] = lambda: widget(recorder.finish())
    if current is not None and has_a_shape(current):
        sections[policy_name] = partial(_policy, "The policy", current)
    elif current is None and view.n_known > 0:
        sections[policy_name] = partial(
            _figure, "The policy", partial(draw_learned, view), (6.8, 5)
        )
    sections["Certificate"] = lambda: certificate
    if current is not None and current.mdp.n_states <= MAX_EVALUATED:
        sections |= _against_the_table(run, current)
    sections |= _learning_curve(agent)
    if len(run.returns.rewards) >= _LEAST_REWARDS and len(set(run.returns.rewards)) > 1:
        name, draw = "Returns over time", partial(draw_returns, run.returns, view.labels.in_costs)
        sections[name] = lambda: markup.paragraph(_ABOUT_RETURNS) + _figure(name, draw)
    if agent.history:
        sections["Switches"] = partial(_switches, agent, view)
    return sections


def _of_a_large_problem(run: Run) -> Sections:
    agent, view, certificate = run.agent, run.view, run.certificate
    tables = "".join(table._repr_html_() for table in comparisons_of(certificate))
    sections: Sections = {}
    sections["Against the base policy"] = lambda: tables + markup.paragraph(str(certificate))
    draw = partial(draw_fitted, view, states_reached=cache(view.states_reached))
    if view.n_known > 0:
        policy = partial(_figure, "The policy", draw, figure_size(view))
        sections["The policy"] = lambda: markup.paragraph(_ABOUT_SLICE) + policy()
    if view.has_heuristic and any(fit.is_adopted for fit in agent.fits):
        name = "Where it differs"
        sections[name] = partial(_figure, name, partial(draw, against_base=True), figure_size(view))
    return sections | _learning_curve(agent)


def _learning_curve(agent: OnlinePIAgent) -> Sections:
    name = "Learning curve"
    return {name: partial(_figure, name, partial(plot_learning_curve, agent))} if agent.fits else {}


def _figure(name: str, plot: Callable[..., Any], size: tuple[float, float] = _WIDE) -> str:
    figure = style.figure(*size)
    plot(ax=figure.subplots())
    return pages.picture(figure, name)


def _policy(name: str, evaluated: EvaluatedPolicy) -> str:
    draw, size = best_picture(evaluated)
    return _figure(name, partial(draw, evaluated), size)


def _against_the_table(run: Run, current: EvaluatedPolicy) -> Sections:
    mdp, past = current.mdp, cache(run.view.past_values)
    states = np.flatnonzero(~sparse_form(mdp).terminal)
    plots: dict[str, Callable[..., Any]] = {}
    if run.agent.history:
        plots["Gap to the optimum"] = lambda ax: draw_gap(mdp, past(), ax)
        if len(states) <= _MAX_LINES:
            plots["Each state over time"] = lambda ax: draw_values(mdp, past(), states, ax)
    sections: Sections = {}
    if has_a_shape(current):
        base = current.with_policy(run.view.base_controls(mdp.action_mask))
        sections[_ROLLOUT] = partial(_rollout, base, side_by_side(*best_picture(current).size))
    return sections | {name: partial(_figure, name, plot) for name, plot in plots.items()}


def _rollout(base: EvaluatedPolicy, size: tuple[float, float]) -> str:
    figure = style.figure(*size)
    draw_rollout(base, figure.subplots(1, 3))
    return markup.paragraph(_ABOUT_ROLLOUT) + pages.picture(figure, _ROLLOUT)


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
    if agent.n_switches <= MAX_ROWS:
        return table
    figure = _figure("Switches over time", partial(draw_switches, agent))
    return figure + table + markup.paragraph(left_out(agent.n_switches, "switches"))
