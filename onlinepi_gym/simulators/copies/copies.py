"""`EnvCopies`: take snapshots of an env, and step private copies that are made from them."""

import math
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ...spaces.masks import given_mask, mask_method
from ...support import generators
from ...support.object_graph import OutsideVariables
from ...support.types import Bools, Env
from ...support.wrappers import is_harmless, layers
from ..env_results import checked_step
from ..sampler import SamplerSetup
from ..stepped import Step
from .snapshots import Snapshot, restore, take
from .stand_ins import StandIns

ADVICE = (
    "Pass a simulator of your own, simulator=lambda observation, action, rng: (next_observation, "
    "reward, terminated). Without one, only pooled Q-factors can learn, from real steps alone: "
    "pass simulator=None, and discretise any observations that are floats."
)


class CopyError(ValueError):
    """The env cannot be simulated by copying it. The argument is the cause."""

    def __str__(self) -> str:
        return f"The env cannot be copied to simulate it: {self.args[0]}. {ADVICE}"


class SavedEnv(NamedTuple):
    """A snapshot, with its mask and its place in the episode.

    `steps_left` counts the steps until an outer `TimeLimit` truncates, and `elapsed` those since
    the episode began, if that is known.
    """

    snapshot: Snapshot
    mask: Bools | None
    steps_left: float
    elapsed: int | None


@dataclass(slots=True)
class Copy:
    """A private copy. It has no outer `TimeLimit`, so only the env itself can truncate it."""

    env: Any
    mask_method: Any
    steps_left: float
    elapsed: int | None
    is_truncated: bool = False

    @property
    def is_past_the_end(self) -> bool:
        """Whether the live env's episode would be over by now."""
        return self.is_truncated or self.steps_left <= 0


class Findings(NamedTuple):
    """What simulating on copies has shown of an env."""

    used_streams: frozenset[int] = frozenset()  # The generators that they have drawn from.
    may_pass_limit: bool = True  # Until stepping a copy past the time limit has failed.
    may_reset: bool = True  # Until resetting a copy has failed.

    def joined(self, other: Findings) -> Findings:
        return Findings(
            self.used_streams | other.used_streams,
            self.may_pass_limit and other.may_pass_limit,
            self.may_reset and other.may_reset,
        )


class EnvCopies:
    """Makes copies of an env, and steps them.

    Attributes
    ----------
    outside
        What the env's code uses from outside the env, and so shares with its copies.
    n_isolations
        How often `isolated` has been entered. The shared generators are put back after each.
    """

    def __init__(self, setup: SamplerSetup) -> None:
        self.states = setup.states
        self.counter = setup.counter
        self.stand_ins = StandIns()
        self.outside = OutsideVariables()
        self.findings = Findings()
        self.n_isolations = 0
        self._discount = setup.discount
        self._use_masks = setup.use_masks
        self._has_mask_method = False

    def note(self, findings: Findings) -> None:
        self.findings = self.findings.joined(findings)

    def save_live(self, env: Env, mask: Bools | None, elapsed: int | None) -> SavedEnv:
        """Take a snapshot of the live env."""
        snapshot = take_snapshot(self.stand_ins, env)
        self.outside.search(snapshot.code())
        self._has_mask_method = self._use_masks and mask_method(env) is not None
        steps_left = math.inf
        for layer in layers(env):
            if isinstance(layer, gym.wrappers.TimeLimit):
                clock = vars(layer)
                steps_left = min(
                    steps_left, clock["_max_episode_steps"] - (clock["_elapsed_steps"] or 0)
                )
        return SavedEnv(
            snapshot, None if mask is None else mask.copy(), max(steps_left, 1), elapsed
        )

    def save(self, copy: Copy, mask: Bools | None) -> SavedEnv:
        """Take a snapshot of a copy."""
        return SavedEnv(
            take_snapshot(self.stand_ins, copy.env), mask, copy.steps_left, copy.elapsed
        )

    def make(self, saved: SavedEnv) -> Copy:
        env = restore(saved.snapshot)
        method = mask_method(env) if self._has_mask_method else None
        return Copy(env, method, saved.steps_left, saved.elapsed)

    def reset(self, start: SavedEnv) -> tuple[Hashable, SavedEnv] | None:
        """Reset a copy of an episode's start. Return its key and snapshot, or None on failure."""
        copy = self.make(start)
        try:
            observation, info = copy.env.reset()
            mask = None
            if self._use_masks:
                mask = given_mask(self.states.actions, observation, info, copy.mask_method)
            return self.states.coder.key(observation), self.save(copy, mask)
        except Exception:  # A reset may need what a copy lacks, such as a file or a window.
            self.note(Findings(may_reset=False))
            return None

    def can_step(self, copy: Copy) -> bool:
        return not copy.is_truncated and (copy.steps_left > 0 or self.findings.may_pass_limit)

    def step_if_possible(self, copy: Copy, action: int) -> Step | None:
        """Step a copy, unless the episode is over and it cannot go on."""
        if not copy.is_past_the_end:
            return self.step(copy, action)
        if not self.can_step(copy):
            return None
        try:
            return self.step(copy, action)
        except Exception:  # Past the limit, the env need not work.
            self.note(Findings(may_pass_limit=False))
            return None

    def step(self, copy: Copy, action: int) -> Step:
        actions = self.states.actions
        observation, reward, terminated, copy.is_truncated, info = checked_step(
            copy.env, actions.action(action)
        )
        self.counter.add(1)
        copy.steps_left -= 1
        if copy.elapsed is not None:
            copy.elapsed += 1
        if terminated:
            return Step(None, reward, self._discount.of(info), None)
        mask = None
        try:
            if self._use_masks:
                mask = given_mask(actions, observation, info, copy.mask_method)
        except Exception:
            if not copy.is_past_the_end:
                raise
            copy.is_truncated = True  # An env need not have a mask after its last step.
        return Step(self.states.coder.key(observation), reward, self._discount.of(info), mask)

    def outcome(self, saved: SavedEnv, action: int, seed: int) -> tuple[Hashable, str]:
        """Return the key and the rounded reward after one step, for comparison with another."""
        self.reseed(seed)
        step = self.step(self.make(saved), action)
        return step.key, f"{step.reward:.6g}"

    def random_action(self, mask: Bools | None, rng: np.random.Generator) -> int:
        return int(self.states.actions.draw(1, None if mask is None else mask[None], rng)[0])

    def used_generators(self) -> dict[int, Any]:
        """Return the generators that copies have been seen to draw from, by stream."""
        return {s: one for s, one in self._generators().items() if s in self.findings.used_streams}

    def unused_digests(self) -> dict[int, bytes]:
        """Return the states of the other generators, for `note_draws`."""
        used = self.findings.used_streams
        return {s: generators.digest(one) for s, one in self._generators().items() if s not in used}

    def note_draws(self, before: dict[int, bytes]) -> None:
        """Count a generator as used if it has moved since `unused_digests` returned `before`."""
        now = self.unused_digests()
        self.note(Findings(frozenset(s for s in before.keys() & now.keys() if now[s] != before[s])))

    def _generators(self) -> dict[int, Any]:
        """Number the copies' own generators from 0 up, and the shared ones from −1 down.

        PyTorch's has a number whether or not it is loaded, so that all processes agree.
        """
        own = dict(enumerate(self.stand_ins.all_generators()))
        own |= {-i: one for i, one in enumerate(generators.global_generators(), start=1)}
        return own | {-i: one for i, one in enumerate(self.outside.generators, start=4)}

    def reseed(self, seed: int) -> None:
        """Make the copies' draws depend on `seed` alone. Call this only within `isolated`."""
        self.stand_ins.seed = seed
        for stream, generator in self._generators().items():
            generators.reseed(generator, seed, stream)

    def isolated(self) -> AbstractContextManager[Any]:
        """Return a context that puts back the generators which copies share with the program."""
        self.n_isolations += 1
        return generators.shielded(self.shared_generators())

    @contextmanager
    def drawing_aside(self, seed: int) -> Iterator[None]:
        """Seed all generators for the block, and put them back, so that no draw is noted."""
        earlier_seed = self.stand_ins.seed
        with generators.shielded(self._generators().values()):
            self.reseed(seed)
            yield
        self.stand_ins.seed = earlier_seed

    def shared_generators(self) -> list[Any]:
        return [*generators.global_generators(), *self.outside.generators]


def take_snapshot(stand_ins: StandIns, env: Env) -> Snapshot:
    """Take a snapshot, or name the attribute that prevents it."""
    try:
        return take(env, stand_ins)
    except Exception as error:  # An object may refuse to be pickled with any exception.
        raise CopyError(f"{_culprit(env)} holds something that has no copy ({error})") from error


def _culprit(env: Env) -> str:
    for layer in reversed(layers(env)):
        for name, value in vars(layer).items():
            try:
                if name != "env" and not is_harmless(layer):
                    take(_Holder(value), StandIns())
            except Exception:
                return f"{type(layer).__name__}.{name}"
    return type(env.unwrapped).__name__


class _Holder(gym.Env[Any, Any]):
    def __init__(self, value: Any) -> None:
        self.value = value
