"""On-line policy iteration: section 2 of the paper, in rewards.

At each state x_k the loop

1. gets the Q-factors Q_μ(x_k, ·) of the current policy μ                     (equation 2.1);
2. changes μ(x_k) only to a control that is strictly better            (equations 2.2 and 2.3);
3. does the same at some extra states                         (the variant with exploration);
4. returns the control to apply.

The policy changes through `Loop.improve` and in no other way.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ..support.types import Ints
from .protocols import Estimate, Exploration, Improvement
from .run import Run

Cause = Literal["visited", "explored"]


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
        ``"visited"`` at x_k, and ``"explored"`` at an extra state.
    """

    step: int
    state: Any
    old_action: Any
    new_action: Any
    gain: float
    cause: Cause


class Loop:
    """The algorithm, on state and action numbers."""

    def __init__(
        self,
        run: Run,
        exploration: Exploration | None,
        improvement: Improvement,
        update_policy: bool,
        history_size: int,
    ) -> None:
        self.run, self.exploration, self.improvement = run, exploration, improvement
        self.update_policy = update_policy
        self.history: deque[Switch] = deque(maxlen=history_size)
        self.steps = self.n_switches = 0
        self.witness: Callable[[int, Cause, list[Estimate], int, int], None] | None = None

    def step(self, state: int) -> int:
        """Improve the policy at x_k and at the extra states, and return the control to apply."""
        control = self.improve(state, "visited")
        if self.explores:
            assert self.exploration is not None
            for extra in self.exploration(self.run, state):
                if self._checked(extra) != state:
                    self.improve(int(extra), "explored")
        self.steps += 1
        return control

    def improve(self, state: int, cause: Cause) -> int:
        """Perform the policy improvement operation at one state, and return its control."""
        estimates: list[Estimate] = []

        def estimate(actions: Ints) -> Estimate:
            actions = self.run.states.checked_actions(state, actions)
            estimates.append(self.run.estimator.estimate(state, actions))
            return estimates[-1]

        chosen = self.improvement(self.run, state, estimate)
        current: int = self.run.states.policy.item(state)
        gain = 0.0 if chosen == current else _gain(chosen, estimates)
        control = int(chosen) if gain > 0 else current  # Ties keep it, or μ might never settle.
        if self.witness:
            self.witness(state, cause, estimates, current, control)
        if gain > 0 and self.update_policy:  # Without the update, this is the rollout algorithm.
            self._switch(state, current, control, gain, cause)
        return control

    @property
    def explores(self) -> bool:
        """Whether extra states are improved. Rollout keeps no policy to improve there."""
        return self.exploration is not None and self.update_policy

    def _switch(self, state: int, old: int, new: int, gain: float, cause: Cause) -> None:
        states = self.run.states
        states.set_control(state, new)
        self.n_switches += 1
        label = states.actions.label
        self.history.append(
            Switch(self.steps, states.label(state), label(old), label(new), gain, cause)
        )
        self.run.estimator.switched(state)

    def _checked(self, state: Any) -> Any:
        if not (hasattr(state, "__index__") and 0 <= state < self.run.states.count):
            raise ValueError(
                f"The exploration gave {state!r}, but the known states are numbered from 0 to "
                f"{self.run.states.count - 1}."
            )
        return state


def _gain(action: int, estimates: list[Estimate]) -> float:
    for estimate in reversed(estimates):
        if action in (actions := estimate.actions.tolist()):
            return float(estimate.gains[actions.index(action)])
    raise ValueError(f"The improvement chose {action!r}, which is not an action that it estimated.")
