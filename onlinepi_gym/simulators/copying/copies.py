"""`EnvCopies`: take snapshots of an env, and step a private copy that is restored from one."""

from contextlib import AbstractContextManager
from typing import Any

import gymnasium as gym

from ...spaces.masks import given_mask, mask_method
from ...spaces.states import KnownStates
from ...support.types import Env
from ...support.wrappers import is_harmless, layers
from ..base import Discount, Tally
from ..results import checked_step
from ..stepped import Step
from . import generators
from .outside import Outside
from .snapshots import Copier, Snapshot

ADVICE = (
    "Pass a simulator of your own, simulator=lambda observation, action, rng: (next_observation, "
    "reward, terminated), or simulator=None to learn from real steps alone."
)


class CopyError(ValueError):
    """The env cannot be simulated by copying it. The argument is the cause."""

    def __str__(self) -> str:
        return f"The env cannot be copied to simulate it: {self.args[0]}. {ADVICE}"


class EnvCopies:
    """Makes copies of an env, and steps the latest one.

    Attributes
    ----------
    outside
        What the env's code uses from outside the env, and so shares with its copies.
    env
        The latest copy.
    is_truncated
        Whether its last step was truncated.
    """

    def __init__(
        self, states: KnownStates, tally: Tally, discount: Discount, use_masks: bool
    ) -> None:
        self.states = states
        self.tally = tally
        self.copier = Copier()
        self.outside = Outside()
        self.env: Any = None
        self.is_truncated = False
        self._discount = discount
        self._use_masks = use_masks
        self._mask_method: Any = None

    def restore(self, snapshot: Snapshot) -> None:
        """Make a new copy to step."""
        self.env = self.copier.restore(snapshot)
        self._mask_method = mask_method(self.env) if self._use_masks else None

    def drop(self) -> None:
        """Let go of the latest copy."""
        self.env = None
        self._mask_method = None

    def step(self, action: int) -> Step:
        actions = self.states.actions
        observation, reward, terminated, self.is_truncated, info = checked_step(
            self.env, actions.action(action)
        )
        self.tally.calls += 1
        if terminated:
            return Step(None, reward, self._discount.of(info), None)
        mask = (
            given_mask(actions, observation, info, self._mask_method) if self._use_masks else None
        )
        return Step(self.states.coder.key(observation), reward, self._discount.of(info), mask)

    def reseed(self, seed: int) -> None:
        """Make the copies' draws depend on `seed` alone. Call this only within `isolated`."""
        self.copier.reseed(seed)
        for stream, generator in enumerate(self.shared_generators(), start=1):
            generators.reseed(generator, seed, -stream)

    def isolated(self) -> AbstractContextManager[Any]:
        """Return a context that puts back the generators which copies share with the program."""
        return generators.shielded(self.shared_generators())

    def shared_generators(self) -> list[Any]:
        return [*generators.global_generators(), *self.outside.generators]


def take_snapshot(copier: Copier, env: Env) -> Snapshot:
    """Take a snapshot, or name the attribute that prevents it."""
    try:
        return copier.take(env)
    except Exception as error:  # An object may refuse to be pickled with any exception.
        raise CopyError(f"{_culprit(env)} holds something that has no copy ({error})") from error


def _culprit(env: Env) -> str:
    for layer in reversed(layers(env)):
        for name, value in vars(layer).items():
            try:
                if name != "env" and not is_harmless(layer):
                    Copier().take(_Holder(value))
            except Exception:
                return f"{type(layer).__name__}.{name}"
    return type(env.unwrapped).__name__


class _Holder(gym.Env[Any, Any]):
    def __init__(self, value: Any) -> None:
        self.value = value
