"""`Learner`: what a run asks of any agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ...evaluation.players import Player
from ...support.types import Env

# What an agent can be given to learn from, from the most to the least.
MATRICES = "matrices"
SIMULATOR = "simulator"
REAL_STEPS = "real steps"
NOTHING = "nothing"
ACCESS = (MATRICES, SIMULATOR, REAL_STEPS, NOTHING)

_UNLIMITED_STEPS = 10**9


class Terms(NamedTuple):
    """What a comparison sets for all of its agents alike. A budget that is None is unlimited."""

    gamma: float
    seed: int
    budget: int | None
    seconds: float | None
    use_masks: bool

    @property
    def total_timesteps(self) -> int:
        """The argument for an agent's `learn`."""
        return self.budget or _UNLIMITED_STEPS


class Learner(ABC):
    """An agent on an env. As it stands here, it learns nothing."""

    def __init__(self, env: Env, terms: Terms) -> None:
        self.env = env
        self.terms = terms

    @property
    def given(self) -> str:
        """What it has had to learn from."""
        return NOTHING

    def spent(self) -> tuple[int, int]:
        """Return the numbers of real and of simulated transitions so far."""
        return 0, 0

    def train(self, go_on: Callable[[], bool]) -> None:
        """Train until `go_on`, which is called between steps, returns false."""

    @abstractmethod
    def player(self) -> Player:
        """Return the greedy policy, to be scored before the training goes on."""
