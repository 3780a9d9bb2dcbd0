"""The compiled simulator of the spiders and flies."""

import numpy as np

from ..envs.catalogue import spider_kernels
from ..envs.catalogue.spiders import SpidersAndFlies
from ..spaces.states import KnownStates
from ..support.types import Ints
from .base import ENDED, SKIPPED, Discount, Horizon, Rollouts, Tally
from .stepped import OwnSampler


class SpiderSampler(OwnSampler):
    """Rolls out in compiled code, where the base policy is the env's greedy one or the default.

    The kernel finds the current policy's switches in a hash table. With another base policy, or a
    terminal value, the steps are compiled and the loop around them is Python's.
    """

    def __init__(
        self, env: SpidersAndFlies, states: KnownStates, tally: Tally, discount: Discount
    ) -> None:
        super().__init__(env.simulate, states, tally, discount, use_masks=False)
        self._size, self._n_spiders = env.size, env.n_spiders
        given = getattr(states.base, "given", False)
        self._is_greedy = bool(callable(given) and given == env.base_policy)
        self.takes_threads = self._is_greedy or given is None
        self._hashes, self._controls = np.zeros(1, np.uint64), np.zeros(1, np.int64)
        self._entered: Ints = np.zeros(0, np.int64)
        self._version = -1

    def detached(self, state: int) -> "SpiderSampler":
        self._catch_up()
        twin = super().detached(state)
        twin._rng = np.random.default_rng(0)
        return twin

    def roll_out(
        self, state: int, actions: Ints, count: int, horizon: Horizon, seed: int
    ) -> Rollouts:
        if not self.takes_threads or horizon.tail or getattr(self._states.base, "successor", None):
            return super().roll_out(state, actions, count, horizon, seed)
        self._catch_up()
        out, start = Rollouts.empty(len(actions), count), self._cells(state)
        rules = self._size, self._n_spiders, self._is_greedy, self.discount.gamma, horizon.steps
        scratch = np.empty((2, len(start)), np.int64)
        self.tally.calls += spider_kernels.roll_out(
            rules,
            self._hashes,
            self._controls,
            start,
            actions,
            seed,
            scratch,
            out.returns,
            out.weight,
        )
        out.cut_at[:], out.first[:] = np.where(out.weight > 0, SKIPPED, ENDED), ENDED
        return out

    def _cells(self, state: int) -> Ints:
        return np.array(self._states.coder.observation(self._states.key(state)), np.int64)

    def _catch_up(self) -> None:
        """Enter the controls that have changed, in a table that is kept at most half full."""
        states = self._states
        if self._version == states.version:
            return
        if 2 * states.count >= len(self._hashes):
            size = 1 << (4 * states.count).bit_length()
            self._hashes, self._controls = np.zeros(size, np.uint64), np.zeros(size, np.int64)
            self._entered = self._entered[:0]
        policy, old = states.policy[: states.count], len(self._entered)
        for state in [
            *np.flatnonzero(policy[:old] != self._entered).tolist(),
            *range(old, len(policy)),
        ]:
            spider_kernels.enter(self._hashes, self._controls, self._cells(state), policy[state])
        self._entered, self._version = policy.copy(), states.version
