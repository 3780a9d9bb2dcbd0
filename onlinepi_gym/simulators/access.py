"""What an agent is given besides real steps: a table while it is true, copies, or nothing."""

import warnings
from typing import Any

from ..envs.catalogue.spiders import SpidersAndFlies
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import table_objection
from ..mdp.transforms import restricted, unmasked
from ..spaces.states import KnownStates
from ..support.types import Bools, Env
from ..support.wrappers import is_harmless, layers
from .base import NEARLY_ONE, Discount, Sampler, SimulatorWarning, Tally
from .copies import CopyError, CopySampler, check_copyable
from .drivers import Driver
from .spiders import SpiderSampler
from .stepped import OwnSampler, Simulator
from .table import TableSampler, TableWatch, table_masks

SIMULATORS = ("auto", "table", "copy")

_ALTERNATIVES = (
    "q_factors='pooled' and q_factors='monte_carlo' need no table: with simulator='auto' they "
    "simulate on copies of the env."
)


class Access:
    """Chooses the simulator for an env, and gives up a table that turns out to be untrue.

    Parameters
    ----------
    choice
        The agent's `simulator` argument.
    needs_table
        The setting that cannot do without a table, or None.
    needs_simulator
        The setting that cannot do without a simulator, or None.
    distrust
        What was found wrong with the env's table earlier, or None.

    Attributes
    ----------
    model
        The table that is trusted, or None.
    sampler
        The simulator, or None.
    """

    def __init__(
        self,
        driver: Driver,
        states: KnownStates,
        tally: Tally,
        *,
        choice: str | Simulator | None,
        gamma: float,
        use_masks: bool,
        needs_table: str | None,
        needs_simulator: str | None,
        distrust: str | None,
    ) -> None:
        self._driver, self._states, self._tally = driver, states, tally
        self._choice, self._use_masks = choice, use_masks
        self.discount = Discount(min(gamma, NEARLY_ONE), any(map(is_timed, driver.members)))
        self._needs_table = needs_table or ("simulator='table'" if choice == "table" else None)
        self._needs_simulator = needs_simulator
        self.distrust = distrust
        self.model: FiniteMDP | None = None
        self._source: FiniteMDP
        self.sampler: Sampler | None = None
        self.watch: TableWatch | None = None
        if self._needs_table or choice == "auto":
            objection = distrust or self._objection()
            if objection is None:
                self.model = self._read_model(gamma)
            self._refuse_without_table(objection)
        if self.model is not None and sparse_form(self.model).has_durations:
            self.discount = self.discount._replace(is_timed=True)
        self._is_probed = self.model is None or steps_by_table(driver.members[0])
        self._choose_sampler()

    def visit(self, state: int, lane: int, may_probe: bool) -> str | None:
        """Note that a lane is at `state`. Return a contradiction of the table, if one is found.

        A probe tries the table's actions on copies, so it must not run where masks come in `info`.
        """
        if self._driver.is_remote:
            return None
        env = self._driver.members[lane]
        if self.sampler is not None:
            self.sampler.visit(state, env)
        if self._is_probed or self.watch is None:
            return None
        self._is_probed = True
        if not (may_probe and self.is_at(lane, self._states.key(state))):
            return None
        try:
            return CopySampler(self._states, self._tally, self.discount, False).probe_table(
                env, self.watch
            )
        except CopyError:  # Real transitions are then the only evidence.
            return None

    def table_has_changed(self) -> bool:
        """Say whether the env now shows another table than the one that is trusted."""
        if self.model is None or self._driver.is_remote:
            return False
        now = FiniteMDP.from_env(self._driver.members[0], gamma=self.model.gamma)
        return (
            sparse_form(now).table is not sparse_form(self._source).table
            and sparse_form(now).digest != sparse_form(self._source).digest
        )

    def is_at(self, lane: int, key: Any) -> bool:
        """Say whether a toy-text env is known to be at the state `key`."""
        state = getattr(self._driver.members[lane].unwrapped, "s", None)
        return not self._driver.is_remote and hasattr(state, "__index__") and bool(state == key)

    def give_up_table(self, contradiction: str) -> None:
        """Go on without the table, or raise if the agent's settings need it."""
        self._refuse_without_table(contradiction)
        model, self.model, self.distrust = self.model, None, contradiction
        try:
            self._choose_sampler()
        except CopyError:
            self.model, self.distrust = model, None
            raise

    def _objection(self) -> str | None:
        driver = self._driver
        if driver.objection or not driver.members:
            return driver.objection or "the envs in the vector have no table that can be read"
        objection = next(filter(None, map(table_objection, driver.members)), None)
        if objection and "fickle" in objection and not self._needs_table:
            message = f"The agent does not use the env's table: {objection}."
            warnings.warn(message, SimulatorWarning, stacklevel=2)
        return objection

    def _read_model(self, gamma: float) -> FiniteMDP:
        first, *others = self._driver.members
        model = self._source = FiniteMDP.from_env(first, gamma=gamma)
        for lane, other in enumerate(others, start=1):
            if (
                sparse_form(FiniteMDP.from_env(other, gamma=gamma)).digest
                != sparse_form(model).digest
            ):
                raise ValueError(
                    f"Env {lane} of the vector has another table than env 0. One policy of the "
                    "observation cannot serve different problems: build an agent for each."
                )
        if not self._use_masks:
            return unmasked(model)
        is_ours = isinstance(getattr(first.unwrapped, "mdp", None), FiniteMDP) and steps_by_table(
            first
        )
        masks: Bools | None = None if is_ours else table_masks(first, model.n_states)
        return model if masks is None else restricted(model, masks)

    def _refuse_without_table(self, objection: str | None) -> None:
        if objection and self._needs_table:
            raise ValueError(
                f"{self._needs_table} needs a table that is true, but {objection}. {_ALTERNATIVES}"
            )

    def _choose_sampler(self) -> None:
        choice, shared = self._choice, (self._states, self._tally, self.discount)
        sampler: Sampler | None = None
        if callable(choice):
            sampler = OwnSampler(choice, *shared, self._use_masks)
        elif choice is not None and self.model is not None:
            sampler = TableSampler(self.model, *shared)
        elif choice == "auto" and (spiders := _plain_spiders(self._driver)):
            sampler = SpiderSampler(spiders, *shared)
        elif choice is not None and self._can_copy():
            sampler = CopySampler(*shared, self._use_masks)
        self.sampler = sampler
        self.watch = None if self.model is None else TableWatch(self.model, self._states)

    def _can_copy(self) -> bool:
        driver = self._driver
        if driver.objection:
            raise CopyError(f"{driver.objection}; wrap each env, not the vector")
        if not driver.is_remote:
            check_copyable(driver.members[0])
            return True
        cause = (
            "the vector's envs are not in this process, as a SyncVectorEnv's or DummyVecEnv's are"
        )
        if self._choice == "copy" or self._needs_simulator:
            raise CopyError(cause)
        message = f"The agent learns from real steps alone, with no simulator: {cause}."
        warnings.warn(message, SimulatorWarning, stacklevel=2)
        return False


def steps_by_table(env: Env) -> bool:
    """Say whether the env's step and masks are code that is known to follow its table."""
    core = env.unwrapped
    methods = (getattr(core, name, None) for name in ("step", "action_masks"))
    known = ("gymnasium.envs.toy_text.", "onlinepi_gym.envs.")
    return all(str(getattr(m, "__module__", "")).startswith(known) for m in methods if m)


def is_timed(env: Env) -> bool:
    """Say whether the env is semi-Markov. A "duration" in another env's info may be anything."""
    model = getattr(env.unwrapped, "mdp", None)
    return bool(env.metadata.get("semi_markov")) or (
        isinstance(model, FiniteMDP) and sparse_form(model).has_durations
    )


def _plain_spiders(driver: Driver) -> SpidersAndFlies | None:
    if driver.objection or not driver.members:
        return None
    *wrappers, core = layers(driver.members[0])
    return core if type(core) is SpidersAndFlies and all(map(is_harmless, wrappers)) else None
