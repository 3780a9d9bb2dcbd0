"""`AgentView`: what figures, reports and comparisons read of an agent, beyond its public side."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..algorithm.estimator import Estimate
from ..algorithm.loop import Loop
from ..envs.layout import grid_of
from ..mdp.model import FiniteMDP
from ..simulators.rollouts import Groups, Horizon, TimeStep, roll_out
from ..simulators.sampler import Discount
from ..support.budget import finish
from ..support.types import Array, Bools, Floats, Ints, Space
from .exact import EvaluatedPolicy
from .labels import Labels
from .players import Player
from .predicting import GreedyPolicy, controls_at
from .trace import Decision, Trace, tracing
from .what_if import q_factors_at

_MAX_PAST_POLICIES = 200
_PATHS_FOR_AN_ACTION = 3
_MAX_PATH_STEPS = 25
_RUNS_IN_BATCHES, _RUNS_ONE_BY_ONE = 64, 12  # These show where a policy goes.
_STEPS_OF_A_RUN = 1_000


class SimulatedPath(NamedTuple):
    """The first action, the observation after each step, and the discounted rewards so far."""

    action: int
    observations: list[Any]
    totals: list[float]


class PastValues(NamedTuple):
    """Steps k in rising order, and for each a row with the exact values of the policy μ^k."""

    steps: Ints
    values: Floats


class AgentView:
    """Reads an agent, and never changes how its run goes on.

    A state is given by its `coder`'s key, and an action by its number among `actions`. The env's
    table is read once, when it is first needed.
    """

    def __init__(self, loop: Loop) -> None:
        self.settings = loop.settings
        self.coder = loop.problem.states.coder
        self.actions = loop.problem.states.actions
        self.titles = loop.problem.states.titles()
        self._loop = loop
        self._problem = loop.problem
        self._policy = loop.policy
        self._states = loop.problem.states

    @cached_property
    def labels(self) -> Labels:
        return Labels(self._problem)

    @property
    def model(self) -> FiniteMDP | None:
        """The env's true table, even if the agent itself is not given it."""
        return self.labels.model

    @property
    def uses_table(self) -> bool:
        return self._problem.model is not None

    @property
    def has_simulator(self) -> bool:
        return self._problem.sampler is not None

    @property
    def was_given_a_heuristic(self) -> bool:
        return self._policy.base.given is not None

    @property
    def has_heuristic(self) -> bool:
        """A loaded agent may be without the one that it was given."""
        return self.was_given_a_heuristic and not self._policy.base.is_missing

    @property
    def discount(self) -> Discount:
        return self._problem.discount

    @property
    def step(self) -> int:
        """The paper's k."""
        return self._policy.step

    def evaluated(self) -> EvaluatedPolicy:
        """Return the current policy on the env's table."""
        members = self._problem.live.members
        if self.model is None:
            raise ValueError(
                "This figure needs exact values, and the agent's env has no true table of "
                "transitions to compute them from. Use plot_policy or plot_q_factors, which need "
                "no table."
            )
        policy = self._policy.everywhere(self.model.action_mask)
        return EvaluatedPolicy(self.model, policy, grid_of(members[0]))

    def base_controls(self, masks: Bools) -> Ints:
        """Return the base policy's action at every state of a table with these masks."""
        return self._policy.base.everywhere(masks)

    def past_values(self) -> PastValues:
        """Evaluate the policies that the history reaches back to, or some of them if many."""
        now, history = self.evaluated(), list(self._policy.history)
        switch_steps = np.unique([switch.step for switch in history]).astype(int)
        if len(switch_steps) > _MAX_PAST_POLICIES:  # The sample is densest early in the run.
            picks = np.geomspace(1, len(switch_steps), _MAX_PAST_POLICIES).round().astype(int) - 1
            switch_steps = switch_steps[np.unique(picks)]
        steps = [*(switch_steps + 1), self.step]  # A switch at step k first shows in μ^(k+1).
        if len(history) == self._policy.n_switches:  # None was forgotten, so μ^0 is known.
            steps.insert(0, 0)
        policy, values = now.policy.copy(), [now.values]
        for step in reversed(steps[:-1]):
            while history and history[-1].step >= step:
                switch = history.pop()
                state = self.labels.model_state(switch.state)
                policy[state] = self.actions.index(switch.old_action)
            values.append(now.with_policy(policy).values)
        return PastValues(np.array(steps), np.array(values[::-1]))

    def player(self, applies_rollout: bool) -> Player:
        """Return the policy to score now. `GreedyPolicy` explains the argument."""
        policy = GreedyPolicy(self._loop, applies_rollout)
        return Player(policy, self.coder, self.actions, self.settings.use_masks)

    @property
    def n_known(self) -> int:
        return self._states.count

    def known_states(self, stride: int = 1) -> tuple[list[Hashable], Ints]:
        """Return the keys of the known states, or of one in `stride`, and the policy's actions."""
        states = range(0, self._states.count, stride)
        return list(map(self._states.key, states)), self._policy.controls[states]

    def control(self, key: Hashable) -> int | None:
        """Return μ(x), or None if the state is not known."""
        state = self._states.find(key)
        return None if state is None else self._policy.controls.item(state)

    def estimate(self, key: Hashable) -> Estimate:
        """Return what is known of the Q-factors that the improvement rule compares."""
        state = self._known(key)
        return self._loop.estimator.read(state, self._loop.compared_actions(state))

    def inspect(self, key: Hashable) -> Estimate:
        """Return the Q-factors to show to the user, which may take simulation."""
        return q_factors_at(self._loop, key) or self.estimate(key)

    def controls_at(self, keys: list[Hashable]) -> Ints:
        """Return the numbers of the actions that `predict` gives."""
        return controls_at(self._loop, keys)

    def choices(self, observations: Array, of_base: bool) -> Ints:
        """Return the actions of `predict` or of the base policy, or −1 where none is allowed."""
        keys, sampler = self.coder.keys(observations), self._problem.sampler
        points = None if sampler is None else sampler.points_at(keys)
        masks = None if points is None else points.masks
        rows = np.arange(len(keys))
        if masks is not None:
            rows = np.flatnonzero(list(map(self.actions.allows_something, masks)))
            masks = masks[rows]
        found = np.full(len(keys), -1)
        if len(rows) > 0:
            chooser = self._policy.base if of_base else GreedyPolicy(self._loop, False)
            found[rows] = chooser.choose(observations[rows], masks)
        return found

    @property
    def lacks_masks(self) -> bool:
        """Whether the env has masks, which are not known at a state that has not been met."""
        sampler, keys = self._problem.sampler, self.known_states(max(self.n_known, 1))[0]
        is_system = sampler is not None and bool(keys) and sampler.points_at(keys) is not None
        return self._states.has_masks and not is_system

    @property
    def observation_space(self) -> Space | None:
        return None if self._problem.driver is None else self._problem.driver.observation_space

    def states_reached(self) -> Array:
        """Return the stacked observations of some runs of the policy, or else the known states."""
        sampler, rng = self._problem.sampler, np.random.default_rng(0)
        is_quick = sampler is not None and sampler.is_vectorised and self._policy.is_quick
        n_runs = _RUNS_IN_BATCHES if is_quick else _RUNS_ONE_BY_ONE
        points = None if sampler is None else sampler.start_points(n_runs, rng)
        if sampler is None or points is None:
            return self.coder.stack(self.known_states()[0])
        reached = [points.observations]

        def note(step: TimeStep) -> None:
            reached.append(step.trajectories.observations[step.going_on])

        horizon = Horizon(int(min(sampler.time_limit, _STEPS_OF_A_RUN)))
        with sampler.uncounted():
            finish(roll_out(sampler.trajectories(points), self._policy, horizon, rng, on_step=note))
        return np.concatenate(reached)

    def paths(self, key: Hashable, actions: Ints) -> list[SimulatedPath]:
        """Apply each action and then follow the policy, with the same random numbers for each."""
        state = self._known(key)
        if self._problem.sampler is None or not self._problem.sampler.can_start(state):
            return []
        sampler, coder = self._problem.sampler.for_worker(state), self.coder
        chosen = np.tile(actions, _PATHS_FOR_AN_ACTION)
        paths = [SimulatedPath(action, [], []) for action in chosen.tolist()]

        def extend_paths(step: TimeStep) -> None:
            if step.time == _MAX_PATH_STEPS:  # It only shows whether the last step terminated.
                return
            for index, total in zip(step.indices.tolist(), step.totals.tolist(), strict=True):
                paths[index].totals.append(total)
            keys = coder.keys(step.trajectories.observations)
            for row in step.going_on.tolist():
                paths[step.indices[row]].observations.append(coder.label(keys[row]))

        groups = Groups(chosen, np.full(_PATHS_FOR_AN_ACTION, len(actions)), may_merge=False)
        rng = np.random.default_rng(self._policy.step)
        points = sampler.point(state).select(np.zeros(len(paths), np.int64))
        horizon = Horizon(_MAX_PATH_STEPS + 1)
        with sampler.isolated():
            trajectories = sampler.trajectories(points)
            finish(roll_out(trajectories, self._policy, horizon, rng, groups, extend_paths))
        return paths

    def trace(
        self, on_visit: Callable[[Hashable, Decision], None] | None = None
    ) -> AbstractContextManager[Trace]:
        return tracing(self._loop, self.labels, on_visit)

    def _known(self, key: Hashable) -> int:
        state = self._states.find(key)
        if state is None:
            raise ValueError(
                f"The agent has not met the state {self.coder.label(key)}, so it has no Q-factors "
                "there. Let it learn for longer, or choose another state."
            )
        return state
