"""`plot_policy`, which chooses the picture that suits a problem, and `plot_rollout`."""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..agent.agent import OnlinePIAgent, loop_of
from ..algorithm.base_policy import BasePolicy
from ..dp.policy_iteration import policy_iteration
from ..mdp.base import sparse_form, with_gamma
from ..mdp.display import amount, worded
from ..mdp.transforms import ordinary
from ..simulators.sampler import NEARLY_ONE
from ..spaces.actions import Actions
from ..spaces.observations import DiscreteCoder
from ..support.types import Ints
from . import graph, grids, policy_map
from .learned import draw_learned
from .line import draw_line
from .subjects import Subject, labels_of


class Picture(NamedTuple):
    """``draw(subject, ax, value_range, state)``, and the size of its figure in inches."""

    draw: Callable[..., Any]
    size: tuple[float, float]


def plot_policy(source: Any, policy: Any = None, *, ax: Any = None) -> Any:
    """Draw a policy in the way that suits the problem.

    A grid gets arrows over its values, where thin arrows are actions that tie with the policy's.
    States of two parts get a map, and a few states with few transitions a graph. Any other model
    gets its states along a line. An agent with no table is drawn at the states that it has met.

    Parameters
    ----------
    source
        An agent, an env, an id or a model.
    policy
        An action for each state. The default is the agent's, or else an optimal one.
    ax
        The matplotlib axes to draw on and return. The default is a new figure's.
    """
    if policy is None and isinstance(source, OnlinePIAgent) and labels_of(source).model is None:
        return draw_learned(source, ax)
    subject = Subject(source, policy)
    return best_picture(subject).draw(subject, ax)


def plot_rollout(source: Any, base_policy: Any = None, *, axes: Any = None) -> Any:
    """Draw a base policy, its rollout policy and an optimal policy side by side.

    The rollout policy takes the best exact Q-factor of the base policy at every state.

    Parameters
    ----------
    source
        An agent whose env has a table; or an env, an id or a model.
    base_policy
        An action for each state, or a function of the state's number. The default is the agent's
        base policy, or else the first allowed action.
    axes
        Three matplotlib axes to draw on and return. The default is a new figure's.
    """
    optimal = Subject(source, solves=True)
    mdp = optimal.mdp
    base = optimal.with_policy(_base_actions(source, base_policy, optimal))
    subjects = {
        "Base policy": base,
        "Rollout": optimal.with_policy(_improved(base)),
        "Optimum": optimal,
    }
    draw, (width, height) = best_picture(optimal)
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(1, 3, figsize=side_by_side(width, height), layout="constrained")
    value_range = shared_range(list(subjects.values()))
    for ax, (name, subject) in zip(axes, subjects.items(), strict=True):
        draw(subject, ax, value_range)
        value = amount(sparse_form(mdp).start_value(subject.values), mdp.in_costs, 4)
        ax.set_title("", loc="right")
        ax.set_title(worded(f"{name}: value {value} from the start", mdp.in_costs), size="medium")
    return axes


def best_picture(subject: Subject) -> Picture:
    if subject.grid is not None and max(subject.grid.states.shape) <= grids.MAX_SIDE:
        rows, columns = subject.grid.states.shape
        cell = min(0.7, 7 / columns, 4.8 / rows)
        size = max(cell * columns + 1.3, 4.6), max(cell * rows, 2) + 0.6
        return Picture(grids.draw_grid, size)
    if policy_map.suits(subject.mdp):
        return Picture(policy_map.draw_map, (6.4, 5.4))
    if graph.suits(subject.mdp):
        return Picture(graph.draw_graph, (6, 5.4))
    return Picture(draw_line, (7, 4.2))


def side_by_side(width: float, height: float) -> tuple[float, float]:
    """Return the size of a figure for three pictures of this size."""
    shrink = min(5 / width, 1)
    return 3 * width * shrink, max(height * shrink, 2.4) + 0.5


def shared_range(subjects: list[Subject]) -> tuple[float, float]:
    """Return the ends of one colour scale for the finite values of several policies."""
    values = np.concatenate([subject.shown(subject.values) for subject in subjects])
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return (low, high) if low < high else (low - 1, high + 1)


def _base_actions(source: Any, given: Any, subject: Subject) -> Ints:
    mdp = subject.mdp
    actions = Actions({"shape": (), "sizes": [mdp.n_actions], "starts": [0]})
    if given is None and isinstance(source, OnlinePIAgent):
        base = loop_of(source).policy.base
    else:
        base = BasePolicy(given, DiscreteCoder({"n": mdp.n_states, "start": 0}), actions)
    return actions.all_permitted(base.everywhere(mdp.action_mask), mdp.action_mask)


def _improved(base: Subject) -> Ints:
    """Take one step of policy iteration. As in the agent, γ = 1 is made a little less."""
    mdp = ordinary(with_gamma(base.mdp, min(base.mdp.gamma, NEARLY_ONE)))
    *_, improved = islice(policy_iteration(mdp, base.policy), 2)
    return improved.policy
