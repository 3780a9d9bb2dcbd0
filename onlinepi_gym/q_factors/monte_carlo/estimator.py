"""Monte Carlo Q-factors: fresh rollouts of the current policy, and a switch only on evidence."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

import numpy as np

from ...algorithm.context import Context
from ...algorithm.estimator import Estimate, Estimator, unknown_estimate
from ...algorithm.guides import TakeTurns
from ...algorithm.lookahead import sampled_successors
from ...simulators.env_results import checked_reward
from ...simulators.rollouts import Horizon
from ...simulators.sampler import NEARLY_ONE, Sampler
from ...support.checks import number_array
from ...support.fields import Checked, Fraction, OptionalPositive, Positive, optional
from ...support.files import Arrays
from ...support.types import Array, Floats, Ints
from .evidence import WIDTH, Evidence
from .visit import VisitJob, VisitResult, run_jobs

_UNDISCOUNTED_STEPS = 1_000
_STEPS_IN_A_UNIT = 100  # A semi-Markov rollout is cut by its discount, or at this many a unit.


def _function_or_values(name: str, given: Any) -> Any:
    if callable(given):
        return given
    values = number_array(name, given)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{name} must be a function, or a finite number for each state.")
    return tuple(values.tolist())


@dataclass(frozen=True)
class MonteCarlo(Checked):
    """Q-factors as the mean return of full rollouts, for spaces too large to remember.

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

    rollouts: Positive = 128
    significance: Fraction = 0.01
    bias: Fraction = 1e-4
    horizon: OptionalPositive = None
    terminal_value: Annotated[Any, optional(_function_or_values)] = None

    needs_table = False
    needs_simulator = True
    treats_states_separately = True

    def make_estimator(self, context: Context) -> Estimator:
        return _MonteCarloEstimator(context, self)


class _PredecessorGuide(TakeTurns):
    """After a switch, suggests the states from which a rollout has stepped to that state."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._predecessors: dict[int, dict[int, None]] = {}  # Dicts serve as ordered sets.
        self._promising: dict[int, None] = {}

    def add(self, state: int, reached: int) -> None:
        self._predecessors.setdefault(reached, {})[state] = None

    def suggest_predecessors(self, state: int) -> None:
        self._promising.update(self._predecessors.get(state, {}))

    def promising_states(self, count: int) -> list[int]:
        states = list(islice(self._promising, count))
        for state in states:
            del self._promising[state]
        return states

    def to_arrays(self) -> dict[str, Array]:
        links = [(y, x) for y, before in self._predecessors.items() for x in before]
        reached, predecessor = np.array(links, np.int64).reshape(-1, 2).T
        promising = np.array(list(self._promising), np.int64)
        own = {"reached": reached, "predecessor": predecessor, "promising": promising}
        return super().to_arrays() | own

    def from_arrays(self, arrays: Arrays) -> None:
        super().from_arrays(arrays)
        states, reached, promising = (
            arrays.indices(name, self._context.n_states).tolist()
            for name in ("predecessor", "reached", "promising")
        )
        for link in zip(states, reached, strict=True):
            self.add(*link)
        self._promising = dict.fromkeys(promising)


class _MonteCarloEstimator(Estimator):
    guide: _PredecessorGuide

    def __init__(self, context: Context, settings: MonteCarlo) -> None:
        self.guide = _PredecessorGuide(context)
        self._context = context
        self._settings = settings
        self._evidence: dict[int, Evidence] = {}
        self._version = context.current_policy.version
        self._terminal_values = _for_batches(settings.terminal_value, context)
        # With a horizon of the user's own, the truncated return is the thing to estimate.
        self._bias = 0.0 if settings.horizon else settings.bias

    def read(self, state: int, actions: Ints) -> Estimate:
        evidence = self._valid_evidence().get(state)
        return unknown_estimate(actions) if evidence is None else evidence.estimate(actions)

    def refine(self, state: int, actions: Ints) -> Estimate:
        context = self._context
        if context.sampler is not None and context.can_simulate(state):
            self._keep(state, self._job(context.sampler, state, actions).run())
        return self.read(state, actions)

    def refine_together(self, states: list[int], workers: int) -> bool:
        context, sampler = self._context, self._context.sampler
        states = list(filter(context.can_simulate, states))
        if sampler is None or not states:
            return False
        jobs = [self._job(sampler.for_worker(x), x, context.actions(x)) for x in states]
        results = run_jobs(jobs, workers, sampler.is_vectorised)
        for state, result in zip(states, results, strict=True):
            self._keep(state, result)
            sampler.counter.add(result.calls)
        if not sampler.states.is_listed and not sampler.is_vectorised:
            sampled_successors(context, states)  # Workers report no states, so discover them here.
        return True

    def inspect(self, state: int, actions: Ints) -> Estimate:
        """Add rollouts to a copy of the evidence, with random numbers that the run does not use."""
        context, sampler = self._context, self._context.sampler
        if sampler is None or not context.can_simulate(state):
            return self.read(state, actions)
        evidence = copy.deepcopy(self._evidence_at(state))
        actions_run = evidence.with_control(actions)
        horizon, count = self._horizon(sampler), self._settings.rollouts
        rollouts = sampler.roll_out_aside(
            context.current_policy, state, actions_run, count, horizon, sampler.counter.calls
        )
        evidence.add(actions_run, rollouts, self._bias)
        return evidence.estimate(actions)

    def switched(self, states: Ints) -> None:
        for state in states.tolist():
            self.guide.suggest_predecessors(state)

    def to_arrays(self) -> dict[str, Array]:
        evidence = self._valid_evidence()
        rows = [(x, u, one.visits) for x, one in evidence.items() for u in one.actions()]
        state, action, visits = np.array(rows, np.int64).reshape(-1, 3).T
        moments = np.vstack([np.zeros((0, WIDTH)), *(one.moments() for one in evidence.values())])
        own = {"state": state, "action": action, "visits": visits, "moments": moments}
        return self.guide.to_arrays() | own

    def from_arrays(self, arrays: Arrays) -> None:
        self.guide.from_arrays(arrays)
        states = arrays.indices("state", self._context.n_states).tolist()
        actions = arrays.indices("action", self._context.n_actions, len(states)).tolist()
        visits = arrays.indices("visits", 2**62, len(states)).tolist()
        moments = arrays.take("moments", np.float64, len(states), WIDTH)
        for state, action, count, row in zip(states, actions, visits, moments, strict=True):
            self._evidence[state] = self._evidence_at(state)
            self._evidence[state].restore(action, row, count)

    def _valid_evidence(self) -> dict[int, Evidence]:
        """Evidence is about one policy, so any switch voids all of it."""
        if self._version != self._context.current_policy.version:
            self._evidence = {}
            self._version = self._context.current_policy.version
        return self._evidence

    def _evidence_at(self, state: int) -> Evidence:
        control = self._context.current_policy.controls.item(state)
        return self._valid_evidence().get(state) or Evidence(control, self._settings.significance)

    def _horizon(self, sampler: Sampler) -> Horizon:
        settings, gamma = self._settings, sampler.discount.gamma
        min_discount = 0.0
        if settings.horizon or gamma == NEARLY_ONE:
            steps = settings.horizon or _UNDISCOUNTED_STEPS
        else:
            steps = math.ceil(math.log(settings.bias) / math.log(gamma)) if gamma else 1
            if sampler.discount.has_durations:
                steps *= _STEPS_IN_A_UNIT
                min_discount = settings.bias
        return Horizon(steps, min_discount, self._terminal_values)

    def _job(self, sampler: Sampler, state: int, actions: Ints) -> VisitJob:
        return VisitJob(
            sampler,
            self._context.current_policy,
            self._evidence_at(state),
            state,
            actions,
            max_rollouts=self._settings.rollouts,
            bias=self._bias,
            horizon=self._horizon(sampler),
            budget=self._context.budget,
            seed=self._context.new_seed(),
        )

    def _keep(self, state: int, result: VisitResult) -> None:
        self._evidence[state] = result.evidence
        for reached in result.reached:
            self.guide.add(state, reached)


def _for_batches(given: Any, context: Context) -> Callable[[Array], Floats] | None:
    """Return the terminal value as a function of stacked observations."""
    coder, observations = context.current_policy.states.coder, context.discrete_observations
    if given is None:
        return None
    if callable(given):
        return lambda stacked: np.array(
            [
                checked_reward(given(coder.observation(key)), "terminal_value")
                for key in coder.keys(stacked)
            ]
        )
    if observations is None or len(given) != len(observations):
        raise ValueError(
            f"terminal_value holds {len(given)} numbers. It needs one for each observation of a "
            "Discrete space, or else to be a function."
        )
    values = np.array(given)
    return lambda stacked: values[stacked - observations.start]
