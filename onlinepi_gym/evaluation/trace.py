"""A step-by-step record of the loop: the Q-factors at each state, the decision, and its reason."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..algorithm.estimator import Estimate
from ..algorithm.loop import Loop
from ..algorithm.policy import Cause
from ..algorithm.settings import Settings
from ..envs.part_names import PartNames
from ..mdp.display import MAX_ROWS, amount
from ..support import markup
from .labels import Labels

_NEARLY_ONE = "With γ = 1, a figure near 1e9 times a reward is of a policy that never terminates."
_ROUND_OFF = 1e-10  # A number below this share of the largest Q-factor is shown as 0.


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
        The standard error of each: 0 where it is exact, and NaN where none is known.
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

    _in_costs = False
    _is_undiscounted = False
    _names = PartNames()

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
                state = self._names.of_state(one.state)
                if one.cause == "visited":
                    where = (
                        f"k = {step}, x_k = {state}"
                        if self._in_costs
                        else f"Step {step}, at state {state}"
                    )
                elif one.action != one.old_action:
                    kind = "extra state" if one.cause == "explored" else "ahead, at state"
                    where = f"  {kind} {state}"
                else:
                    quiet.append(str(one.state))
                    continue
                yield where, self._q_lines(one), one.reason
            if quiet:
                yield f"  no switch at the other states {', '.join(dict.fromkeys(quiet))}", [], ""

    def _q_lines(self, one: Decision) -> list[str]:
        lines: list[str] = []
        for action in one.q_factors:
            if len(lines) < MAX_ROWS or action in (one.old_action, one.action):
                lines.append(self._q_line(one, action))
        hidden = len(one.q_factors) - len(lines)
        return [*lines, f"… and {hidden:,} more"] if hidden else lines

    def _q_line(self, one: Decision, action: Any) -> str:
        value, error = one.q_factors[action], one.errors[action]
        line = f"{'Q_μ' if self._in_costs else 'Q'}({one.state}, {self._names.of_action(action)})"
        line += " is not known" if math.isnan(value) else f" = {amount(value, self._in_costs, 4)}"
        if error > 1e-9 * abs(value):
            line += f" ± {error:.2g}"
        if action != one.old_action:
            return line
        if self._in_costs and not math.isnan(value):
            return f"{line} = J_μ({one.state})"
        return f"{line}  (current)"


@contextmanager
def tracing(
    loop: Loop, labels: Labels, on_visit: Callable[[Hashable, Decision], None] | None = None
) -> Iterator[Trace]:
    """Record the loop's decisions while the context lasts.

    `on_visit` is given a visited state's key and its decision, before the policy is changed.
    """
    trace = Trace()
    trace._in_costs = labels.in_costs  # noqa: SLF001
    trace._names = labels.names  # noqa: SLF001
    trace._is_undiscounted = loop.settings.gamma == 1  # noqa: SLF001

    def record(state: int, cause: Cause, estimates: list[Estimate], old: int, new: int) -> None:
        values: dict[Any, float] = {}
        errors: dict[Any, float] = {}
        for estimate in estimates:
            names = list(map(labels.of_action, estimate.actions.tolist()))
            values.update(zip(names, estimate.values.tolist(), strict=True))
            errors.update(zip(names, estimate.errors.tolist(), strict=True))
        largest = max((abs(q) for q in values.values() if math.isfinite(q)), default=0)
        for numbers in (values, errors):
            numbers.update({u: 0.0 for u, x in numbers.items() if abs(x) < _ROUND_OFF * largest})
        actions = (labels.of_action(old), labels.of_action(new))
        one = Decision(
            loop.policy.step, labels.of_state(state), cause, values, errors, *actions, ""
        )
        named = _with_named_actions(one, labels.names) if labels.names.action else one
        if old == new:
            reason = _why_kept(named, labels.in_costs)
        else:
            reason = _why_changed(named, labels.in_costs, loop.settings)
        trace.append(one._replace(reason=reason))
        if on_visit is not None and cause == "visited":
            on_visit(loop.problem.states.key(state), trace[-1])
        if outer is not None:
            outer(state, cause, estimates, old, new)

    outer = loop.on_decision
    loop.on_decision = record
    try:
        yield trace
    finally:
        loop.on_decision = outer


def _with_named_actions(one: Decision, names: PartNames) -> Decision:
    return one._replace(
        q_factors={names.of_action(action): q for action, q in one.q_factors.items()},
        old_action=names.of_action(one.old_action),
        action=names.of_action(one.action),
    )


def _why_changed(one: Decision, in_costs: bool, settings: Settings) -> str:
    x, old, new = one.state, one.old_action, one.action
    better, current = one.q_factors[new], one.q_factors.get(old, math.nan)
    digits = next((n for n in range(4, 17) if f"{better:.{n}g}" != f"{current:.{n}g}"), 17)
    better_text, current_text = amount(better, in_costs, digits), amount(current, in_costs, digits)
    if in_costs:
        why = f"Q_μ({x}, {new}) = {better_text} < {current_text} = J_μ({x})"
    else:
        why = f"its Q-factor {better_text} is above the current {current_text}"
    if not settings.update_policy:
        return f"Apply {new}, as {why}. Rollout leaves the policy as it is."
    if not settings.stores_switches:
        return f"Apply {new}, as {why}. The policy itself changes only by a fit."
    switch = f"Switch μ({x})" if in_costs else "Switch"
    return f"{switch} from {old} to {new}, as {why}."


def _why_kept(one: Decision, in_costs: bool) -> str:
    x, old, q = one.state, one.old_action, one.q_factors
    current = q.get(old, math.nan)
    keep = f"Keep μ({x}) = {old}" if in_costs else f"Keep {old}"
    rivals = {u: value for u, value in q.items() if u != old and not math.isnan(value)}
    if len(q) == 1:
        return f"{keep}, the only one compared."
    if math.isnan(current) or not rivals:
        return f"{keep}, as too little is known yet."
    best = max(rivals, key=rivals.__getitem__)
    if np.isclose(rivals[best], current, rtol=1e-9, atol=0):
        return f"{keep}, as {best} only ties with it."
    if rivals[best] > current:
        return f"{keep}: {best} looks better, but by too little to be sure."
    if in_costs:
        return f"{keep}, as no control has Q_μ({x}, u) < J_μ({x})."
    return f"{keep}, as no action is better."
