"""Monte Carlo Q-factors: fresh rollouts of the current policy, and a switch only on evidence."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...simulators.base import NEARLY_ONE, Horizon, Sampler
from ...simulators.stepped import checked_reward
from ...spaces.observations import Coder, DiscreteCoder
from ...support.checks import fraction, number_array, whole_number
from ...support.files import Arrays
from ...support.types import Array, Ints
from ..lookahead import successors
from ..protocols import Estimate
from ..run import Run
from .base import BuiltInQFactors, Estimator, unknown_estimate
from .evidence import WIDTH, Evidence
from .races import Race, Result, run_races

_UNDISCOUNTED_STEPS = 1_000
_STEPS_IN_A_UNIT = 100  # A semi-Markov rollout is cut by its discount, or at this many a unit.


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
        H itself, in place of `bias`. With γ = 1 the default is 1,000.
    terminal_value
        What a rollout is worth from the state where it is cut, as a reward: a function of the
        observation, or an array for `Discrete` observations. The default is 0.
    """

    rollouts: int = 128
    significance: float = 0.01
    bias: float = 1e-4
    horizon: int | None = None
    terminal_value: Any = None

    needs_simulator: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update(
            rollouts=whole_number("rollouts", self.rollouts, 1),
            significance=fraction("significance", self.significance),
            bias=fraction("bias", self.bias),
            horizon=None if self.horizon is None else whole_number("horizon", self.horizon, 1),
        )
        if not (self.terminal_value is None or callable(self.terminal_value)):
            values = number_array("terminal_value", self.terminal_value)
            if values.ndim != 1 or not np.isfinite(values).all():
                raise ValueError(
                    "terminal_value must be a function, or a finite number for each state."
                )
            vars(self)["terminal_value"] = tuple(values.tolist())

    @property
    def _slack(self) -> float:
        """With a horizon of the user's own, the truncated return is the thing to estimate."""
        return 0.0 if self.horizon else self.bias

    def _start(self, run: Run) -> Estimator:
        return _MonteCarloEstimator(run, self)


class _MonteCarloEstimator(Estimator):
    def __init__(self, run: Run, settings: MonteCarlo) -> None:
        super().__init__(run)
        self._settings = settings
        self._evidence: dict[int, Evidence] = {}
        self._version = run.states.version
        self._predecessors: dict[int, dict[int, None]] = {}  # Dicts as ordered sets.
        self._promising: dict[int, None] = {}
        self._prepared: set[int] = set()
        self._tail = _tail(settings.terminal_value, run.states.coder)

    def estimate(self, state: int, actions: Ints) -> Estimate:
        sampler = self.run.sampler
        if state in self._prepared:
            self._prepared.remove(state)
        elif sampler is not None and sampler.can_start(state):
            self._keep(state, self._race(sampler, state, actions, self.run.is_late).run())
        return self.recall(state, actions)

    def prepare(self, states: list[int], workers: int) -> None:
        run, sampler, self._prepared = self.run, self.run.sampler, set(states)
        if sampler is None or not (states := list(filter(sampler.can_start, states))):
            return
        is_late = run.is_late if sampler.takes_threads else bool
        races = [self._race(sampler.detached(x), x, run.actions(x), is_late) for x in states]
        for state, result in zip(
            states, run_races(races, workers, sampler.takes_threads), strict=True
        ):
            self._keep(state, result)
            run.tally.calls += result.calls
        if not run.states.n_listed and not sampler.takes_threads:
            successors(run, states)  # Workers report no states, so they are discovered here.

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
            horizon, count = self._horizon(sampler, bool), self._settings.rollouts
            rollouts = sampler.roll_out(state, racing, count, horizon, self.run.tally.calls)
        evidence.add(racing, rollouts, self._settings._slack)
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

    def _horizon(self, sampler: Sampler, is_late: Callable[[], bool]) -> Horizon:
        settings, (gamma, is_timed) = self._settings, sampler.discount
        if settings.horizon or gamma == NEARLY_ONE:
            return Horizon(settings.horizon or _UNDISCOUNTED_STEPS, -1.0, self._tail, is_late)
        steps = math.ceil(math.log(settings.bias) / math.log(gamma)) if gamma else 1
        if is_timed:
            return Horizon(steps * _STEPS_IN_A_UNIT, settings.bias, self._tail, is_late)
        return Horizon(steps, -1.0, self._tail, is_late)

    def _race(
        self, sampler: Sampler, state: int, actions: Ints, is_late: Callable[[], bool]
    ) -> Race:
        evidence = self._valid_evidence().get(state) or self._no_evidence(state)
        rules = self._settings.rollouts, self._settings._slack, self._horizon(sampler, is_late)
        return Race(sampler, evidence, state, actions, *rules, self.run.new_seed())

    def _keep(self, state: int, result: Result) -> None:
        self._evidence[state] = result.evidence
        for reached in result.reached:
            self._predecessors.setdefault(reached, {})[state] = None


def _tail(given: Any, coder: Coder) -> Callable[[Any], float] | None:
    """Return the terminal value as a function of a state's key."""
    if given is None:
        return None
    if callable(given):
        return lambda key: checked_reward(given(coder.observation(key)), "terminal_value")
    if not (isinstance(coder, DiscreteCoder) and len(given) == coder.n):
        raise ValueError(
            f"terminal_value holds {len(given)} numbers. It needs one for each observation of a "
            "Discrete space, or else to be a function."
        )
    return lambda key: float(given[key - coder.start])
