"""`Problem`: the env as the loop sees it."""

import math
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import Objection, table_objection
from ..simulators.copies.copies import EnvCopies
from ..simulators.function import Simulator
from ..simulators.hidden_state import HiddenState, clock_advice
from ..simulators.rollouts import ENDED
from ..simulators.sampler import (
    NEARLY_ONE,
    CallCounter,
    Discount,
    Sampler,
    SamplerSetup,
    SimulatorWarning,
)
from ..spaces.masks import given_mask
from ..spaces.states import KnownStates
from ..support.budget import Budget
from ..support.types import Bools
from ..support.wrappers import time_limits
from .drivers import Driver
from .real_step import Info, RealStep, is_overwritten
from .simulator_choice import choose_sampler, has_durations
from .trust import TableContradicted, TrustedTable
from .visits import Visits

STATES_WITH_A_FIT = 2_048
_FIRST_LOOK = 500
_SELDOM = 0.75
_REMEDY = "Use q_factors='approximate', which generalises{}."
_NO_REMEDY = "Only Q-factors that simulate can generalise, and this agent has no simulator."


class Transition(NamedTuple):
    """One real step, in state and action numbers.

    Attributes
    ----------
    state, action, reward
        Where it started, what was done, and what was paid.
    next_state
        Where it led, or None if the episode terminated. A truncated episode has a next state.
    discount
        γ, or in a semi-Markov env γ to the power of the step's duration.
    """

    state: int
    action: int
    reward: float
    next_state: int | None
    discount: float


class Problem:
    """Numbered states and actions, the table if it is trusted, and the sampler.

    Attributes
    ----------
    driver
        The live env. A loaded agent has none until it is given one.
    distrust
        What was found wrong with the env's table, or None.
    saved_digest
        The digest of the table that a loaded agent had, until it has an env again.
    visits, hidden
        Where the live env has been, and what has been found out about its hidden state.
    budget
        The seconds of the call of `learn` that is under way, and of the current step.
    """

    def __init__(self, states: KnownStates, gamma: float, use_masks: bool) -> None:
        self.states = states
        self.gamma = gamma
        self.use_masks = use_masks
        self.counter = CallCounter()
        self.discount = Discount(min(gamma, NEARLY_ONE), has_durations=False)
        self.driver: Driver | None = None
        self.table: TrustedTable | None = None
        self.sampler: Sampler | None = None
        self.distrust: str | None = None
        self.saved_digest: str | None = None
        self.visits = Visits(states.coder)
        self.hidden = HiddenState()
        self._has_warned_of_clock = False
        self._next_look = _FIRST_LOOK
        self.budget = Budget()

    @property
    def model(self) -> FiniteMDP | None:
        return None if self.table is None else self.table.model

    @property
    def digest(self) -> str | None:
        """A hash of the table that the estimates are about, or None."""
        return self.saved_digest if self.model is None else sparse_form(self.model).digest

    @property
    def live(self) -> Driver:
        """The driver, for a caller that cannot do without an env."""
        if self.driver is None:
            raise ValueError("The agent has no env. Pass env= to load(), or call set_env(env).")
        return self.driver

    def isolated(self) -> AbstractContextManager[Any]:
        """Return the context in which parts may simulate."""
        return nullcontext() if self.sampler is None else self.sampler.isolated()

    def connect(
        self,
        driver: Driver,
        simulator: str | Simulator | None,
        table_needed_by: str | None,
        needs_simulator: bool,
    ) -> None:
        """Choose the table and the sampler for an env. `table_needed_by` names a setting."""
        self.driver = driver
        self.table = None
        self.saved_digest = None
        if table_needed_by or simulator == "auto":
            objection = self._objection_to_table()
            if objection is None:
                try:
                    self.table = TrustedTable(
                        driver.members, self.states, self.gamma, self.use_masks
                    )
                except TableContradicted as error:
                    objection = Objection(str(error), is_unexpected=True)
            if objection and table_needed_by:
                raise ValueError(
                    f"{table_needed_by} needs a table that is true, but {objection}. "
                    "Leave that argument out: the default Q-factors, pooled or approximate, need "
                    "no table."
                )
            if objection and objection.is_unexpected:
                message = f"The agent does not use the env's table: {objection}."
                warnings.warn(message, SimulatorWarning, stacklevel=2)
        is_semi_markov = any(map(has_durations, driver.members))
        if self.model is not None and sparse_form(self.model).has_durations:
            is_semi_markov = True
        self.discount = self.discount._replace(has_durations=is_semi_markov)
        limits = (limit for env in driver.members for limit in time_limits(env))
        limit = min(limits, default=math.inf)
        setup = SamplerSetup(self.states, self.counter, self.discount, self.use_masks, limit)
        self.sampler = choose_sampler(
            simulator, driver, self.model, setup, hidden=self.hidden, is_required=needs_simulator
        )
        if driver.drift is not None:
            warnings.warn(driver.drift, stacklevel=2)

    def visit(self, observation: Any, info: Info, index: int, step: int) -> int:
        """Return the number of the state where member `index` of the live env is.

        This may raise `TableContradicted`.
        """
        driver, table = self.live, self.table
        key = self.states.coder.key(observation)
        mask = self._mask(observation, key, info, index)
        state = self.states.meet(key, mask if table is None else None)
        if table is not None and table.needs_probe:
            table.needs_probe = False
            # A probe tries the table's actions, and a mask in `info` may forbid some of them.
            is_mask_in_info = mask is not None and info is not None and "action_mask" in info
            if driver.is_at(index, key) and not is_mask_in_info:
                setup = SamplerSetup(self.states, self.counter, self.discount, use_masks=False)
                table.probe(driver.members[index], EnvCopies(setup))
        if table is not None and mask is not None:
            table.check_mask(state, mask)
        elapsed = self.visits.arrive(index, observation, key, state, step)
        if self.sampler is not None:
            self.sampler.visit(state, None if driver.is_remote else driver.members[index], elapsed)
        if self.hidden.clock is not None and not self._has_warned_of_clock:
            self._has_warned_of_clock = True
            warnings.warn(clock_advice(self.hidden.clock), stacklevel=4)
        return state

    def transition(self, index: int, step: RealStep, source: int) -> Transition | None:
        """Put a member's real step in numbers, unless its action is forbidden or an end is lost.

        `source` tells real steps apart. This may raise `TableContradicted`.
        """
        states = self.states
        action = states.actions.index(step.action)
        reward = self.live.reward(index, step)
        key, elapsed = self.visits.origin(index, step.observation)
        if key is None and step.observation is not None and not is_overwritten(step):
            key = states.coder.key(step.observation)
        transition = None
        reached = None if step.terminated else self._next_state(step)
        if key is not None and (step.terminated or reached is not None):
            state = states.meet(key, None)
            if states.actions.permitted(action, states.mask(state)) == action:
                transition = Transition(state, action, reward, reached, self.discount.of(step.info))
        if transition is not None and self.table is not None:
            self.table.check_transition(
                state, action, reward, ENDED if reached is None else reached
            )
        elif transition is not None and elapsed is not None:
            self.hidden.note((key, action), elapsed + 1, reached is None, -source)
        if reached is None or step.truncated:
            self.visits.end_episode(index)
        else:
            elapsed = None if elapsed is None else elapsed + 1
            self.visits.move(index, step.next_observation, states.key(reached), elapsed)
        return transition

    def limit_known_states(self) -> None:
        """Forget the discovered states once they are many. Only a fitted policy can do without."""
        if not self.states.is_listed and self.states.count >= STATES_WITH_A_FIT:
            if self.sampler is not None:
                self.sampler.forget_states()
            self.visits.forget_states()
            self.states.forget_all()

    def warn_if_states_seldom_recur(self, step: int, updates_policy: bool) -> None:
        """Look at the share of first visits after a while, and then whenever the steps double."""
        if self.table is not None or step < self._next_look:
            return
        since = step // 2
        self._next_look = 2 * step
        share = sum(first >= since for first in self.visits.first.values()) / (step - since + 1)
        if share > _SELDOM:
            self._next_look = sys.maxsize
            remedy = _REMEDY.format("" if updates_policy else ", with update_policy=True")
            warnings.warn(
                f"States seldom recur in this env: {min(share, 1):.0%} of the latest visits were "
                "to new ones. Pooled Q-factors learn each state on its own, and at a state that "
                "they have not met, predict gives the base policy's action, by default the first. "
                + (_NO_REMEDY if self.sampler is None else remedy),
                stacklevel=4,
            )

    def _next_state(self, step: RealStep) -> int | None:
        states = self.states
        if step.truncated and step.next_observation is None:
            return None
        key = states.coder.key(step.next_observation)
        known = states.find(key)
        if self.table is not None or (known is not None and not states.is_listed):
            return known  # Its mask may hold more than the step shows.
        mask = None
        if self.use_masks:
            mask = given_mask(states.actions, step.next_observation, step.info)
        return states.meet(key, mask, is_final=bool(step.truncated))

    def _mask(self, observation: Any, key: Any, info: Info, index: int) -> Bools | None:
        if not self.use_masks:
            return None
        method = self.live.mask_methods[index]
        # With a table, act() may be asked about any state, and the method speaks of the env's own.
        if method and self.table is not None and not self.live.is_at(index, key):
            method = None
        return given_mask(self.states.actions, observation, info, method)

    def _objection_to_table(self) -> Objection | None:
        if reason := self.distrust or self.live.objection:
            return Objection(reason)
        if not self.live.members:
            return Objection("the envs in the vector have no table that can be read")
        return next(filter(None, map(table_objection, self.live.members)), None)
