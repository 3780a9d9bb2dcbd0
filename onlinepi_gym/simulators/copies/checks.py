"""Checks that copies are faithful to the live env, and that `act` is told where that env is."""

import warnings
from collections.abc import Hashable
from typing import Any

import gymnasium as gym
import numpy as np

from ...support.generators import digest
from ...support.hashing import fingerprint
from ...support.types import Bools, Env
from ...support.wrappers import is_harmless, layers
from ..hidden_state import HiddenState
from ..sampler import SimulatorWarning
from ..stepped import Step
from .copies import ADVICE, Copy, CopyError, EnvCopies, SavedEnv, take_snapshot
from .copy_rules import has_own_pickling
from .snapshots import Snapshot, restore
from .stand_ins import StandIns

_TRIALS = 3
_TRIAL_STEPS = 4
_REPLAYS = 16  # So many equal replays that all differ from the original rule out mere chance.

_WRONG_ENV = (
    "The agent simulates on copies of its env, so act() needs that env's current observation, "
    "and this one is not. Step the env that the agent was built on, which is agent.env, or use "
    "predict()."
)


def check_copyable(env: Env) -> None:
    """Refuse an env that is known not to copy, before it has taken a step."""
    take_snapshot(StandIns(), env)


def check_is_reset(env: Env) -> None:
    """Refuse an observation if the env has never been reset, and so cannot have given it."""
    for layer in layers(env):
        if type(layer) is gym.wrappers.OrderEnforcing and not layer.has_reset:
            raise ValueError(_WRONG_ENV)


class MovementCheck:
    """Refuses a new observation from an env in which nothing at all has changed."""

    def __init__(self) -> None:
        self._state = -1
        self._snapshot: Snapshot | None = None
        self._draws: list[Any] | None = None  # The clocks and generators, read only if needed.

    def __call__(self, copies: EnvCopies, env: Env, state: int, snapshot: Snapshot) -> None:
        if self._snapshot is None or not snapshot.holds_the_same_as(self._snapshot):
            self._draws = None
        elif state != self._state or self._draws is None:
            clocks = [getattr(layer, "_elapsed_steps", None) for layer in layers(env)]
            draws = [*clocks, *map(digest, [*snapshot.generators, *copies.shared_generators()])]
            if draws == self._draws:
                raise ValueError(_WRONG_ENV)
            self._draws = draws
        self._state = state
        self._snapshot = snapshot


class HiddenStateTest:
    """Steps two saved envs that have one observation, with the same action and random numbers."""

    def __init__(self, hidden: HiddenState) -> None:
        self._hidden = hidden
        self._chances = 0

    def is_due(self, earlier: SavedEnv, now: SavedEnv) -> bool:
        """Spend a few transitions on this, and fewer once many tests have been made."""
        if self._hidden.is_coarse or earlier.steps_left <= 0:
            return False
        if earlier.snapshot.holds_the_same_as(now.snapshot):
            return False
        self._chances += 1
        return self._chances % (4 if self._chances < 400 else 32) == 0

    def __call__(self, copies: EnvCopies, key: Hashable, earlier: SavedEnv, now: SavedEnv) -> None:
        seed = self._chances
        action = copies.random_action(now.mask, np.random.default_rng(seed))
        if copies.states.actions.permitted(action, earlier.mask) != action:
            return
        first = copies.outcome(earlier, action, seed)
        second = copies.outcome(now, action, seed)
        if first != second and copies.outcome(earlier, action, seed) == first:
            self._hidden.is_found = True
            if None not in (first[0], second[0]) and (first[0] == key) != (second[0] == key):
                self._hidden.is_coarse = True


def pickles_itself(layer: Any) -> bool:
    """Say whether an env or a wrapper has its own rules for pickling, which may lose something."""
    return has_own_pickling(type(layer)) and not is_harmless(layer)


def check_attributes(copies: EnvCopies, env: Env, snapshot: Snapshot) -> None:
    """Check that a copy is apart from the live env, and has the same plain attributes."""
    live = layers(env)
    for name, variable in copies.outside.variables.items():
        if any(variable.read() is layer for layer in live):
            raise CopyError(f"its code reaches the live env through the variable {name!r}")
    copied = {type(layer): layer for layer in layers(restore(snapshot))}
    kinds = [type(layer) for layer in live]
    for layer in live:
        other = copied.get(type(layer))
        if other is layer:
            raise CopyError(f"a copy of {type(layer).__name__} is the live object itself")
        if other is None or kinds.count(type(layer)) > 1 or not pickles_itself(layer):
            continue
        for name, value in vars(layer).items():
            is_plain = isinstance(value, int | float | np.number | np.bool_ | tuple)
            if is_plain and fingerprint(value) != fingerprint(getattr(other, name, None)):
                raise CopyError(f"a copy of {type(layer).__name__} loses the attribute {name!r}")


def check_replay(copies: EnvCopies, saved: SavedEnv) -> None:
    """Check that a copy of a copy behaves like it, given the same actions and draws."""
    before = {
        name: fingerprint(variable.read()) for name, variable in copies.outside.variables.items()
    }
    for trial in range(_TRIALS):
        copy = copies.make(saved)
        reached = _random_walk(copies, copy, 2 * trial, saved.mask, trial + 1)[-1]
        if reached.key is None or copy.is_past_the_end:
            continue
        midway = copies.save(copy, reached.mask)
        walk = (2 * trial + 1, reached.mask, _TRIAL_STEPS)
        original = fingerprint(_random_walk(copies, copy, *walk))
        replays = set()
        for _ in range(_REPLAYS):
            replays.add(fingerprint(_random_walk(copies, copies.make(midway), *walk)))
            if replays == {original}:
                break
        else:
            for name, variable in copies.outside.variables.items():
                if name in before and fingerprint(variable.read()) != before[name]:
                    raise CopyError(f"it keeps state outside itself, in {name!r}")
            if len(replays) == 1:
                raise CopyError("a copy does not behave like the env that it was taken from")
            warnings.warn(
                "Copies of the env differ under the same seed, so runs will not repeat. That is "
                "harmless if it draws from an unseeded source. If it keeps its state outside "
                f"itself, the results are wrong. {ADVICE}",
                SimulatorWarning,
                stacklevel=2,
            )
            return


def _random_walk(
    copies: EnvCopies, copy: Copy, seed: int, mask: Bools | None, length: int
) -> list[Step]:
    """Take up to `length` random allowed actions, and note which generators they draw from."""
    copies.reseed(seed)
    digests = copies.unused_digests()
    rng = np.random.default_rng(seed)
    steps = []
    for _ in range(length):
        step = copies.step(copy, copies.random_action(mask, rng))
        steps.append(step)
        if step.key is None or copy.is_past_the_end:
            break
        mask = step.mask
    copies.note_draws(digests)
    return steps
