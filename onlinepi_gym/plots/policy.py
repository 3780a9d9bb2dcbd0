"""`plot_policy`, which chooses the picture that suits a problem, and `plot_rollout`."""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..dp.policy_iteration import policy_iteration
from ..dp.solvers import optimum
from ..evaluation.exact import EvaluatedPolicy, fixed_on_a_table
from ..mdp.base import with_gamma
from ..mdp.display import amount, as_shown, worded
from ..mdp.transforms import ordinary
from ..simulators.sampler import NEARLY_ONE
from ..support.types import Ints
from . import graph, grids, policy_map, taxi
from .fitted import draw_fitted
from .learned import draw_learned
from .line import MAX_TICKS, draw_line, lie_on_a_line
from .sources import model_and_grid, policy_to_draw


class Picture(NamedTuple):
    """``draw(evaluated, ax, value_range, state)``, and the size of its figure in inches."""

    draw: Callable[..., Any]
    size: tuple[float, float]


def plot_policy(
    source: Any, policy: Any = None, *, against_base: bool = False, ax: Any = None
) -> Any:
    """Draw a policy in the way that suits the problem.

    A grid gets arrows over its values, where thin arrows are actions that tie with the policy's.
    Taxi gets its map for one passenger and destination. States of two parts get a map, and a few
    states with few transitions a graph. Any other model gets its states along a line.

    With no table, a fitted policy gets a map of the two parts of the state that change its action
    most, with the others held at typical values, unless it does just one thing there. Rings show
    where it really goes, and each part of the action has a panel. Any other policy is drawn at the
    states that the agent has met.

    Parameters
    ----------
    source
        An agent, an env, an id or a model.
    policy
        An action for each state. The default is the agent's, or else an optimal one.
    against_base
        For an agent with no table, show how its actions differ from the base policy's.
    ax
        The matplotlib axes to draw on and return. The default is a new figure's.
    """
    if (view := policy_map.view_without_table(source, policy, against_base)) is not None:
        if policy_map.is_sliced(view, against_base):
            return draw_fitted(view, ax, against_base)
        return draw_learned(view, ax)
    evaluated = policy_to_draw(source, policy)
    return best_picture(evaluated).draw(evaluated, ax)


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
    mdp, grid = model_and_grid(source)
    if base_policy is None and isinstance(source, OnlinePIAgent):
        controls = view_of(source).base_controls(mdp.action_mask)
    else:
        controls = fixed_on_a_table(base_policy, mdp, None, "The base policy").policy
    return draw_rollout(EvaluatedPolicy(mdp, controls, grid), axes)


def draw_rollout(base: EvaluatedPolicy, axes: Any) -> Any:
    mdp = base.mdp
    optimal = base.with_policy(optimum(mdp).policy)
    policies = {
        "Base policy": base,
        "Rollout": optimal.with_policy(_improved(base)),
        "Optimum": optimal,
    }
    draw, (width, height) = best_picture(optimal)
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(1, 3, figsize=side_by_side(width, height), layout="constrained")
    value_range = shared_range(list(policies.values()))
    for ax, (name, evaluated) in zip(axes, policies.items(), strict=True):
        draw(evaluated, ax, value_range)
        value = amount(evaluated.start_value, mdp.in_costs, 4)
        ax.set_title("", loc="right")
        ax.set_title(worded(f"{name}: value {value} from the start", mdp.in_costs), size="medium")
    return axes


def best_picture(evaluated: EvaluatedPolicy) -> Picture:
    if evaluated.grid is not None and max(evaluated.grid.states.shape) <= grids.MAX_SIDE:
        rows, columns = evaluated.grid.states.shape
        cell = min(0.7, 7 / columns, 4.8 / rows)
        size = max(cell * columns + 1.3, 4.6), max(cell * rows, 2) + 0.6
        return Picture(grids.draw_grid, size)
    if taxi.suits(evaluated.mdp):
        return Picture(taxi.draw_taxi, (5.2, 4.4))
    if policy_map.suits(evaluated.mdp):
        return Picture(policy_map.draw_map, (6.4, 5.4))
    if graph.suits(evaluated.mdp):
        return Picture(graph.draw_graph, (6, 5.4))
    return Picture(draw_line, (7, 4.2))


def has_a_shape(evaluated: EvaluatedPolicy) -> bool:
    """Say whether the best picture is more than a scatter over many states in no telling order."""
    mdp = evaluated.mdp
    if best_picture(evaluated).draw is not draw_line or mdp.n_states <= MAX_TICKS:
        return True
    return lie_on_a_line(mdp.state_labels, evaluated.values)


def side_by_side(width: float, height: float) -> tuple[float, float]:
    """Return the size of a figure for three pictures of this size."""
    shrink = min(5 / width, 1)
    return 3 * width * shrink, max(height * shrink, 2.4) + 0.5


def shared_range(policies: list[EvaluatedPolicy]) -> tuple[float, float]:
    """Return the ends of one colour scale for the finite values of several policies."""
    values = np.concatenate(
        [as_shown(evaluated.values, evaluated.mdp.in_costs) for evaluated in policies]
    )
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return (low, high) if low < high else (low - 1, high + 1)


def _improved(base: EvaluatedPolicy) -> Ints:
    """Take one step of policy iteration. As in the agent, γ = 1 is made a little less."""
    mdp = ordinary(with_gamma(base.mdp, min(base.mdp.gamma, NEARLY_ONE)))
    *_, improved = islice(policy_iteration(mdp, base.policy), 2)
    return improved.policy
