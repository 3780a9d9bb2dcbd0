"""An agent's policy as a `PolicyTable`: with exact values if there is a table, else estimates."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ..algorithm.loop import Loop
from ..dp.average import evaluate_average
from ..envs.part_names import parts_of
from ..mdp.policy_table import PolicyTable, table_of
from ..planning.what_if import MOST_ROLLOUTS
from .predicting import controls_at, without_frame
from .view import AgentView
from .what_if import values_at

_MOST_FOR_A_KNOWN_STATE = 64  # Rollouts. A state that the user has picked gets more.


def tabulate(loop: Loop, observations: Any) -> PolicyTable:
    """Tabulate the states that are given, or else all those of the table or all the known ones."""
    view, states = AgentView(loop), loop.problem.states
    keys = None if observations is None else _keys(view, observations)
    if view.model is not None:
        now = view.evaluated()
        is_average = loop.settings.declared_q_factors.maximises_average
        values = evaluate_average(now.mdp, now.policy).bias if is_average else now.values
        table = table_of(now.mdp, now.policy, values)
        if keys is not None:
            rows = list(map(view.labels.model_state, keys))
            table.update({name: [column[row] for row in rows] for name, column in table.items()})
        return table
    most_rollouts = _MOST_FOR_A_KNOWN_STATE if keys is None else MOST_ROLLOUTS
    if keys is None:
        order = sorted(range(states.count), key=states.label)
        keys, controls = list(map(states.key, order)), loop.policy.controls[order]
    else:
        controls = controls_at(loop, keys)
    values, errors = values_at(loop, keys, controls, most_rollouts)
    table = PolicyTable(
        state=list(map(states.coder.label, keys)),
        action=states.actions.labels(controls),
        value=values.tolist(),
        standard_error=errors.tolist(),
    )
    table.update(_by_part(states.names.state, table["state"]))
    table.update(_by_part(states.names.action, table["action"]))
    return table


def _keys(view: AgentView, given: Any) -> list[Hashable]:
    """Read a batch, several observations or labels, a data frame with named parts, or just one."""
    given = without_frame(given, view.labels.names.state)
    if isinstance(given, Iterator | set):
        given = list(given)
    if isinstance(given, list | range):
        try:
            return [view.coder.key(view.labels.observation(one)) for one in given]
        except ValueError as error:
            raise ValueError(f"policy_table takes a list of observations. {error}") from None
    given = view.labels.observation(given)
    batch = view.coder.split(given)
    return list(map(view.coder.key, [given] if batch is None else batch))


def _by_part(names: Sequence[str], labels: list[Any]) -> dict[str, list[Any]]:
    rows = list(map(parts_of, labels)) if names else []
    return {name: [row[part] for row in rows] for part, name in enumerate(names)}
