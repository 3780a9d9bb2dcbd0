"""Monte Carlo Q-factors: fresh rollouts of the current policy, and a switch only on evidence."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...simulators.base import ENDED, Rollouts
from ...support.checks import fraction, whole_number
from ...support.files import Arrays
from ...support.types import Array, Ints
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, unknown_estimate
from .evidence import FIRST_BATCH, WIDTH, Evidence


@dataclass(frozen=True)
class MonteCarlo(BuiltInQFactors):
    """Q-factors as the mean return of rollouts, for spaces too large to remember.

    The controls at a state share their random numbers. Those that are clearly behind drop out,
    and the policy switches only on a significant paired difference. Evidence accumulates over
    visits until the policy changes.

    Parameters
    ----------
    rollouts
        The most rollouts for each control at one visit.
    significance
        The chance, over all the looks at one control, of taking it for better when it is not.
    bias
        Rollouts stop at the horizon H where γ^H falls to this.
    horizon
        H itself, in place of `bias`.
    """

    rollouts: int = 128
    significance: float = 0.01
    bias: float = 1e-4
    horizon: int | None = None

    needs_simulator: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update(
            rollouts=whole_number("rollouts", self.rollouts, 1),
            significance=fraction("significance", self.significance),
            bias=fraction("bias", self.bias),
            horizon=None if self.horizon is None else whole_number("horizon", self.horizon, 1),
        )

    def _start(self, run: Run) -> Estimator:
        return _MonteCarloEstimator(run, self)


class _MonteCarloEstimator(Estimator):
    def __init__(self, run: Run, settings: MonteCarlo) -> None:
        super().__init__(run)
        self._settings = settings
        steps = math.log(settings.bias) / math.log(run.gamma) if run.gamma else 1
        self._horizon = settings.horizon or math.ceil(steps)
        # With a horizon of the user's own, the truncated return is the thing to estimate.
        self._bias = 0.0 if settings.horizon else settings.bias
        self._evidence: dict[int, Evidence] = {}
        self._version = run.states.version
        self._predecessors: dict[int, dict[int, None]] = {}  # Dicts as ordered sets.
        self._promising: dict[int, None] = {}

    def estimate(self, state: int, actions: Ints) -> Estimate:
        sampler = self.run.sampler
        if sampler is None or not sampler.can_start(state):
            return self.recall(state, actions)
        evidence = self._valid_evidence().setdefault(state, self._no_evidence(state))
        evidence.visits += 1
        spent, most = 0, self._settings.rollouts
        while spent < most and len(racing := evidence.racing(actions, is_first=spent == 0)):
            count = min(max(spent, FIRST_BATCH), most - spent)
            rollouts = self._roll_out(state, racing, count, self.run.new_seed())
            evidence.add(racing, rollouts, self._bias)
            for reached in set(rollouts.first.ravel().tolist()) - {ENDED, state}:
                self._predecessors.setdefault(reached, {})[state] = None
            spent += count
        return evidence.estimate(actions)

    def recall(self, state: int, actions: Ints) -> Estimate:
        evidence = self._valid_evidence().get(state)
        return unknown_estimate(actions) if evidence is None else evidence.estimate(actions)

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """Top the evidence up on a copy, with random numbers that the run does not use."""
        sampler = self.run.sampler
        if sampler is None or not sampler.can_start(state):
            return self.recall(state, actions)
        evidence = self._valid_evidence().get(state, self._no_evidence(state)).copy()
        racing = evidence.with_control(actions)
        with sampler.isolated():
            rollouts = self._roll_out(state, racing, self._settings.rollouts, self.run.tally.calls)
        evidence.add(racing, rollouts, self._bias)
        return evidence.estimate(actions)

    def switched(self, state: int) -> None:
        self._promising.update(self._predecessors.get(state, {}))

    def most_to_gain(self) -> int | None:
        state = next(iter(self._promising), None)
        if state is not None:
            del self._promising[state]
        return state

    def to_arrays(self) -> dict[str, Array]:
        evidence = self._valid_evidence()
        rows = [(x, u, e.visits) for x, e in evidence.items() for u in e.actions()]
        links = [(y, x) for y, before in self._predecessors.items() for x in before]
        state, action, visits = np.array(rows, np.int64).reshape(-1, 3).T
        reached, predecessor = np.array(links, np.int64).reshape(-1, 2).T
        return super().to_arrays() | {
            "state": state,
            "action": action,
            "visits": visits,
            "moments": np.concatenate(
                [np.zeros((0, WIDTH)), *(e.moments() for e in evidence.values())]
            ),
            "reached": reached,
            "predecessor": predecessor,
            "promising": np.array(list(self._promising), np.int64),
        }

    def from_arrays(self, arrays: Arrays) -> None:
        super().from_arrays(arrays)
        n_states = self.run.n_states
        states = arrays.indices("state", n_states).tolist()
        actions = arrays.indices("action", self.run.states.actions.n, len(states)).tolist()
        visits = arrays.indices("visits", 2**62, len(states)).tolist()
        moments = arrays.take("moments", np.float64, len(states), WIDTH)
        for state, action, count, row in zip(states, actions, visits, moments, strict=True):
            evidence = self._valid_evidence().setdefault(state, self._no_evidence(state))
            evidence.restore(action, row, count)
        reached = arrays.indices("reached", n_states).tolist()
        for y, x in zip(reached, arrays.indices("predecessor", n_states).tolist(), strict=True):
            self._predecessors.setdefault(y, {})[x] = None
        self._promising = dict.fromkeys(arrays.indices("promising", n_states).tolist())

    def _valid_evidence(self) -> dict[int, Evidence]:
        """Evidence is about one policy, so any switch voids all of it."""
        if self._version != self.run.states.version:
            self._evidence, self._version = {}, self.run.states.version
        return self._evidence

    def _no_evidence(self, state: int) -> Evidence:
        return Evidence(self.run.states.policy.item(state), self._settings.significance)

    def _roll_out(self, state: int, actions: Ints, count: int, seed: int) -> Rollouts:
        assert self.run.sampler is not None
        return self.run.sampler.roll_out(state, actions, count, self._horizon, self.run.gamma, seed)
