"""The compiled simulator of the spiders and flies."""

import numpy as np

from ..envs.catalogue import spider_kernels
from ..envs.catalogue.spiders import SpidersAndFlies
from ..spaces.states import KnownStates
from ..support.types import Ints
from .base import ENDED, UNKNOWN, Discount, Horizon, RolloutPolicy, Rollouts, Tally
from .function import FunctionSampler


class SpiderSampler(FunctionSampler):
    """Rolls out in compiled code, where the base policy is the env's greedy one or the default.

    The kernel finds the policy's controls at known states in a hash table. With another base
    policy, or a terminal value, the steps are compiled and the loop around them is Python's.
    """

    releases_gil = True

    def __init__(
        self, env: SpidersAndFlies, states: KnownStates, tally: Tally, discount: Discount
    ) -> None:
        super().__init__(env.simulate, states, tally, discount, use_masks=False)
        self._env = env
        self._clear_table(1)

    def unshare(self, state: int) -> None:
        self._clear_table(1)

    def roll_out(
        self,
        policy: RolloutPolicy,
        state: int,
        actions: Ints,
        count: int,
        horizon: Horizon,
        seed: int,
    ) -> Rollouts:
        env, base = self._env, policy.elsewhere
        is_greedy = callable(base) and bool(base == env.base_policy)
        if horizon.terminal_value is not None or not (is_greedy or base is None):
            return super().roll_out(policy, state, actions, count, horizon, seed)
        self._update_table(policy)
        out = Rollouts.empty(len(actions), count)
        start = self._cells(state)
        rules = (env.size, env.n_spiders, is_greedy, self.discount.gamma, horizon.steps)
        scratch = np.empty((2, len(start)), np.int64)
        self.tally.calls += spider_kernels.roll_out(
            rules, self._hashes, self._controls, start, actions, seed, scratch, *out[:2]
        )
        out.cut_at[:] = np.where(out.discount > 0, UNKNOWN, ENDED)
        out.first[:] = UNKNOWN
        return out

    def _cells(self, state: int) -> Ints:
        return np.array(self.states.observation(state), np.int64)

    def _clear_table(self, size: int) -> None:
        self._hashes = np.zeros(size, np.uint64)
        self._controls = np.zeros(size, np.int64)
        self._entered: Ints = np.zeros(0, np.int64)
        self._version = -1

    def _update_table(self, policy: RolloutPolicy) -> None:
        """Enter the controls that have changed, in a table that is kept at most half full."""
        if self._version == policy.version:
            return
        count = self.states.count
        if 2 * count >= len(self._hashes):
            self._clear_table(1 << (4 * count).bit_length())
        controls = policy.controls[:count]
        changed = np.flatnonzero(controls[: len(self._entered)] != self._entered).tolist()
        for state in [*changed, *range(len(self._entered), count)]:
            spider_kernels.enter(self._hashes, self._controls, self._cells(state), controls[state])
        self._entered = controls.copy()
        self._version = policy.version
