"""Simulation on private copies of an env, and the checks that a copy is faithful."""

import warnings
from contextlib import AbstractContextManager
from typing import Any, Self

import gymnasium as gym
import numpy as np

from ..spaces.actions import given_mask, mask_method
from ..spaces.states import KnownStates
from ..support.limits import enforce
from ..support.types import Env
from ..support.wrappers import is_harmless, layers
from .base import ENDED, Discount, SimulatorWarning, Tally
from .copying import generators
from .copying.fingerprint import fingerprint
from .copying.outside import Outside
from .copying.snapshots import Copier, Snapshot
from .stepped import Step, SteppedSampler, checked_reward
from .table import TableWatch

_ADVICE = (
    "Pass a simulator of your own, simulator=lambda observation, action, rng: (next_observation, "
    "reward, terminated), or simulator=None to learn from real steps alone."
)
_TRIALS, _TRIAL_STEPS, _REPLAYS = 3, 4, 16
_PROBED_PAIRS = 3_000


class CopyError(ValueError):
    """The env cannot be simulated by copying it."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            cause
            if _ADVICE in cause
            else f"The env cannot be copied to simulate it: {cause}. {_ADVICE}"
        )


def check_copyable(env: Env) -> None:
    """Refuse an env that is known not to copy, before it has taken a step."""
    for layer in layers(env):
        if isinstance(layer, gym.utils.EzPickle):
            raise CopyError(
                f"{type(layer).__name__} is an EzPickle, so a copy comes back in its "
                "constructor's state"
            )
    _snapshot(Copier(), env)


class CopySampler(SteppedSampler):
    """Keeps a snapshot of the env for each state, and simulates on copies made from them.

    A snapshot holds hidden state that is already drawn, such as a card face down, so one
    snapshot for ever would bias the estimates. Each real visit renews its state's snapshot, and
    simulation passes the renewal on to the states that follow.
    """

    def __init__(
        self, states: KnownStates, tally: Tally, discount: Discount, use_masks: bool
    ) -> None:
        super().__init__(states, tally, discount, use_masks)
        self._copier, self._outside = Copier(), Outside()
        self._snapshots: dict[int, tuple[Snapshot, int]] = {}  # With the visit it descends from.
        self._visits = self._n_bytes = self._origin = 0
        self._copy: Any = None
        self._mask_method: Any = None
        self._is_truncated = self._is_scrambled = False
        self._last_seen: tuple[int, bytes, str | None] = (-1, b"", None)

    def can_start(self, state: int) -> bool:
        return state in self._snapshots

    def detached(self, state: int) -> Self:
        twin = super().detached(state)
        twin._snapshots, twin._outside = {state: self._snapshots[state]}, Outside()
        twin._copy = twin._mask_method = None
        return twin

    def isolated(self) -> AbstractContextManager[Any]:
        self._is_scrambled = False
        if not self._remembers:  # A worker's process has generators of its own to find.
            for snapshot, _ in self._snapshots.values():
                self._outside.search(snapshot.shared)
        return generators.shielded(self._shared_generators())

    def visit(self, state: int, env: Env) -> None:
        parts = layers(env)
        if any(type(part) is gym.wrappers.OrderEnforcing and not part.has_reset for part in parts):
            raise self._elsewhere()
        is_due = self._visits < 64 or self._visits % 64 == 0
        if is_due and self._copier.shares_table and self._copier.table_changed(env):
            self._copier.shares_table, self._snapshots, self._n_bytes = False, {}, 0
        snapshot = _snapshot(self._copier, env)
        self._outside.search(snapshot.shared)
        self._check_moved(state, snapshot, parts)
        if not self._visits or any(map(_pickles_itself, parts)):
            self._check_attributes(parts, snapshot)
        if not self._visits:
            with self.isolated():
                self._check_replay(state, snapshot)
        self._visits += 1
        self._keep(state, snapshot, self._visits)

    def probe_table(self, env: Env, watch: TableWatch) -> str | None:
        """Try pairs on copies that are put in each state, and return a contradiction if any."""
        snapshot, states = _snapshot(self._copier, env), self._states
        self._outside.search(snapshot.shared)
        with self.isolated():
            self._reseed(0)
            for state, action in watch.live_pairs(_PROBED_PAIRS):
                self._restore(snapshot)
                self._copy.unwrapped.s = states.key(state)
                step = self._advance(action)
                reached = ENDED if step.key is None else states.meet(step.key, None)
                if found := watch.check_transition(state, action, step.reward, reached):
                    return found
        return None

    def _begin(self, state: int) -> None:
        snapshot, self._origin = self._snapshots[state]
        self._restore(snapshot)

    def _restore(self, snapshot: Snapshot) -> None:
        self._copy = self._copier.restore(snapshot)
        self._mask_method = mask_method(self._copy) if self._use_masks else None

    def _reseed(self, seed: int) -> None:
        self._copier.reseed(seed)
        for stream, generator in enumerate(self._shared_generators(), start=1):
            generators.reseed(generator, seed, -stream)

    def _scramble(self, seed: int) -> None:
        if not self._is_scrambled:  # Seeding is slow, and once in each isolation is enough.
            self._reseed(seed)
            self._is_scrambled = True

    def _step(self, action: Any) -> Step:
        observation, reward, terminated, self._is_truncated, info = self._copy.step(action)
        reward = checked_reward(reward, "a copy of the env")
        if terminated:
            return Step(None, reward, self.discount.of(info), None)
        mask = None
        if self._use_masks:
            mask = given_mask(info, self._mask_method, self._states.actions)
        return Step(self._states.coder.key(observation), reward, self.discount.of(info), mask)

    def _remember(self, step: Step) -> int:
        state = super()._remember(step)
        is_newer = self._snapshots.get(state, (None, -1))[1] < self._origin
        if state != ENDED and is_newer and not self._is_truncated:
            self._keep(state, _snapshot(self._copier, self._copy), self._origin)
        return state

    def _keep(self, state: int, snapshot: Snapshot, origin: int) -> None:
        old = self._snapshots.get(state)
        n_bytes = self._n_bytes + len(snapshot.data) - (len(old[0].data) if old else 0)
        enforce("unpacked_bytes", n_bytes, "The bytes of the env's snapshots")
        self._snapshots[state], self._n_bytes = (snapshot, origin), n_bytes

    def _shared_generators(self) -> list[Any]:
        return [*generators.global_generators(), *self._outside.generators]

    def _check_moved(self, state: int, snapshot: Snapshot, parts: list[Any]) -> None:
        """Refuse a new observation from an env in which nothing at all has changed."""
        last_state, last_data, last_draws = self._last_seen
        draws = None
        if snapshot.data == last_data and (state != last_state or last_draws is None):
            clocks = [getattr(part, "_elapsed_steps", None) for part in parts]
            draws = fingerprint(clocks, snapshot.generators, self._shared_generators())
            if draws == last_draws:
                raise self._elsewhere()
        self._last_seen = (
            state,
            snapshot.data,
            draws or (last_draws if snapshot.data == last_data else None),
        )

    def _elsewhere(self) -> ValueError:
        return ValueError(
            "The agent simulates on copies of its env, so act() needs that env's current "
            "observation, and this one is not. Step the env that the agent was built on, which "
            "is agent.env, or use predict()."
        )

    def _check_attributes(self, parts: list[Any], snapshot: Snapshot) -> None:
        """Check that a copy is apart from the live env, and has the same plain attributes."""
        for name, read in self._outside.variables.items():
            if any(read() is part for part in parts):
                raise CopyError(f"its code reaches the live env through the variable {name!r}")
        copied = {type(part): part for part in layers(self._copier.restore(snapshot))}
        kinds = [type(part) for part in parts]
        for part in parts:
            twin = copied.get(type(part))
            if twin is part:
                raise CopyError(f"a copy of {type(part).__name__} is the live object itself")
            if twin is None or kinds.count(type(part)) > 1 or not _pickles_itself(part):
                continue
            for name, value in vars(part).items():
                is_plain = isinstance(value, int | float | np.number | np.bool_ | tuple)
                if is_plain and fingerprint(value) != fingerprint(getattr(twin, name, None)):
                    raise CopyError(f"a copy of {type(part).__name__} loses the attribute {name!r}")

    def _check_replay(self, state: int, snapshot: Snapshot) -> None:
        """Check that a copy of a copy behaves like it, given the same actions and draws."""
        before = {name: fingerprint(read()) for name, read in self._outside.variables.items()}
        masks = self._states.masks
        for trial in range(_TRIALS):
            self._restore(snapshot)
            moved = self._walk(2 * trial, None if masks is None else masks[state], trial + 1)[-1]
            if moved.key is None or self._is_truncated:
                continue
            midway = _snapshot(self._copier, self._copy)
            expected = fingerprint(self._walk(2 * trial + 1, moved.mask, _TRIAL_STEPS))
            replays: list[str] = []
            while len(replays) < _REPLAYS and replays[:1] != [expected]:
                self._restore(midway)
                replays.append(fingerprint(self._walk(2 * trial + 1, moved.mask, _TRIAL_STEPS)))
            if replays == [expected]:
                continue
            for name, read in self._outside.variables.items():
                if name in before and fingerprint(read()) != before[name]:
                    raise CopyError(f"it keeps state outside itself, in {name!r}")
            if len(set(replays)) == 1:
                raise CopyError("a copy does not behave like the env that it was taken from")
            warnings.warn(
                "Copies of the env differ under the same seed, so runs will not repeat. That is "
                "harmless if it draws from an unseeded source. If it keeps its state outside "
                f"itself, the results are wrong. {_ADVICE}",
                SimulatorWarning,
                stacklevel=2,
            )
            return

    def _walk(self, seed: int, mask: Any, length: int) -> list[Step]:
        """Take up to `length` random allowed actions on the current copy."""
        self._reseed(seed)
        rng, steps = np.random.default_rng(seed), list[Step]()
        while len(steps) < length:
            choices = self._states.actions.n if mask is None else np.flatnonzero(mask)
            steps.append(self._advance(int(rng.choice(choices))))
            key, _, _, mask = steps[-1]
            if key is None or self._is_truncated:
                break
        return steps


def _pickles_itself(part: Any) -> bool:
    methods = ("__getstate__", "__setstate__", "__reduce__", "__reduce_ex__")
    own = (getattr(type(part), name, None) is not getattr(object, name, None) for name in methods)
    return any(own) and not is_harmless(part)


def _snapshot(copier: Copier, env: Env) -> Snapshot:
    try:
        return copier.take(env)
    except Exception as error:  # An object may refuse to be pickled with any exception.
        raise CopyError(f"{_culprit(env)} holds something that has no copy ({error})") from error


def _culprit(env: Env) -> str:
    for part in reversed(layers(env)):
        for name, value in vars(part).items():
            try:
                if name != "env" and not is_harmless(part):
                    Copier().take(_Holder(value))
            except Exception:
                return f"{type(part).__name__}.{name}"
    return type(env.unwrapped).__name__


class _Holder(gym.Env[Any, Any]):
    def __init__(self, value: Any) -> None:
        self.value = value
