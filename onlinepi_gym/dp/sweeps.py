"""The iterative solvers, for γ < 1.

Each updates the values J in its own way, but all bound their error from one application of T.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.cores import n_threads
from ..support.types import Array, Floats, Ints
from . import sweep_kernels as kernels
from .operators import BoundedIterate, round_off
from .sweep_kernels import Predecessors, Rows

Goal = Callable[[Floats], float]  # The error that is allowed, given the values.

# A model mixes well if _MIXING_STATES states can be reached within _MIXING_STEPS steps.
_MIXING_STATES = 2_000
_MIXING_STEPS = 12
_MAX_POLICY_SWEEPS = 50  # Applications of T_μ between two applications of T.
# Those go on until the error has shrunk to so many times the share of the actions that changed,
_ERROR_FOR_A_CHANGE = 3.0
_MAX_ERROR_LEFT = 0.25  # or to this share of itself, if that is less.
_RELAXATION_STRENGTH = 0.7  # A strength of 1 is quickest in a corridor, but oscillates in a room.
_SWEEPS_PER_ROUND = 16  # Gauss-Seidel sweeps between two computations of the error bound.

_OUTCOMES_FOR_A_THREAD = 250_000  # With fewer, handing the work over takes longer than doing it.


class _Backup(NamedTuple):
    """The result of applying T once.

    Attributes
    ----------
    values
        T J.
    iterate
        The estimate of J* that follows from it, with the greedy policy and the error bound.
    reducible_error
        The part of the error bound that is not round-off, or 0 once round-off dominates.
    n_changed
        The number of states whose greedy action changed.
    """

    values: Floats
    iterate: BoundedIterate
    reducible_error: float
    n_changed: int


class Sweeper:
    """The iterative solvers for one model, which is held in the form that the kernels read."""

    def __init__(self, mdp: FiniteMDP) -> None:
        table = sparse_form(mdp).table
        self._mdp = mdp
        self._gamma = mdp.gamma
        self._n_states = mdp.n_states
        self._can_terminate = bool(table.terminated.any())
        weight = table.probability
        if self._can_terminate:
            weight = np.where(table.terminated, 0.0, weight)
        weight.flags.writeable = False
        self.rows = Rows(
            offsets=table.offsets.view(np.uint64),
            reached=table.next_state.view(np.uint32),
            weight=weight,
            reward=np.empty(mdp.action_mask.size),
        )
        self._blocks = _Blocks(len(weight))
        self._blocks.run(kernels.expected_rewards, mdp.action_mask.size, table, self.rows.reward)
        self._relative_round_off = round_off(mdp, np.ones(1)) / (1 - mdp.gamma)
        self._policy: Ints = np.zeros(mdp.n_states, np.int64)
        self._action_gaps = np.zeros(mdp.n_states)

    def mixes_well(self) -> bool:
        """Say whether a few steps lead to many states, as in a random model and not in a maze."""
        for origin in np.linspace(0, self._n_states - 1, 5).astype(int).tolist():
            is_seen = np.zeros(self._n_states, bool)
            queue = np.empty(_MIXING_STATES, np.int64)
            if kernels.search_depth(self.rows, origin, is_seen, queue) > _MIXING_STEPS:
                return False
        return True

    def value_iteration(self, goal: Goal, max_policy_sweeps: int = 0) -> Iterator[BoundedIterate]:
        """Apply T repeatedly, each time followed by up to `max_policy_sweeps` applications of T_μ.

        μ is the greedy policy. The fewer of its actions changed, the more precisely it is
        evaluated.
        """
        n_states = self._n_states
        greedy_rows = _room(n_states, len(self.rows.weight))
        kernels.widest_rows(self.rows, greedy_rows.offsets)
        spare = np.empty(n_states)
        previous = np.empty(n_states)
        stored_policy = np.full(n_states, -1)
        values = np.zeros(n_states)
        drift = np.inf
        while True:
            previous[:] = values
            values, iterate, reducible_error, n_changed = self._back_up(values, drift, greedy_rows)
            yield iterate
            if reducible_error == 0:
                return
            arguments = (self.rows, self._gamma, self._policy, stored_policy, greedy_rows)
            self._blocks.run(kernels.policy_rows, n_states, *arguments)
            error_to_leave = min(_ERROR_FOR_A_CHANGE * n_changed / n_states, _MAX_ERROR_LEFT)
            tolerance = max(error_to_leave * reducible_error, goal(iterate.values))
            for _ in range(max_policy_sweeps):
                change = np.array(
                    self._blocks.run(kernels.apply_policy, n_states, greedy_rows, values, spare)
                )
                values, spare = spare, values
                _, half_width = self._error_interval(change)
                if half_width <= tolerance:
                    break
            # The difference between two Q-factors of a state has changed by at most `drift`.
            _, half_width = self._error_interval(values - previous)
            drift = 2 * (1 - self._gamma) * (half_width + iterate.error_bound - reducible_error)

    def modified_policy_iteration(self, goal: Goal) -> Iterator[BoundedIterate]:
        return self.value_iteration(goal, _MAX_POLICY_SWEEPS)

    def gauss_seidel(self, goal: Goal) -> Iterator[BoundedIterate]:
        """Sweep in place from pessimistic values, taking the states nearest the rewards first.

        Over-relaxation carries a value along a long path in a few sweeps, but need not converge.
        So it is weakened after any round of sweeps that fails to shrink the bound by a factor γ,
        as a single application of T would.
        """
        n_states = self._n_states
        gamma = self._gamma
        # Any start converges. The minimum would let a few poor states make it needlessly low.
        best_rewards = self.rows.reward.reshape(n_states, -1).max(axis=1)
        low_reward = float(np.quantile(best_rewards, 0.05))
        if self._can_terminate:
            low_reward = min(low_reward, 0)
        initial_value = low_reward / (1 - gamma)

        order = self._outwards(initial_value)
        rank = np.empty(n_states, np.int32)
        rank[order] = np.arange(n_states)
        rows = _room(len(self.rows.reward), len(self.rows.weight))
        relaxation = np.empty(len(rows.reward), np.float32)
        kernels.renumber(self.rows, gamma, order, rank, rows, relaxation)

        values = np.full(n_states, initial_value)
        previous_bound = np.inf
        strength = _RELAXATION_STRENGTH
        while True:
            tolerance = goal(values) * (1 - gamma) / 4
            first = 0  # The states before this one have converged, and the round skips them.
            for _ in range(_SWEEPS_PER_ROUND):
                first = kernels.sweep(rows, relaxation, strength, values, first, tolerance)
                if first == n_states:
                    break
            _, iterate, reducible_error, _ = self._back_up(values[rank])
            yield iterate
            if reducible_error == 0:
                return
            if not iterate.error_bound < gamma * previous_bound:
                strength = max(strength - 0.25, 0.0)
            previous_bound = iterate.error_bound

    def _back_up(
        self, values: Floats, drift: float = np.inf, greedy_rows: Rows | None = None
    ) -> _Backup:
        """Apply T once. `kernels.back_up` explains `drift` and `greedy_rows`."""
        if greedy_rows is None:
            greedy_rows = _room(0, 0)
        # If all values are 0, a discount of 0 gives the same result and skips the transitions.
        gamma = self._gamma if values[0] != 0 or values.any() else 0.0
        backed_up = np.empty_like(values)
        arguments = (self.rows, gamma, values, backed_up, self._policy, self._action_gaps, drift)
        n_changed = sum(self._blocks.run(kernels.back_up, len(values), *arguments, greedy_rows))
        middle, half_width = self._error_interval(backed_up - values)
        estimate = backed_up + middle
        largest_value = float(max(values.max(), -values.min(), estimate.max(), -estimate.min()))
        round_off_error = self._relative_round_off * largest_value
        iterate = BoundedIterate(estimate, self._policy.copy(), half_width + round_off_error)
        reducible_error = 0.0 if 2 * half_width <= round_off_error else half_width
        return _Backup(backed_up, iterate, reducible_error, n_changed)

    def _error_interval(self, change: Floats) -> tuple[float, float]:
        """Return the middle and half-width of an interval that holds J* − T J at every state.

        `change` is T J − J, and the interval is γ / (1 − γ) times its range. If episodes can
        terminate, the terminal state's change of 0 counts too, and the interval is centred on 0.
        """
        low = float(change.min()) * self._gamma / (1 - self._gamma)
        high = float(change.max()) * self._gamma / (1 - self._gamma)
        if self._can_terminate:
            return 0.0, max(high, -low)
        return (low + high) / 2, (high - low) / 2

    def _outwards(self, initial_value: float) -> Array:
        """Order the states by their distance to a reward, nearest first.

        A state has a reward if T raises its value above `initial_value`. A rise that is γ^k times
        the largest one counts as k steps further away.
        """
        n_states = self._n_states
        rise = self._back_up(np.full(n_states, initial_value)).values - initial_value
        sources = np.flatnonzero(rise > 1e-9 * max(rise.max(), abs(initial_value)))
        sources = sources[np.argsort(-rise[sources], kind="stable")]
        delays = np.log(rise[sources] / rise.max()) / np.log(max(self._gamma, 1e-9))

        table = sparse_form(self._mdp).table
        into = Predecessors(np.zeros(n_states + 1, np.int64), np.empty(len(table.reward), np.int32))
        ends = table.offsets[:: self._mdp.n_actions]
        kernels.list_predecessors(table, ends, np.empty(n_states, np.int32), into)
        rank = np.full(n_states, -1, np.int32)
        order = np.empty(n_states, np.int32)
        n_found = kernels.search_backwards(into, sources, delays, rank, order)
        order[n_found:] = np.flatnonzero(rank < 0)  # The states that reach no reward come last.
        return order


def _room(n_rows: int, n_entries: int) -> Rows:
    """Allocate rows for a kernel to fill."""
    return Rows(
        offsets=np.zeros(n_rows + 1, np.uint64),
        reached=np.empty(n_entries, np.uint32),
        weight=np.empty(n_entries),
        reward=np.empty(n_rows),
    )


class _Blocks:
    """Runs kernels on blocks of a range, one for each thread. The threads end with this object."""

    def __init__(self, n_outcomes: int) -> None:
        self._count = max(min(n_threads(), n_outcomes // _OUTCOMES_FOR_A_THREAD), 1)
        self._threads = ThreadPoolExecutor(self._count)

    def run[Result](
        self, kernel: Callable[..., Result], length: int, *arguments: Any
    ) -> list[Result]:
        """Call ``kernel(*arguments, first, stop)`` for each block of ``range(length)``.

        No block may read what another writes, so that the result is the same for any number.
        """
        own, *others = pairwise(length * i // self._count for i in range(self._count + 1))
        futures = [self._threads.submit(kernel, *arguments, *block) for block in others]
        return [kernel(*arguments, *own), *(future.result() for future in futures)]
