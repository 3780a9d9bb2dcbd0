"""On-line policy iteration: section 2 of the paper, in rewards.

At each state x_k the loop

1. gets the Q-factors Q_μ(x_k, ·) of the current policy μ                     (equation 2.1);
2. changes μ(x_k) only to a control that is strictly better            (equations 2.2 and 2.3);
3. does the same at some extra states                         (the variant with exploration);
4. returns the control to apply.

With multistep lookahead it first does the same at the states ahead of x_k, deepest first. The
policy changes through `Loop.improve`, and in no other way unless it is approximated.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from ..support.types import Ints
from .exploration import Parallel
from .lookahead import states_ahead
from .protocols import Estimate
from .run import Run
from .settings import Settings

Cause = Literal["visited", "explored", "lookahead"]


class Switch(NamedTuple):
    """One change of the policy.

    Attributes
    ----------
    step
        The paper's k: how many real steps the agent had taken.
    state
        The observation, with arrays as tuples.
    old_action, new_action
        The env's actions.
    gain
        The estimated Q_μ(x, new) − J_μ(x), as a reward.
    cause
        ``"visited"`` at x_k, ``"explored"`` at an extra state, and ``"lookahead"`` ahead of x_k.
    """

    step: int
    state: Any
    old_action: Any
    new_action: Any
    gain: float
    cause: Cause


class Loop:
    """The algorithm, on state and action numbers."""

    def __init__(self, run: Run, settings: Settings) -> None:
        self.run, self.settings = run, settings
        self.history: deque[Switch] = deque(maxlen=settings.history_size)
        self.steps = self.n_switches = 0
        self.witness: Callable[[int, Cause, list[Estimate], int, int], None] | None = None

    def step(self, state: int) -> int:
        """Improve the policy at x_k and at the extra states, and return the control to apply."""
        if self.settings.lookahead > 1:
            for ahead in states_ahead(
                self.run, state, self.settings.lookahead, self.settings.reads_table
            ):
                self.improve([ahead], "lookahead")
        control = self.improve([state], "visited")
        if self.explores:
            for extra in self._extra_states(state):
                self.improve(extra, "explored")
        self.steps += 1
        return control

    def improve(self, states: Sequence[int], cause: Cause) -> int:
        """Perform the policy improvement operation at some states, and return the last's control.

        All are decided under one policy before any is switched, which keeps Proposition 2.1.
        """
        decisions = [(state, *self._decide(state, cause)) for state in states]
        for state, control, gain in decisions:
            if gain > 0 and self.settings.update_policy:  # Without the update, this is rollout.
                self._switch(state, control, gain, cause)
        return decisions[-1][1]

    def _decide(self, state: int, cause: Cause) -> tuple[int, float]:
        """Return the control for a state, and its gain over μ(x)."""
        estimates: list[Estimate] = []

        def estimate(actions: Ints) -> Estimate:
            actions = self.run.states.checked_actions(state, actions)
            estimates.append(self.run.estimator.estimate(state, actions))
            return estimates[-1]

        chosen = self.settings.improvement(self.run, state, estimate)
        current: int = self.run.states.policy.item(state)
        gain = 0.0 if chosen == current else _gain(chosen, estimates)
        control = int(chosen) if gain > 0 else current  # Ties keep it, or μ might never settle.
        if self.witness:
            self.witness(state, cause, estimates, current, control)
        return control, gain

    def _switch(self, state: int, new: int, gain: float, cause: Cause) -> None:
        states, label = self.run.states, self.run.states.actions.label
        old = states.policy.item(state)
        states.set_control(state, new)
        self.n_switches += 1
        self.history.append(
            Switch(self.steps, states.label(state), label(old), label(new), gain, cause)
        )
        self.run.estimator.switched(state)

    @property
    def explores(self) -> bool:
        """Whether extra states are improved. Rollout keeps no policy to improve there."""
        return self.settings.exploration is not None and self.settings.update_policy

    def _extra_states(self, visited: int) -> Iterator[list[int]]:
        """Yield the states to improve together: one at a time, unless they run in parallel."""
        run, exploration = self.run, self.settings.exploration
        if run.is_late():
            return
        if isinstance(exploration, Parallel):
            if together := exploration(run, visited):
                run.estimator.prepare(together, exploration.workers)
                yield together
            return
        for state in exploration(run, visited):
            if not (hasattr(state, "__index__") and 0 <= state < run.states.count):
                raise ValueError(
                    f"The exploration gave {state!r}, but the known states are numbered from 0 to "
                    f"{run.states.count - 1}."
                )
            if state != visited:
                yield [int(state)]
            if run.is_late():
                return


def _gain(action: int, estimates: list[Estimate]) -> float:
    for estimate in reversed(estimates):
        if action in (actions := estimate.actions.tolist()):
            return float(estimate.gains[actions.index(action)])
    raise ValueError(f"The improvement chose {action!r}, which is not an action that it estimated.")
