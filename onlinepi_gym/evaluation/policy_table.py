"""An agent's policy as a `PolicyTable`: with exact values if there is a table, else estimates."""

import numpy as np

from ..algorithm.loop import Loop
from ..dp.average import evaluate_average
from ..mdp.policy_table import PolicyTable, table_of
from ..simulators.jobs import Jobs
from ..simulators.paired import effective_horizon, paired_returns, standard_error
from ..simulators.runs import Scoring
from ..simulators.sampler import Sampler
from ..simulators.trajectories import Points
from ..support.types import Floats
from .view import AgentView

# The rollouts from all the states share about so many transitions, but each state gets 4 to 64.
_VECTORISED_TRANSITIONS = 20_000_000
_STEPPED_TRANSITIONS = 2_000_000


def tabulate(loop: Loop) -> PolicyTable:
    view, states = AgentView(loop), loop.problem.states
    if view.model is not None:
        now = view.evaluated()
        if loop.settings.declared_q_factors.maximises_average:
            return table_of(now.mdp, now.policy, evaluate_average(now.mdp, now.policy).bias)
        return table_of(now.mdp, now.policy, now.values)
    values, errors = _estimates(loop)
    order = sorted(range(states.count), key=states.label)
    return PolicyTable(
        state=list(map(states.label, order)),
        action=list(map(states.actions.label, loop.policy.controls[order].tolist())),
        value=values[order].tolist(),
        standard_error=errors[order].tolist(),
    )


def _estimates(loop: Loop) -> tuple[Floats, Floats]:
    """Pooled Q-factors have a value for every state. The others need fresh rollouts.

    Those cannot give the relative values of the long-run average, which are read as they are.
    """
    context, sampler = loop.context, loop.problem.sampler
    values, errors = np.full((2, context.n_states), np.nan)
    declared = loop.settings.declared_q_factors
    if declared.needs_recurrence or declared.maximises_average:
        for state in range(context.n_states):
            control = loop.policy.controls[state : state + 1]
            values[state] = loop.estimator.read(state, control).values.item()
    elif sampler is not None and (known := list(filter(sampler.can_start, range(len(values))))):
        returns = _returns(loop, sampler, known)
        values[known] = returns.mean(axis=1)
        errors[known] = list(map(standard_error, returns))
    return values, errors


def _returns(loop: Loop, sampler: Sampler, states: list[int]) -> Floats:
    steps = effective_horizon(loop.problem.gamma, 1e-3)
    is_quick = sampler.is_vectorised and loop.policy.is_quick
    budget = _VECTORISED_TRANSITIONS if is_quick else _STEPPED_TRANSITIONS
    count = min(max(budget // (steps * len(states)), 4), 64)
    points = Points.join(list(map(sampler.point, states)))
    points = points.select(np.repeat(np.arange(len(states)), count))
    with sampler.isolated():
        returns, _ = paired_returns(
            Jobs(sampler), [loop.policy], points, Scoring(steps), loop.policy.step
        )
    return returns.reshape(len(states), count)
