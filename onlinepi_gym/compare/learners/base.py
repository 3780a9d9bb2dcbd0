"""`Learner`: what a run asks of any agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...spaces.actions import Actions
from ...support.types import Array, Bools, Env, Ints

# What an agent can be given to learn from, from the most to the least.
MATRICES = "matrices"
SIMULATOR = "simulator"
REAL_STEPS = "real steps"
NOTHING = "nothing"
ACCESS = (MATRICES, SIMULATOR, REAL_STEPS, NOTHING)

_UNLIMITED_STEPS = 10**9

# A function from a batch of a `SystemEnv`'s states, and their masks in its form, to its actions.
BatchChooser = Callable[[Array, Bools | None], Array]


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
    """An agent on an env."""

    def __init__(self, env: Env, terms: Terms) -> None:
        self.env = env
        self.terms = terms
        self.actions = Actions.of(env.action_space)

    @property
    @abstractmethod
    def given(self) -> str:
        """What it has had to learn from."""

    @abstractmethod
    def spent(self) -> tuple[int, int]:
        """Return the numbers of real and of simulated transitions so far."""

    @abstractmethod
    def train(self, go_on: Callable[[], bool]) -> None:
        """Train until `go_on`, which is called between steps, returns false."""

    @abstractmethod
    def choose(self, observation: Any, mask: Bools | None) -> Any:
        """Return the greedy action."""

    def batch_chooser(self) -> BatchChooser:
        """Return a function that gives the greedy actions, as they are now, for a `SystemEnv`."""
        known: dict[bytes, Any] = {}

        def choose(observations: Array, masks: Bools | None) -> Array:
            keys = [observation.tobytes() for observation in observations]
            for row, key in enumerate(keys):
                if key not in known:
                    mask = None if masks is None else self.actions.mask(masks[row])
                    known[key] = self.choose(observations[row], mask)
            return np.array([known[key] for key in keys])

        return choose

    def policy(self, masks: Bools) -> Ints:
        """Return the number of the greedy action at each state of a table."""
        rows = enumerate(masks, start=int(self.env.observation_space.start))  # type: ignore[attr-defined]
        use_masks = self.terms.use_masks
        chosen = [
            self.choose(observation, mask if use_masks else None) for observation, mask in rows
        ]
        return self.actions.indices(chosen, len(masks))
