"""`Problem`: the env as the loop sees it."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import Objection, table_objection
from ..simulators.base import ENDED, NEARLY_ONE, Discount, Sampler, SimulatorWarning, Tally
from ..simulators.choice import choose_sampler, has_durations
from ..simulators.copying.copies import EnvCopies
from ..simulators.drivers import Driver, Info, RealStep
from ..simulators.function import Simulator
from ..simulators.results import checked_reward
from ..simulators.trust import TableContradicted, TrustedTable
from ..spaces.masks import given_mask
from ..spaces.states import KnownStates
from ..support.types import Bools
from .estimator import Transition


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
    first_visits, last_visits
        The step at which each state was first and last visited in the live env.
    deadline
        When the current step's time budget ends, on the clock of `time.perf_counter`.
    """

    def __init__(self, states: KnownStates, gamma: float, use_masks: bool) -> None:
        self.states = states
        self.gamma = gamma
        self.use_masks = use_masks
        self.tally = Tally()
        self.discount = Discount(min(gamma, NEARLY_ONE), has_durations=False)
        self.driver: Driver | None = None
        self.table: TrustedTable | None = None
        self.sampler: Sampler | None = None
        self.distrust: str | None = None
        self.saved_digest: str | None = None
        self.first_visits: dict[int, int] = {}
        self.last_visits: dict[int, int] = {}
        self.deadline: float | None = None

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
                    "q_factors='pooled' and q_factors='monte_carlo' need no table: with "
                    "simulator='auto' they simulate on copies of the env."
                )
            if objection and objection.is_unexpected:
                message = f"The agent does not use the env's table: {objection}."
                warnings.warn(message, SimulatorWarning, stacklevel=2)
        is_semi_markov = any(map(has_durations, driver.members))
        if self.model is not None and sparse_form(self.model).has_durations:
            is_semi_markov = True
        self.discount = self.discount._replace(has_durations=is_semi_markov)
        common = (self.states, self.tally, self.discount)
        self.sampler = choose_sampler(
            simulator,
            driver,
            self.model,
            common,
            use_masks=self.use_masks,
            is_required=needs_simulator,
        )

    def visit(self, observation: Any, info: Info, index: int, step: int) -> int:
        """Return the number of the state where member `index` of the live env is.

        This may raise `TableContradicted`.
        """
        driver, table = self.live, self.table
        key = self.states.coder.key(observation)
        mask = self._mask(observation, key, info, index)
        state = self.states.meet(key, mask if table is None else None)
        if self.sampler is not None and not driver.is_remote:
            self.sampler.visit(state, driver.members[index])
        if table is not None and table.needs_probe:
            table.needs_probe = False
            # A probe tries the table's actions, and a mask in `info` may forbid some of them.
            is_mask_in_info = mask is not None and info is not None and "action_mask" in info
            if driver.is_at(index, key) and not is_mask_in_info:
                copies = EnvCopies(self.states, self.tally, self.discount, use_masks=False)
                table.probe(driver.members[index], copies)
        if table is not None and mask is not None:
            table.check_mask(state, mask)
        self.first_visits.setdefault(state, step)
        self.last_visits[state] = step
        return state

    def transition(self, step: RealStep) -> Transition | None:
        """Put a real step in numbers. One whose action is forbidden is no transition.

        This may raise `TableContradicted`.
        """
        states = self.states
        key = states.coder.key(step.observation)
        action = states.actions.index(step.action)
        reward = checked_reward(step.reward, "the env")
        reached = None
        if not step.terminated:
            reads_mask = self.use_masks and self.table is None
            mask = (
                given_mask(states.actions, step.next_observation, step.info) if reads_mask else None
            )
            next_key = states.coder.key(step.next_observation)
            reached = states.find(next_key)
            if reached is None or states.is_listed:  # A known mask may hold more than `info` does.
                reached = states.meet(next_key, mask)
        state = states.meet(key, None)
        if states.masks is not None and not states.masks[state, action]:
            return None
        if self.table is not None:
            self.table.check_transition(
                state, action, reward, ENDED if reached is None else reached
            )
        return Transition(state, action, reward, reached, self.discount.of(step.info))

    def _mask(self, observation: Any, key: Any, info: Info, index: int) -> Bools | None:
        if not self.use_masks:
            return None
        method = self.live.mask_method(index)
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
