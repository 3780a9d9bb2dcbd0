"""`Run`: what the loop and its parts share."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mdp.model import FiniteMDP
from ..simulators.base import NEARLY_ONE, Sampler, Tally
from ..spaces.states import KnownStates
from ..support.types import Ints

if TYPE_CHECKING:
    from .q_factors.base import Estimator


class Run:
    """The `Context` that parts are given. The built-in parts also use what it does not list."""

    estimator: "Estimator"

    def __init__(self, states: KnownStates, gamma: float, seed: int | None) -> None:
        self.states, self.gamma = states, min(gamma, NEARLY_ONE)
        self.deadline: float | None = None
        # The key sets this stream apart from that of an env which was given the same seed.
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x0A6E27,)))
        self.tally = Tally()
        self.model: FiniteMDP | None = None
        self.sampler: Sampler | None = None

    @property
    def n_states(self) -> int:
        return self.states.count

    @property
    def policy(self) -> Ints:
        view = self.states.policy[: self.states.count]
        view.flags.writeable = False
        return view

    def actions(self, state: int) -> Ints:
        return self.states.allowed(state)

    def observation(self, state: int) -> Any:
        return self.states.coder.observation(self.states.key(state))

    def new_seed(self) -> int:
        """Draw a seed for a simulator or a kernel."""
        return int(self.rng.bit_generator.random_raw()) >> 2

    def is_late(self) -> bool:
        """Say whether this step's time budget is spent."""
        return self.deadline is not None and time.perf_counter() > self.deadline
