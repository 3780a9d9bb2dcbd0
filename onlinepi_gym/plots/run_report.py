"""One self-contained page about a run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..agents.agent import OnlinePIAgent, loop_of
from ..mdp.display import MAX_ROWS, left_out
from ..support import markup
from . import pages, style
from .animation import best_picture
from .learning_curve import plot_learning_curve
from .policy_map import plot_policy_map
from .progress import plot_gap, plot_values
from .subjects import Subject, labels_of


def write_report(path: Path, agent: OnlinePIAgent, title: str, facts: dict[str, str]) -> None:
    """Write the facts, the certificate, the figures that fit, and the first switches."""
    parts = [markup.table([], facts.items(), 2)]
    parts += [pages.heading("Certificate"), agent.certificate()._repr_html_()]
    parts += [pages.heading("Policy"), _policy(agent)]
    plots: dict[str, Callable[..., Any]] = {}
    if agent.fits:
        plots["Learning curve"] = plot_learning_curve
    if labels_of(agent).model is not None or not agent.fits:
        plots |= {"Gap to the optimum": plot_gap, "Each state over time": plot_values}
    for name, plot in plots.items():
        parts += [pages.heading(name), _figure(name, (7.5, 4), partial(plot, agent))]
    if agent.history or not agent.fits:
        parts += [pages.heading("Switches"), _switches(agent)]
    pages.write_page(path, title, "\n".join(parts))


def _figure(name: str, size: tuple[float, float], plot: Callable[..., Any]) -> str:
    """Return the picture, or the reason why there is none."""
    figure = style.figure(*size)
    try:
        plot(ax=figure.subplots())
    except ValueError as error:
        return markup.paragraph(str(error))
    return pages.picture(figure, name)


def _policy(agent: OnlinePIAgent) -> str:
    if labels_of(agent).model is None:
        figure = style.figure(6.4, 5.2)
        try:
            plot_policy_map(agent, ax=figure.subplots())
        except ValueError:  # The states do not have two parts.
            return _known_states(agent)
        return pages.picture(figure, "Policy")
    subject = Subject(agent)
    try:
        draw, size = best_picture(subject)
    except ValueError as error:
        return markup.paragraph(str(error))
    return _figure("Policy", size, partial(draw, subject))


def _known_states(agent: OnlinePIAgent) -> str:
    policy = loop_of(agent).policy
    states = policy.states
    rows = list(map(policy.labelled, range(min(states.count, MAX_ROWS))))
    more = left_out(states.count, "states")
    return markup.table(["State", "Action"], rows, 2) + markup.paragraph(more)


def _switches(agent: OnlinePIAgent) -> str:
    labels = labels_of(agent)
    actions = loop_of(agent).problem.states.actions
    rows = []
    for switch in agent.history[:MAX_ROWS]:
        state = labels.of_observation(switch.state)
        old = labels.of_action(actions.index(switch.old_action))
        new = labels.of_action(actions.index(switch.new_action))
        rows.append((switch.step, state, switch.cause, old, new, f"{switch.gain:.4g}"))
    if not rows:
        return markup.paragraph("None.")
    table = markup.table(["Step", "State", "Cause", "From", "To", "Estimated gain"], rows, 5)
    return table + markup.paragraph(left_out(agent.n_switches, "switches"))
