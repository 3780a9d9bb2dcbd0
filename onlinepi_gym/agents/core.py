"""`Core` joins the loop to an env: observations in, actions out, and the table kept honest."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..dp.solvers import solve
from ..mdp.base import sparse_form
from ..mdp.changes import changed_pairs
from ..simulators.access import Access
from ..simulators.base import ENDED, SimulatorWarning
from ..simulators.drivers import Driver, Info, Transition
from ..simulators.stepped import checked_reward
from ..spaces.actions import Actions, describe_actions, given_mask
from ..spaces.observations import Coder, describe
from ..spaces.states import KnownStates, grown
from ..support.types import Bools, Ints
from .base_policy import BasePolicy
from .exploration import Restarts
from .improvement import agent_by_agent, one_part_varied
from .loop import Loop
from .q_factors.approximate import Approximate
from .q_factors.average import Average
from .q_factors.base import BuiltInQFactors, OwnEstimator
from .run import Run
from .settings import Settings

_UNGUARDED = nullcontext()


class Core:
    """All of an agent but its interface.

    Attributes
    ----------
    distrust
        What was found wrong with the env's table, or None.
    met_at, visited_at
        For each state, the steps of its first and its last real visit, counted from 1.
    """

    def __init__(
        self, settings: Settings, coder: Coder, actions: Actions, base_policy: Any
    ) -> None:
        assert settings.gamma is not None
        self.settings = settings
        self.base = BasePolicy(base_policy, coder, actions)
        self.states = KnownStates(coder, actions, self.base)
        self.run = Run(self.states, settings.gamma, settings.seed)
        self.loop = Loop(self.run, settings)
        self._saved_digest: str | None = None
        self._forgets = getattr(settings.q_factors, "memory", None) is not None
        self.distrust: str | None = None
        self.met_at: Ints = np.zeros(0, np.int64)
        self.visited_at: Ints = np.zeros(0, np.int64)
        self.driver: Driver | None = None
        self._access: Access | None = None
        self.forget()

    def attach(self, driver: Driver, is_same: bool) -> None:
        """Move to an env, or else change nothing. If it `is_same`, a distrusted table stays so."""
        settings, states = self.settings, self.states
        _check_space("observation", driver.coder.description, states.coder.description)
        _check_space("action", describe_actions(driver.action_space), states.actions.description)
        if not isinstance(settings.q_factors, Approximate):
            describe(driver.observation_space)  # Refuses floats.
        settings.check_problem(states.actions)
        if isinstance(settings.exploration, Restarts) and not driver.is_single:
            raise ValueError("exploration='restarts' needs a single env, not a vector.")
        assert settings.gamma is not None
        access = Access(
            driver,
            states,
            self.run.tally,
            choice=settings.simulator,
            gamma=settings.gamma,
            use_masks=settings.use_masks,
            needs_table=settings.needs_table,
            needs_simulator=settings.needs_simulator,
            distrust=self.distrust if is_same else None,
        )
        is_total = settings.gamma == 1 and not isinstance(settings.q_factors, Average)
        if is_total and access.model is not None:
            solve(access.model)  # Raises if there is no finite answer.
        before = [(part, dict(vars(part))) for part in (self, states, self.run)]
        try:
            self._move(driver, access)
        except BaseException:
            for part, attributes in before:
                vars(part).update(attributes)
            raise

    def _move(self, driver: Driver, access: Access) -> None:
        states, old, model = self.states, self.run.model, access.model
        keeps_numbers = bool(states.count and (states.n_listed or model is None))
        is_comparable = model is not None or self.driver is None  # No driver: it was just loaded.
        is_kept = (
            keeps_numbers and is_comparable and self.digest == (model and sparse_form(model).digest)
        )
        if model is not None:
            self._list_states(model.action_mask)
        elif not is_kept:
            states.masks = None
        self.driver, self._access = driver, access
        self._use(access)
        if is_kept:
            return
        changed = None if old is None or model is None else changed_pairs(old, model)
        if not (keeps_numbers and self.run.estimator.doubt(changed)):
            self.forget()

    def act(self, observation: Any, info: Info, lane: int) -> int:
        """Take one turn of the loop at a lane's observation, and return the action's number."""
        if self._forgets and self.loop.steps % self._rereading_interval() == 0:
            self._follow_table()
        access, run, states = self.access, self.run, self.states
        key = states.coder.key(observation)
        mask = self._mask(key, info, lane)
        state = states.meet(key, None if access.model else mask)
        has_mask = mask is not None and info is not None and "action_mask" in info
        contradiction = access.visit(state, lane, may_probe=not has_mask)
        if access.watch is not None and mask is not None:
            contradiction = contradiction or access.watch.check_mask(state, mask)
        if contradiction:
            self._give_up_table(contradiction)
            return self.act(observation, info, lane)
        self._note_visit(state)
        with _UNGUARDED if run.sampler is None else run.sampler.isolated():
            return run.estimator.behave(state, self.loop.step(state))

    def observe(self, transition: Transition) -> None:
        """Add a real transition. A truncated one is like any other: its next state has a value."""
        states, watch = self.states, self.access.watch
        observation, action, reward, next_observation, terminated, info = transition
        key, action = states.coder.key(observation), states.actions.index(action)
        reward = checked_reward(reward, "the env")
        reached = ENDED
        if not terminated:
            has_mask = self.settings.use_masks and watch is None
            mask = given_mask(info, None, states.actions) if has_mask else None
            reached = states.meet(states.coder.key(next_observation), mask)
        state = states.meet(key, None)
        if states.masks is not None and not states.masks[state, action]:
            return
        if watch and (contradiction := watch.check_transition(state, action, reward, reached)):
            self._give_up_table(contradiction)
        self.run.estimator.observe(state, action, reward, self.access.discount.of(info), reached)

    def compared(self, state: int) -> Ints:
        """Return the actions that the policy is measured against at a state."""
        if self.settings.improvement is not agent_by_agent:
            return self.run.actions(state)
        joint, parts = self.states.policy.item(state), range(len(self.states.actions.sizes))
        return np.unique(
            np.concatenate([one_part_varied(self.run, state, joint, i) for i in parts])
        )

    def reset_seed(self) -> int | None:
        """Return the seed for a reset that starts a run: the agent's own, the first time."""
        seed = self.settings.seed
        if seed is None or not self.loop.steps:
            return seed
        return int(self.run.rng.integers(2**31))

    def forget(self) -> None:
        """Start the Q-factors afresh. The policy stays."""
        part = self.settings.q_factors
        is_built_in = isinstance(part, BuiltInQFactors)
        self.run.estimator = part._start(self.run) if is_built_in else OwnEstimator(self.run, part)
        self.run.estimator.needs_table = self.settings.reads_table

    def policy_numbers(self) -> Ints:
        """Return μ, as action numbers, at every state of a `Discrete` space."""
        states = self.states
        if states.n_listed:
            return states.policy.copy()
        policy = self.base.everywhere(None)
        known = np.array(states.keys[: states.count], np.int64) - states.coder.description["start"]
        policy[known] = states.policy[: states.count]
        return policy

    @property
    def access(self) -> Access:
        assert self._access is not None
        return self._access

    @property
    def digest(self) -> str | None:
        """The hash of the table that the estimates are about, or None."""
        return self._saved_digest if self.run.model is None else sparse_form(self.run.model).digest

    @digest.setter
    def digest(self, saved: str | None) -> None:
        self._saved_digest = saved

    def _use(self, access: Access) -> None:
        self.run.model, self.run.sampler = access.model, access.sampler
        self.distrust, self._saved_digest = access.distrust, None

    def _follow_table(self) -> bool:
        """Take up the env's table again if it has changed, and say whether it has."""
        if has_changed := self.access.table_has_changed():
            assert self.driver is not None
            self.attach(self.driver, is_same=True)
        return has_changed

    def _rereading_interval(self) -> int:
        """Reading a table costs about as much as a step for each 30 of its outcomes."""
        return (
            1
            if self.run.model is None
            else max(len(sparse_form(self.run.model).table.reward) // 8, 16)
        )

    def _list_states(self, masks: Bools) -> None:
        states = self.states
        policy = self.policy_numbers() if states.count else self.base.everywhere(masks)
        if not states.n_listed:  # The states get new numbers.
            self.met_at = self.visited_at = np.zeros(0, np.int64)
        states.list_all(policy, masks)

    def _mask(self, key: Any, info: Info, lane: int) -> Bools | None:
        if not self.settings.use_masks:
            return None
        assert self.driver is not None
        method = self.driver.mask_method(lane)
        # With a table, act() may be asked about any state, and the method speaks of the env's own.
        if method and self.access.model and not self.access.is_at(lane, key):
            method = None
        return given_mask(info, method, self.states.actions)

    def _note_visit(self, state: int) -> None:
        if state >= len(self.visited_at):
            self.met_at = grown(self.met_at, self.states.count)
            self.visited_at = grown(self.visited_at, self.states.count)
        if not self.met_at[state]:
            self.met_at[state] = self.loop.steps + 1
        self.visited_at[state] = self.loop.steps + 1

    def _give_up_table(self, contradiction: str) -> None:
        if self._forgets and self._follow_table():
            return
        self.access.give_up_table(contradiction)
        self._use(self.access)
        if not (self._forgets and self.run.estimator.doubt(None)):
            self.forget()
        warnings.warn(
            f"The agent stops trusting the env's table: {contradiction}. It keeps its policy, "
            "and drops what it had estimated from the table.",
            SimulatorWarning,
            stacklevel=4,
        )


def _check_space(kind: str, found: Mapping[str, Any], expected: Mapping[str, Any]) -> None:
    if found != expected:
        raise ValueError(f"The env's {kind} space is {found}, but the agent's is {expected}.")
