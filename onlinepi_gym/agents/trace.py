"""A step-by-step record of the loop: the Q-factors at each state, the decision, and its reason."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..envs.making import true_model
from ..mdp.display import MAX_ROWS, amount
from ..mdp.model import FiniteMDP
from ..support import markup
from .core import Core
from .loop import Cause
from .protocols import Estimate

_NEARLY_ONE = "With γ = 1, a figure near 1e9 times a reward is of a policy that never terminates."


class Decision(NamedTuple):
    """One policy improvement operation. States and actions are the model's labels, if it has any.

    Attributes
    ----------
    step
        The paper's k.
    state
        Where it took place.
    cause
        As in `Switch`.
    q_factors
        The Q-factor of each action that was compared, as a reward. NaN if it is not known yet.
    errors
        The standard error of each, and 0 where it is exact.
    old_action, action
        The control before, and the one chosen.
    reason
        Why, in words.
    """

    step: int
    state: Any
    cause: Cause
    q_factors: dict[Any, float]
    errors: dict[Any, float]
    old_action: Any
    action: Any
    reason: str


class Trace(list[Decision]):
    """The decisions that `OnlinePIAgent.trace` saw. It prints as text, and as a table in Jupyter.

    A model that was given in costs is shown in costs, in the paper's notation.
    """

    _in_costs = _is_undiscounted = False

    def __repr__(self) -> str:
        lines = []
        for heading, q_factors, reason in self._entries():
            lines += [heading, *(f"    {line}" for line in (*q_factors, reason) if line)]
        return "\n".join(map(markup.printable, lines))

    def _repr_html_(self) -> str:
        rows = (
            (heading, markup.Lines(q or [""], small=False), why)
            for heading, q, why in self._entries()
        )
        return markup.table(["Step and state", "Q-factors", "Decision"], rows, 3)

    def _entries(self) -> Iterator[tuple[str, list[str], str]]:
        """Yield a heading, the Q-factors and the reason. Quiet extra states share one entry."""
        if self._is_undiscounted and self and self[0].step == 0:
            yield _NEARLY_ONE, [], ""
        for step, decisions in itertools.groupby(self, lambda decision: decision.step):
            quiet = []
            for one in decisions:
                if one.cause == "visited":
                    where = (
                        f"k = {step}, x_k = {one.state}"
                        if self._in_costs
                        else f"Step {step}, at state {one.state}"
                    )
                elif one.action != one.old_action:
                    kind = "extra state" if one.cause == "explored" else "ahead, at state"
                    where = f"  {kind} {one.state}"
                else:
                    quiet.append(str(one.state))
                    continue
                yield where, self._q_lines(one), one.reason
            if quiet:
                yield f"  no switch at the other states {', '.join(dict.fromkeys(quiet))}", [], ""

    def _q_lines(self, one: Decision) -> list[str]:
        name, lines = "Q_μ" if self._in_costs else "Q", list[str]()
        for action, value in one.q_factors.items():
            if len(lines) < MAX_ROWS or action in (one.old_action, one.action):
                shown = (
                    "is not known" if math.isnan(value) else f"= {amount(value, self._in_costs, 4)}"
                )
                shown += (
                    f" ± {one.errors[action]:.2g}" if one.errors[action] > 1e-9 * abs(value) else ""
                )
                if action == one.old_action:
                    shown += (
                        f" = J_μ({one.state})"
                        if self._in_costs and not math.isnan(value)
                        else "  (current)"
                    )
                lines.append(f"{name}({one.state}, {action}) {shown}")
        hidden = len(one.q_factors) - len(lines)
        return [*lines, f"… and {hidden:,} more"] if hidden else lines


@contextmanager
def tracing(core: Core) -> Iterator[Trace]:
    """Record the loop's decisions while the context lasts."""
    trace, states, loop, model = Trace(), core.states, core.loop, labelled_model(core)
    trace._in_costs = model is not None and model.in_costs

    trace._is_undiscounted = core.settings.gamma == 1

    def witness(state: int, cause: Cause, estimates: list[Estimate], old: int, new: int) -> None:
        name = states.actions.label if model is None else model.action_labels.__getitem__
        label = states.label(state)
        label = (
            label
            if model is None
            else model.state_labels[label - states.coder.description["start"]]
        )
        values, errors = dict[Any, float](), dict[Any, float]()
        for estimate in estimates:
            names = list(map(name, estimate.actions.tolist()))
            values |= dict(zip(names, estimate.values.tolist(), strict=True))
            errors |= dict(zip(names, estimate.errors.tolist(), strict=True))
        dust = 1e-10 * max((abs(q) for q in values.values() if math.isfinite(q)), default=0)
        values, errors = (
            {u: 0.0 if abs(x) < dust else x for u, x in d.items()} for d in (values, errors)
        )
        one = Decision(loop.steps, label, cause, values, errors, name(old), name(new), "")
        trace.append(
            one._replace(reason=_reason(one, trace._in_costs, loop.settings.update_policy))
        )

    outer, loop.witness = loop.witness, witness
    try:
        yield trace
    finally:
        loop.witness = outer


def labelled_model(core: Core) -> FiniteMDP | None:
    """Return the env's true table, for its labels, even if the agent itself is not given it."""
    if (
        core.run.model is not None
        or core.driver is None
        or not core.driver.members
        or core.distrust
    ):
        return core.run.model
    return true_model(core.driver.members[0], core.settings.gamma or 0.0)


def _reason(one: Decision, in_costs: bool, updates: bool) -> str:
    x, old, new, q = one.state, one.old_action, one.action, one.q_factors
    own = q.get(old, math.nan)
    if new != old:
        digits = next((n for n in range(4, 17) if f"{q[new]:.{n}g}" != f"{own:.{n}g}"), 17)
        sizes = (amount(value, in_costs, digits) for value in (q[new], own))
        if in_costs:
            why = "Q_μ({}, {}) = {} < {} = J_μ({})".format(x, new, *sizes, x)
        else:
            why = "its Q-factor {} is above the current {}".format(*sizes)
        if not updates:
            return f"Apply {new}, as {why}. Rollout leaves the policy as it is."
        return (
            f"Switch μ({x}) from {old} to {new}, as {why}."
            if in_costs
            else f"Switch from {old} to {new}, as {why}."
        )
    keep = f"Keep μ({x}) = {old}" if in_costs else f"Keep {old}"
    rivals = {
        action: value for action, value in q.items() if action != old and not math.isnan(value)
    }
    if len(q) == 1:
        return f"{keep}, the only one compared."
    if math.isnan(own) or not rivals:
        return f"{keep}, as too little is known yet."
    best = max(rivals, key=rivals.__getitem__)
    if np.isclose(rivals[best], own, rtol=1e-9, atol=0):
        return f"{keep}, as {best} only ties with it."
    if rivals[best] > own:
        return f"{keep}: {best} looks better, but by too little to be sure."
    return (
        f"{keep}, as no control has Q_μ({x}, u) < J_μ({x})."
        if in_costs
        else f"{keep}, as no action is better."
    )
