"""Simulation from a table, in compiled code."""

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.sampling import draw
from ..mdp.table import Table
from ..support.budget import Budget
from ..support.jit import fixed_kernel
from ..support.limits import enforce
from ..support.types import Array, Floats, Ints
from . import table_kernel
from .rollouts import ENDED, Horizon, Rollouts
from .sampler import TRANSITION, RolloutPolicy, Sampler, SamplerSetup
from .table_kernel import END, LANE, LANES, MARK, OUTCOME, Plan, discount_of
from .trajectories import Points, Trajectories


class TableSampler(Sampler):
    """Draws outcomes from a model."""

    is_cheap = True

    def __init__(self, model: FiniteMDP, setup: SamplerSetup) -> None:
        super().__init__(setup)
        self._table = sparse_form(model).table
        self._starts = sparse_form(model).starts
        self._n_actions = model.n_actions
        self._lanes = np.empty(LANES, LANE)
        self._marks = np.empty((0, LANES), MARK)
        self._packed: list[Array] = []  # Filled on first use, and shared with workers.

    def unshare(self, state: int) -> None:
        self._outcomes()
        self._lanes = self._lanes.copy()
        self._marks = self._marks[:0]

    def sample(self, batch: Array, count: int, seed: int, max_steps: int = 1) -> None:
        _sample(self._table, self._n_actions, self.discount.gamma, batch, count)
        self.counter.add(count)

    def roll_out(
        self,
        policy: RolloutPolicy,
        state: int,
        actions: Ints,
        count: int,
        horizon: Horizon,
        seed: int,
        budget: Budget | None = None,
    ) -> Rollouts:
        if len(self._marks) < horizon.steps:
            size = LANES * MARK.itemsize * horizon.steps
            enforce("unpacked_bytes", size, "The bytes of rollouts this long (set a horizon)")
            self._marks = np.empty((horizon.steps, LANES), MARK)
        may_merge = len(self._table.duration) == 0
        plan = Plan(self._n_actions, state, horizon.steps, horizon.min_discount, seed, may_merge)
        size = count * len(actions)
        ends = np.empty(size, END)
        out = Rollouts(
            returns=np.empty(size),
            lengths=np.empty(size, np.int64),
            is_merged=np.empty(size, bool),
            is_cut=np.empty(size, bool),
            first_states=np.empty(size, np.int64),
        )
        chain = (self._table.offsets, self._outcomes(), policy.controls)
        scratch = (self._lanes, self._marks)
        self.counter.add(table_kernel.roll_out_table(*chain, plan, actions, *scratch, ends, out))
        if horizon.terminal_values is not None:
            cut = np.flatnonzero(ends["at"] != ENDED)
            states, where = np.unique(ends["at"][cut], return_inverse=True)
            values = horizon.terminal_values(states + self.states.coder.start)
            out.returns[cut] += ends["discount"][cut] * values[where]
        return out

    def trajectories(self, points: Points) -> Trajectories:
        return _TableTrajectories(self, points)

    def start_points(self, count: int, rng: np.random.Generator) -> Points:
        states, cumulative = self._starts
        drawn = states[cumulative.searchsorted(rng.random(count), side="right")]
        masks = self.states.masks
        return Points(drawn + self.states.coder.start, None if masks is None else masks[drawn])

    def _outcomes(self) -> Array:
        if not self._packed:
            outcomes = np.empty(len(self._table.reward), OUTCOME)
            table_kernel.pack(self._table, self.discount.gamma, outcomes)
            self._packed.append(outcomes)
        return self._packed[0]


class _TableTrajectories(Trajectories):
    def __init__(self, sampler: TableSampler, points: Points) -> None:
        super().__init__(points)
        self._sampler = sampler

    def step(
        self, actions: Ints, groups: Ints, n_groups: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        states, first = self._sampler.states, self._sampler.states.coder.start
        batch = np.zeros(len(actions), TRANSITION)
        batch["state"] = self.observations - first
        batch["action"] = actions
        batch["uniform"] = rng.random(n_groups)[groups]
        self._sampler.sample(batch, len(batch), seed=0)
        has_ended = batch["next"] == ENDED
        reached = np.where(has_ended, batch["state"], batch["next"])
        self.observations = reached + first
        self.masks = None if states.masks is None else states.masks[reached]
        return batch["reward"].copy(), np.where(has_ended, 0.0, batch["discount"])


@fixed_kernel
def _sample(table: Table, n_actions: int, gamma: float, batch: Array, count: int) -> None:
    for i in range(count):
        row = batch[i]
        outcome = draw(table, row.state * n_actions + row.action, row.uniform)
        row.next = ENDED if table.terminated[outcome] else table.next_state[outcome]
        row.reward = table.reward[outcome]
        row.discount = discount_of(table, gamma, outcome)
