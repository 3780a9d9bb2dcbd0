"""`Context`: all that a part is given, whether it is built in or the user's own."""

import copy
import time
from typing import Any

import numpy as np

from ..live.problem import Problem
from ..mdp.model import FiniteMDP
from ..simulators.rollouts import Horizon
from ..simulators.sampler import NEARLY_ONE, Sampler
from ..spaces.observations import DiscreteCoder
from ..support.budget import Budget
from ..support.checks import whole_number
from ..support.types import Bools, Floats, Ints
from .estimator import Estimator
from .policy import Policy


class Context:
    """What a part may use. The agent builds it, and passes it to every part.

    Parts speak of states and actions by number, from 0. With a table, a state's number is its
    observation less the space's ``start``; otherwise states are numbered as they are met.

    Attributes
    ----------
    gamma : float
        The discount factor, with 1 − 1e-9 in the place of 1.
    rng : numpy.random.Generator
        The generator to draw from, so that a seed repeats the run.
    explores : bool
        Whether the agent improves its policy at extra states.
    allows_batches : bool
        Whether several extra states may be decided in one call.
    n_actions : int
        The number of actions.
    action_sizes : tuple of int
        The size of each part of a `MultiDiscrete` action, or else (`n_actions`,).
    current_policy, estimator
        The object that owns μ and its history (`policy` is a view of its controls), and the one
        that gives the Q-factors. These and `sampler` are internal types, which may change.
    """

    gamma: float
    rng: np.random.Generator
    estimator: Estimator

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        rng: np.random.Generator,
        explores: bool,
        allows_batches: bool,
    ) -> None:
        self.explores = explores
        self.allows_batches = allows_batches
        self.gamma = min(problem.gamma, NEARLY_ONE)
        self.rng = rng
        self.n_actions = problem.states.actions.n
        self.action_sizes = problem.states.actions.sizes
        self.current_policy = policy
        self._problem = problem
        self._states = problem.states
        self._is_aside = False
        self._may_simulate = True

    @property
    def n_states(self) -> int:
        """The number of known states."""
        return self._states.count

    @property
    def policy(self) -> Ints:
        """μ(x) for each known state, read-only."""
        view = self.current_policy.controls[: self._states.count]
        view.flags.writeable = False
        return view

    @property
    def masks(self) -> Bools | None:
        """Row x is the mask of state x. None if no action has been forbidden."""
        return self._states.masks

    @property
    def model(self) -> FiniteMDP | None:
        """The env's table, if it is trusted."""
        return self._problem.model

    @property
    def sampler(self) -> Sampler | None:
        """The `Sampler` behind `roll_out`, or None if the agent has no simulator."""
        return self._problem.sampler

    @property
    def budget(self) -> Budget:
        """The seconds of the run and of this step, as an internal type which may change."""
        return self._problem.budget

    @property
    def deadline(self) -> float | None:
        """When this step's time budget ends, on the clock of `time.perf_counter`; or None."""
        budget = self._problem.budget
        return time.perf_counter() + budget.left_of_step() if budget.is_tight else None

    @property
    def discrete_observations(self) -> range | None:
        """All the observations, if their space is `Discrete`."""
        coder = self._states.coder
        return coder.observations if isinstance(coder, DiscreteCoder) else None

    def actions(self, state: int) -> Ints:
        """Return U(x), the actions allowed at a state."""
        return self._states.allowed(state)

    def allows(self, state: int, actions: Ints) -> Bools:
        """Say which of some actions are in U(x), without listing it."""
        return self._states.actions.are_allowed(actions, self._states.mask(state))

    def observation(self, state: int) -> Any:
        """Return the env's observation for a state."""
        return self._states.observation(state)

    def checked_state(self, state: Any, source: str) -> int:
        """Return `state` if it is the number of a known state. `source` begins the error."""
        if not (hasattr(state, "__index__") and 0 <= state < self.n_states):
            raise ValueError(
                f"{source} {state!r}, but the known states are numbered from 0 to "
                f"{self.n_states - 1}."
            )
        return int(state)

    def can_simulate(self, state: int) -> bool:
        """Say whether simulation can start at a state. On copies, it must have been reached."""
        sampler = self._problem.sampler
        return self._may_simulate and sampler is not None and sampler.can_start(state)

    def roll_out(self, state: int, actions: Any, count: int, horizon: int) -> Floats:
        """Apply each action at `state`, and then follow the current policy, `count` times.

        Returns
        -------
        ndarray of shape (len(actions), count)
            The discounted reward of each rollout's first `horizon` steps. A column shares its
            random numbers. All are NaN where `can_simulate` is false.
        """
        state = self.checked_state(state, "roll_out was given")
        actions = self._states.checked_actions(state, actions)
        count = whole_number("count", count, 1)
        cut = Horizon(whole_number("horizon", horizon, 1))
        if self.sampler is None and self._may_simulate:
            raise ValueError("context.roll_out needs a simulator, and this agent has none.")
        if self.sampler is None or not self.can_simulate(state) or len(actions) == 0:
            return np.full((len(actions), count), np.nan)
        roll_out = self.sampler.roll_out_aside if self._is_aside else self.sampler.roll_out
        found = roll_out(self.current_policy, state, actions, count, cut, self.new_seed())
        return found.returns.reshape(count, len(actions)).T.copy()

    def new_seed(self) -> int:
        """Draw a seed for a sampler or a kernel."""
        return int(self.rng.bit_generator.random_raw()) >> 2

    def is_late(self) -> bool:
        """Say whether this step's time budget is spent."""
        return self._problem.budget.is_late()

    def aside(self, may_simulate: bool, rng: np.random.Generator | None = None) -> Context:
        """Return a context for use outside `act`. By default it has a generator of its own."""
        other = copy.copy(self)
        other.rng = rng or np.random.default_rng(self._problem.counter.calls)
        other._is_aside = True  # noqa: SLF001
        other._may_simulate = may_simulate  # noqa: SLF001
        return other
