"""A policy over states of two parts, such as the cars at two sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..envs.part_names import parts_of
from ..evaluation.exact import EvaluatedPolicy
from ..evaluation.view import AgentView
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.checks import unknown
from .action_map import MAX_SIDE, draw_actions
from .fitted import can_slice, draw_fitted
from .sources import check_drawable, policy_to_draw

_NAMES = ("First part of the state", "Second part of the state")
_NEEDS_TWO_PARTS = (
    "A policy map needs states of two parts, such as (3, 5), but {}. If states have more parts, "
    "give the others a value with fixed={{position: value}}. For any other problem, use "
    "plot_policy."
)


def plot_policy_map(
    source: Any,
    policy: Any = None,
    *,
    names: Sequence[str] | None = None,
    fixed: Mapping[int | str, Any] | None = None,
    against_base: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the action at each state of two parts: the first part up, the second across.

    A fitted policy is asked at every cell, and rings show where it really goes. An axis spans all
    of its part's values if they are up to 200 whole numbers, and otherwise the region of the rings.

    Parameters
    ----------
    source, policy, against_base, ax
        As for `plot_policy`. An agent needs no table if its observations are tuples or arrays.
    names
        What the two parts are called. For a fitted policy, two of the env's `state_names` also
        choose those parts.
    fixed
        For states of more parts, the values of the others by position or by name, such as
        ``{2: 0}``. If a fitted policy has more than two left, `plot_policy`'s choice is made.
    """
    view = view_without_table(source, policy, against_base)
    if view is None:
        return draw_map(policy_to_draw(source, policy), ax, names=names, fixed=fixed)
    part_names = view.labels.names.state or view.coder.part_names()
    if not is_sliced(view, against_base):
        keys, controls = view.known_states()
        labels = list(map(view.coder.label, keys))
        if view.labels.names.state:
            labels = [tuple(parts_of(label)) for label in labels]
        action_at = dict(zip(labels, view.actions.labels(controls), strict=True))
        return _draw_pairs(action_at, None, names, fixed, ax, part_names)
    held = _by_position(fixed, part_names, view.coder.n_numbers)
    if view.coder.n_numbers - len(held) < 2:
        raise ValueError(_NEEDS_TWO_PARTS.format("fewer are left here"))
    return draw_fitted(view, ax, against_base, held, names)


def view_without_table(source: Any, policy: Any, against_base: bool) -> AgentView | None:
    """Return the view of an agent whose own policy is to be drawn, if its env has no table."""
    view = view_of(source) if policy is None and isinstance(source, OnlinePIAgent) else None
    if view is not None and view.model is not None:
        view = None
    if against_base and (view is None or not can_slice(view)):
        raise ValueError(
            "against_base is for an agent whose observations are numbers, and whose env has no "
            "table. With a table, plot_rollout draws the base policy."
        )
    return view


def is_sliced(view: AgentView, against_base: bool) -> bool:
    """Say whether the policy is asked at every cell, and not only drawn at the known states."""
    return can_slice(view) and (against_base or view.settings.declared_q_factors.fits_policy)


def suits(mdp: FiniteMDP) -> bool:
    """Say whether a model's states are pairs, with few enough values of each part."""
    if mdp.n_states > MAX_SIDE**2 or not isinstance(mdp.state_labels[0], tuple):
        return False
    labels: Any = [mdp.state_labels[x] for x in np.flatnonzero(~sparse_form(mdp).terminal).tolist()]
    if not labels or not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        return False
    return all(len(set(part)) <= MAX_SIDE for part in zip(*labels, strict=True))


def draw_map(
    evaluated: EvaluatedPolicy,
    ax: Any,
    value_range: Any = None,
    state: int | None = None,
    names: Sequence[str] | None = None,
    fixed: Mapping[int | str, Any] | None = None,
) -> Any:
    """Draw the map, with a ring around `state`.

    An animation passes a `value_range`. Unused actions then get colours too, so that the colours
    stay the same from frame to frame.
    """
    mdp = evaluated.mdp
    check_drawable("states", mdp.n_states, MAX_SIDE**2, "Use plot_gap.")
    nonterminal = np.flatnonzero(~sparse_form(mdp).terminal).tolist()
    action_at = {mdp.state_labels[x]: mdp.action_labels[evaluated.policy[x]] for x in nonterminal}
    actions = list(mdp.action_labels)
    if value_range is None:
        used = set(action_at.values())
        actions = [action for action in actions if action in used]
    current = None if state is None else mdp.state_labels[state]
    return _draw_pairs(action_at, actions, names, fixed, ax, (), current)


def _draw_pairs(
    action_at: dict[Any, Any],
    actions: list[Any] | None,
    names: Sequence[str] | None,
    fixed: Mapping[int | str, Any] | None,
    ax: Any,
    part_names: Sequence[str],
    current: Any = None,
) -> Any:
    """Draw those of some states whose other parts have the `fixed` values."""
    example = next(iter(action_at), None)
    held = _by_position(fixed, part_names, len(example)) if isinstance(example, tuple) else {}
    if not all(isinstance(state, tuple) and len(state) - len(held) == 2 for state in action_at):
        raise ValueError(_NEEDS_TWO_PARTS.format(f"the first state here is {example!r}"))
    action_at = {
        tuple(part for i, part in enumerate(state) if i not in held): action
        for state, action in action_at.items()
        if all(state[i] == value for i, value in held.items())
    }
    if not action_at:
        raise ValueError("There is no known state to draw. Let the agent learn, or change fixed=.")
    free = [name for i, name in enumerate(part_names) if i not in held]
    if names and set(names) <= set(part_names) and list(names) != free:
        raise ValueError(f"The parts that are not fixed are {free}, so names cannot be {names}.")
    return draw_actions(action_at, actions, names or free or _NAMES, ax, current=current)


def _by_position(
    fixed: Mapping[int | str, Any] | None, names: Sequence[str], count: int
) -> dict[int, Any]:
    found = {}
    for part, value in (fixed or {}).items():
        if isinstance(part, str) and len(names) == count:
            if part not in names:
                raise ValueError(unknown("part of the state", part, names))
            found[names.index(part)] = value
        elif part in range(count):
            found[int(part)] = value
        else:
            raise ValueError(
                f"fixed names the position {part!r}, but a state has the positions 0 to "
                f"{count - 1}."
            )
    return found
