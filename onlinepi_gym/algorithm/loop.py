"""On-line policy iteration: section 2 of the paper, in rewards.

At each state x_k the loop

1. gets the Q-factors Q_μ(x_k, ·) of the current policy μ                     (equation 2.1);
2. changes μ(x_k) only to a control that is strictly better            (equations 2.2 and 2.3);
3. does the same at some extra states                         (the variant with exploration);
4. returns the control to apply, or with no simulator an action that explores.

With multistep lookahead it first does the same at the states ahead of x_k, deepest first.

Where states seldom recur, no single control is stored. The loop then improves a fitted policy at
many extra states at once, and μ becomes that policy when it has passed a test.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..live.problem import Problem
from ..support.types import Ints
from .context import Context
from .estimator import Estimate, Estimator
from .exploration import as_rule
from .lookahead import states_ahead
from .own_q_factors import make_estimator
from .policy import Cause, Policy
from .settings import Settings

# This sets the agent's random numbers apart from those of an env that was given the same seed.
_STREAM = 0x0A6E27


class Loop:
    """The algorithm, on state and action numbers.

    Attributes
    ----------
    on_decision
        If set, it is called with (state, cause, estimates, old control, new control).
    """

    def __init__(self, problem: Problem, policy: Policy, settings: Settings) -> None:
        self.problem = problem
        self.policy = policy
        self.settings = settings
        rng = _generator(settings.seed)
        self.context = Context(problem, policy, rng, settings.explores, settings.allows_batches)
        self.exploration = as_rule(settings.exploration)
        self.on_decision: Callable[[int, Cause, list[Estimate], int, int], None] | None = None
        self.start_estimator()

    def reseed(self, seed: int) -> None:
        self.settings = replace(self.settings, seed=seed)
        self.context.rng.bit_generator.state = _generator(seed).bit_generator.state

    def step(self, state: int) -> int:
        """Improve the policy at x_k and at the extra states, and return the action to apply."""
        context, settings = self.context, self.settings
        self.improve_fit(state)
        if settings.lookahead > 1:
            from_table = settings.declared_q_factors.needs_table
            for ahead in states_ahead(context, state, settings.lookahead, from_table):
                self.improve([ahead], "lookahead")
        control = self.improve([state], "visited")
        if settings.explores and not context.is_late():
            for extra in self.exploration.batches(context, state):
                self.improve(extra.states, "explored", extra.refine)
                if context.is_late():
                    break
        self.policy.step += 1
        return self.estimator.guide.action_to_apply(state, control)

    def improve(self, states: Sequence[int], cause: Cause, refine: bool = True) -> int:
        """Perform the policy improvement operation at some states, and return the last's control.

        All are decided under one policy before any is switched, which keeps Proposition 2.1.
        """
        decisions = self._decide_all(states, cause, refine)
        better = [(state, control, gain) for state, control, gain in decisions if gain > 0]
        if better and self.settings.stores_switches:  # Otherwise a control is only applied.
            switched, controls, gains = map(np.array, zip(*better, strict=True))
            self.policy.switch(switched, controls, gains, cause)
            self.estimator.switched(switched)
        _, last_control, _ = decisions[-1]
        return last_control

    def improve_fit(self, state: int) -> None:
        """Let Q-factors that fit a policy do the work that is due, and adopt a fit that passes."""
        if tested := self.estimator.train(state):
            if tested.fit.is_adopted:
                self.policy.adopt(tested.candidate)
            self.policy.fits.append(tested.fit)

    def _decide_all(
        self, states: Sequence[int], cause: Cause, refine: bool
    ) -> list[tuple[int, int, float]]:
        """Return each state, its control and its gain: in one call, if the estimator can."""
        found = None
        if len(states) > 1 and self.context.allows_batches:
            states = list(dict.fromkeys(states))
            found = self.estimator.best_controls(np.array(states), refine)
        if found is None:
            return [(state, *self._decide(state, cause, refine)) for state in states]
        if self.on_decision:  # It is shown each state's Q-factors.
            for state in states:
                self._decide(state, cause, refine=False)
        controls, gains = found
        return list(zip(states, controls.tolist(), gains.tolist(), strict=True))

    def _decide(self, state: int, cause: Cause, refine: bool) -> tuple[int, float]:
        """Return the control for a state, and its gain over μ(x)."""
        q_factors = self.estimator.refine if refine else self.estimator.read
        estimates: list[Estimate] = []

        def estimate(actions: Ints) -> Estimate:
            estimates.append(q_factors(state, self.problem.states.checked_actions(state, actions)))
            return estimates[-1]

        chosen = self.settings.improvement(self.context, state, estimate)
        current: int = self.policy.controls.item(state)
        gain = 0.0 if chosen == current else _gain(chosen, estimates)
        control = int(chosen) if gain > 0 else current  # Ties keep it, or μ might never settle.
        if self.on_decision:
            self.on_decision(state, cause, estimates, current, control)
        return control, gain

    @property
    def estimator(self) -> Estimator:
        return self.context.estimator

    def start_estimator(self) -> None:
        """Start the Q-factors afresh. The policy stays."""
        self.context.estimator = make_estimator(self.settings.q_factors, self.context)

    def compared_actions(self, state: int) -> Ints:
        """Return the actions that the improvement rule measures μ(x) against."""
        improvement = self.settings.improvement
        if hasattr(improvement, "compared_actions"):
            return np.asarray(improvement.compared_actions(self.context, state))
        return self.context.actions(state)


def _gain(action: int, estimates: list[Estimate]) -> float:
    for estimate in reversed(estimates):
        actions = estimate.actions.tolist()
        if action in actions:
            return float(estimate.gains[actions.index(action)])
    raise ValueError(f"The improvement chose {action!r}, which is not an action that it estimated.")


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
