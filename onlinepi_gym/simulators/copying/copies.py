"""`EnvCopies`: take snapshots of an env, and step a private copy that is restored from one."""

import math
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import gymnasium as gym

from ...spaces.masks import given_mask, mask_method
from ...spaces.states import KnownStates
from ...support.types import Bools, Env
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


class Moment(NamedTuple):
    """A snapshot, with its mask and its place in the episode.

    `steps_left` counts the steps until an outer `TimeLimit` truncates, and `elapsed` those since
    the episode began, if that is known.
    """

    snapshot: Snapshot
    mask: Bools | None
    steps_left: float
    elapsed: int | None


class EnvCopies:
    """Makes copies of an env, and steps the latest one.

    Attributes
    ----------
    outside
        What the env's code uses from outside the env, and so shares with its copies.
    env
        The latest copy.
    is_truncated
        Whether the env itself truncated its last step. A copy has no outer `TimeLimit`.
    steps_left
        The steps until that limit would have truncated it.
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
        self.steps_left = math.inf
        self._elapsed: int | None = None
        self._discount = discount
        self._use_masks = use_masks
        self._mask_method: Any = None

    @property
    def is_past_the_end(self) -> bool:
        """Whether the live env's episode would be over by now."""
        return self.is_truncated or self.steps_left <= 0

    def live_moment(self, env: Env, mask: Bools | None, elapsed: int | None) -> Moment:
        """Take a snapshot of the live env."""
        snapshot = take_snapshot(self.copier, env)
        self.outside.search(snapshot.shared)
        steps_left = math.inf
        for layer in layers(env):
            if isinstance(layer, gym.wrappers.TimeLimit):
                clock = vars(layer)
                steps_left = min(
                    steps_left, clock["_max_episode_steps"] - (clock["_elapsed_steps"] or 0)
                )
        return Moment(snapshot, None if mask is None else mask.copy(), max(steps_left, 1), elapsed)

    def moment(self, mask: Bools | None) -> Moment:
        """Take a snapshot of the latest copy."""
        return Moment(take_snapshot(self.copier, self.env), mask, self.steps_left, self._elapsed)

    def restore(self, moment: Moment) -> None:
        """Make a new copy to step."""
        self.env = self.copier.restore(moment.snapshot)
        self.is_truncated = False
        self.steps_left = moment.steps_left
        self._elapsed = moment.elapsed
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
        self.steps_left -= 1
        if self._elapsed is not None:
            self._elapsed += 1
        if terminated:
            return Step(None, reward, self._discount.of(info), None)
        mask = None
        try:
            if self._use_masks:
                mask = given_mask(actions, observation, info, self._mask_method)
        except Exception:
            if not self.is_past_the_end:
                raise
            self.is_truncated = True  # An env need not have a mask after its last step.
        return Step(self.states.coder.key(observation), reward, self._discount.of(info), mask)

    def outcome(self, moment: Moment, action: int, seed: int) -> tuple[Hashable, str]:
        """Return the key and the rounded reward after one step, for comparison with another."""
        self.reseed(seed)
        self.restore(moment)
        step = self.step(action)
        return step.key, f"{step.reward:.6g}"

    def allowed_actions(self, moment: Moment) -> Sequence[int]:
        if moment.mask is None:
            return range(self.states.actions.n)
        return list(moment.mask.nonzero()[0].tolist())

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
