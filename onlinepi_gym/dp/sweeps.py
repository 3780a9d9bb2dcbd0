"""The iterative solvers, for γ < 1. However they move, their bounds come from one plain T J."""

from collections.abc import Callable, Iterator

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..support.types import Array, Floats, Ints
from . import sweep_kernels as kernels
from .operators import Iterate, round_off
from .sweep_kernels import Rows

Goal = Callable[[Floats], float]  # The error that is allowed, given the values.

_BALL, _SMALL_WORLD = 2_000, 12  # A model mixes well if so many states lie within so many steps.
_MAX_SWEEPS = 50  # Of T_μ, between two applications of T.
_STRENGTH = 0.7  # Full stretching is quickest in a corridor, but oscillates in the open.
_ROUND = 16  # Ordered sweeps between two looks at the bound.


class Sweeper:
    """A model in the form that the kernels read."""

    def __init__(self, mdp: FiniteMDP) -> None:
        table, self._gamma, self._n_states = sparse_form(mdp).table, mdp.gamma, mdp.n_states
        self._ends = bool(table.terminated.any())
        weight = (
            np.where(table.terminated, 0.0, table.probability) if self._ends else table.probability
        )
        weight.flags.writeable = False
        offsets, reached = table.offsets.view(np.uint64), table.next_state.view(np.uint32)
        self.rows = Rows(offsets, reached, weight, np.empty(mdp.action_mask.size))
        kernels.expected_rewards(table, self.rows.reward)
        self._unit_noise = round_off(mdp, np.ones(1)) / (1 - mdp.gamma)
        self._policy: Ints = np.zeros(mdp.n_states, np.int64)
        self._leads = np.zeros(mdp.n_states)

    def mixes_well(self) -> bool:
        """Say whether a few steps lead to many states, as in a random model and not in a maze."""
        origins = np.linspace(0, self._n_states - 1, 5).astype(int).tolist()
        scratch = ((np.zeros(self._n_states, bool), np.empty(_BALL, np.int64)) for _ in origins)
        radii = [
            kernels.ball_radius(self.rows, x, *s) for x, s in zip(origins, scratch, strict=True)
        ]
        return max(radii) <= _SMALL_WORLD

    def value_iteration(self, goal: Goal, most_sweeps: int = 0) -> Iterator[Iterate]:
        """Apply T, and then T_μ of the greedy policy, more often the less that policy changed."""
        count, own = self._n_states, _room(self._n_states, len(self.rows.weight))
        values, held, drift = np.zeros(count), np.full(count, -1), np.inf
        kernels.widest_rows(self.rows, own.offsets)
        while True:
            before = values
            values, found, width, changed = self._back_up(before, drift, own)
            yield found
            if not width:
                return
            kernels.policy_rows(self.rows, self._gamma, self._policy, held, own)
            enough = max(width * min(changed / count, 0.1), goal(found.values))
            spare = np.empty(count)
            for _ in range(most_sweeps):
                change = np.array(kernels.apply_policy(own, values, spare))
                values, spare = spare, values
                if self._bracket(change)[1] <= enough:
                    break
            # No two Q-factors of a state have moved against each other by more than this.
            drift = (
                2
                * (1 - self._gamma)
                * (self._bracket(values - before)[1] + found.error_bound - width)
            )

    def modified_policy_iteration(self, goal: Goal) -> Iterator[Iterate]:
        return self.value_iteration(goal, _MAX_SWEEPS)

    def gauss_seidel(self, goal: Goal) -> Iterator[Iterate]:
        """Sweep in place from a pessimistic start, outwards from the rewards.

        Stretched changes carry a value along a long path in a few sweeps, but need not converge.
        So after a round that does no better than one plain step would, they are stretched less.
        """
        count, gamma = self._n_states, self._gamma
        # A few poor states would make the start needlessly low, and any start converges.
        floor = float(np.quantile(self.rows.reward.reshape(count, -1).max(axis=1), 0.05))
        floor = (min(floor, 0) if self._ends else floor) / (1 - gamma)
        order, rank = self._outwards(floor), np.empty(count, np.int32)
        rank[order] = np.arange(count)
        rows = _room(len(self.rows.reward), len(self.rows.weight))
        boost = np.empty(len(rows.reward), np.float32)
        kernels.renumber(self.rows, gamma, order, rank, rows, boost)
        values, best, strength = np.full(count, floor), np.inf, _STRENGTH
        while True:
            calm, first = goal(values) * (1 - gamma) / 4, 0
            for _ in range(_ROUND):  # The states nearest the rewards settle first, and are left.
                if (first := kernels.sweep(rows, boost, strength, values, first, calm)) == count:
                    break
            _, found, width, _ = self._back_up(values[rank])
            yield found
            if not width:
                return
            if not found.error_bound < gamma * best:
                strength = max(strength - 0.25, 0.0)
            best = found.error_bound

    def _back_up(
        self, values: Floats, drift: float = np.inf, own: Rows | None = None
    ) -> tuple[Floats, Iterate, float, int]:
        """Return T J, what it proves, the part of the bound above round-off, and μ's changes."""
        backed_up = np.empty_like(values)
        gamma = self._gamma if values[0] or values.any() else 0.0  # Values of 0 need no reading.
        greedy = self._policy, self._leads, drift, own or _room(0, 0)
        changed = kernels.back_up(self.rows, gamma, values, backed_up, *greedy)
        shift, width = self._bracket(backed_up - values)
        estimate = backed_up + shift
        noise = self._unit_noise * float(max(np.abs(values).max(), np.abs(estimate).max()))
        found = Iterate(estimate, self._policy.copy(), width + noise)
        return backed_up, found, width * (2 * width > noise), changed

    def _bracket(self, change: Floats) -> tuple[float, float]:
        """Return the middle and half-width of the range of J* − T J, given d = T J − J.

        The range is γ / (1 − γ) times that of d. Where episodes end, the end is a state with
        d = 0, and the values are not shifted.
        """
        low, high = (
            float(end) * self._gamma / (1 - self._gamma) for end in (change.min(), change.max())
        )
        return (0.0, max(high, -low)) if self._ends else ((low + high) / 2, (high - low) / 2)

    def _outwards(self, floor: float) -> Array:
        """Order the states by distance from the rewards. A smaller reward counts as further off."""
        count, rows = self._n_states, self.rows
        excess = self._back_up(np.full(count, floor))[0] - floor
        seeds = np.flatnonzero(excess > 1e-9 * max(excess.max(), abs(floor)))
        seeds = seeds[np.argsort(-excess[seeds], kind="stable")]
        delays = np.log(excess[seeds] / excess.max()) / np.log(max(self._gamma, 1e-9))
        starts, before = np.zeros(count + 1, np.int64), np.empty(len(rows.weight), np.int32)
        kernels.predecessors(rows, starts, before, np.zeros(count, np.uint32))
        rank, order = np.full(count, -1, np.int32), np.empty(count, np.int32)
        reached = kernels.spread(starts, before, seeds, delays, rank, order)
        order[reached:] = np.flatnonzero(rank < 0)
        return order


def _room(n_rows: int, n_entries: int) -> Rows:
    offsets, reached = np.zeros(n_rows + 1, np.uint64), np.empty(n_entries, np.uint32)
    return Rows(offsets, reached, np.empty(n_entries), np.empty(n_rows))
