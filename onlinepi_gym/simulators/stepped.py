"""Simulators that run Python code for each transition: the user's own, and the base of copies."""

import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..spaces.actions import given_mask
from ..spaces.states import KnownStates
from ..support.types import Array, Bools, Ints
from .base import ENDED, SKIPPED, Discount, Horizon, Rollouts, Sampler, Tally


class Simulator(Protocol):
    """The user's own simulator: any function of this form."""

    def __call__(self, observation: Any, action: Any, rng: np.random.Generator, /) -> Any:
        """Return (next observation, reward, terminated), drawing only from `rng`.

        An optional fourth item is an info dict, for the next state's ``"action_mask"``, and in
        a semi-Markov env for the ``"duration"``.
        """


class Step(NamedTuple):
    """What one simulated transition gave. `key` is None if it terminated."""

    key: Hashable | None
    reward: float
    discount: float
    mask: Bools | None


def checked_reward(reward: Any, source: str) -> float:
    """Return a reward as a finite float."""
    try:
        value = float(reward)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"The reward from {source} is {reward!r}; it must be a finite number.")
    return value


class SteppedSampler(Sampler):
    """Samples and rollouts from one trajectory at a time: `_begin`, then `_step` repeatedly."""

    def __init__(
        self, states: KnownStates, tally: Tally, discount: Discount, use_masks: bool
    ) -> None:
        super().__init__(states, tally, discount)
        self._use_masks = use_masks

    @abstractmethod
    def _begin(self, state: int) -> None:
        """Start a trajectory at a known state."""

    @abstractmethod
    def _step(self, action: Any) -> Step:
        """Take the trajectory one step on."""

    @abstractmethod
    def _reseed(self, seed: int) -> None:
        """Make the draws from here on depend on `seed` alone."""

    def _scramble(self, seed: int) -> None:
        """Make the draws from here on repeatable, and independent of the live env's."""
        self._reseed(seed)

    def _remember(self, step: Step) -> int:
        """Return the number of the state that the trajectory has reached, or `ENDED`."""
        return ENDED if step.key is None else self._states.meet(step.key, step.mask)

    def _advance(self, action: int) -> Step:
        step = self._step(self._states.actions.action(action))
        self.tally.calls += 1
        return step

    def sample(self, batch: Array, count: int, seed: int) -> None:
        self._scramble(seed)
        for i, (state, action, *_) in enumerate(batch[:count].tolist()):
            masks = self._states.masks
            if not self.can_start(state) or (masks is not None and not masks[state, action]):
                batch["next"][i] = SKIPPED
                continue
            self._begin(state)
            step = self._advance(action)
            batch["next"][i], batch["reward"][i] = self._remember(step), step.reward
            batch["discount"][i] = step.discount

    def roll_out(
        self, state: int, actions: Ints, count: int, horizon: Horizon, seed: int
    ) -> Rollouts:
        """Only the state after the first step is remembered, so memory does not follow rollouts."""
        out = Rollouts.empty(len(actions), count)
        for column in range(count):
            if column and horizon.is_late():
                return Rollouts._make(np.array(part[:, :column]) for part in out)
            for row, action in enumerate(actions.tolist()):
                self._reseed(seed + column)
                self._begin(state)
                step = self._advance(action)
                out.first[row, column] = self._remember(step) if self._remembers else ENDED
                total, weight = step.reward, step.discount
                for _ in range(horizon.steps - 1):
                    if step.key is None or weight <= horizon.floor:
                        break
                    step = self._advance(self._states.control(step.key, step.mask))
                    total, weight = total + weight * step.reward, weight * step.discount
                if horizon.tail is not None and step.key is not None:
                    total += weight * horizon.tail(step.key)
                out.returns[row, column], out.weight[row, column] = total, weight
                out.cut_at[row, column] = ENDED if step.key is None else SKIPPED
        return out


class OwnSampler(SteppedSampler):
    """Runs a `Simulator`."""

    def __init__(
        self,
        simulator: Simulator,
        states: KnownStates,
        tally: Tally,
        discount: Discount,
        use_masks: bool,
    ) -> None:
        super().__init__(states, tally, discount, use_masks)
        self._simulator = simulator
        self._rng = np.random.default_rng(0)
        self._observation: Any = None

    def _reseed(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def _begin(self, state: int) -> None:
        self._observation = self._states.coder.observation(self._states.key(state))

    def _step(self, action: Any) -> Step:
        result = self._simulator(self._observation, action, self._rng)
        if not (isinstance(result, tuple) and len(result) in (3, 4)):
            raise TypeError(
                "A simulator must return (next observation, reward, terminated), and optionally "
                f"an info dict. This one returned {result!r:.200}."
            )
        self._observation, reward, terminated, info = (*result, None)[:4]
        reward, discount = checked_reward(reward, "the simulator"), self.discount.of(info)
        if terminated:
            return Step(None, reward, discount, None)
        mask = given_mask(info, None, self._states.actions) if self._use_masks else None
        return Step(self._states.coder.key(self._observation), reward, discount, mask)
