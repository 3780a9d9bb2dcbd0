"""Pooled Q-factors: short rollouts that end on a value built from every transition so far."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ....mdp.base import sparse_form
from ....simulators.base import ENDED, NEARLY_ONE, TRANSITION
from ....support.fields import Checked, Flag, OptionalPositive, Positive, at_least, optional
from ....support.files import Arrays
from ....support.growing import grown
from ....support.limits import enforce
from ....support.types import Array, Bools, Ints
from ...context import Context
from ...estimator import Estimate, Estimator, Guide, Transition
from . import pool as pools
from . import pool_guidance as guidance
from . import pool_optimism as optimism
from .pool import N_QUEUES, Pool

_EDGE_NUMBERS = ("count", "reward", "squares", "discount", "streak")
_PAIR_NUMBERS = ("count", "tries", "q", "chance", "is_doubted")
_BUDGET, _SWITCH_BUDGET = 1_000, 200  # Edges touched to update values: after samples, a switch.
_NO_MASKS = np.zeros((0, 0), bool)
_FRESH_SHARE = 1 / 3  # Of the states chosen for simulation, while some have had none.
_DOUBTFUL_SHARE = 2 / 3  # Of the others; the rest are the least sampled.


@dataclass(frozen=True)
class Pooled(Checked):
    """Q-factors from rollouts whose transitions are all kept and reused. This is the default.

    A rollout ends where the pool already knows the way on, and its terminal value is the current
    policy's value under the pooled transitions. The estimator sees samples only, never
    probabilities. It is correct in the limit, but a single switch may lower the true value.

    Parameters
    ----------
    rollouts
        The most rollouts for each control at one visit. A visit adds an eighth to a control's
        samples, and at least one. The default is 16 on a table, and 1 where each transition runs
        Python code.
    horizon
        The most steps in a rollout.
    stratified
        On a table, spread the random numbers behind each (state, action) evenly over [0, 1),
        which cuts the samples needed several times. False draws them independently, as every
        other simulator does.
    memory
        For an env that may change unannounced: each (state, action) keeps about this many of its
        latest samples, and drops them all when new ones plainly contradict them. None keeps all.
    """

    rollouts: OptionalPositive = None
    horizon: Positive = 32
    stratified: Flag = True
    memory: Annotated[int | None, optional(at_least(2))] = None

    needs_table = False
    needs_simulator = False
    lists_actions = True

    @property
    def follows_changes(self) -> bool:
        return self.memory is not None

    def make_estimator(self, context: Context) -> Estimator:
        return _PooledEstimator(context, self)


class _PooledEstimator(Estimator, Guide):
    promising_needs_refining = False

    def __init__(self, run: Context, settings: Pooled) -> None:
        self.run = run
        self.guide = self
        self._settings = settings
        n_states, n_actions = run.n_states, run.n_actions
        size = max(n_states, 1) * n_actions * pools.PAIR.itemsize
        enforce("unpacked_bytes", size, "The bytes of the pool (monte_carlo Q-factors keep none)")
        self._pool = Pool.empty(n_states, n_actions)
        self._batch = np.zeros(0, TRANSITION)
        self._seen = np.zeros(optimism.N_SEEN)
        self._memory = float(settings.memory or np.inf)
        self._marks, self._mark = np.zeros((0, 2), np.int64), 0
        if run.model is not None:
            starts = sparse_form(run.model).starts[0]
            self._pool.nodes["is_found"][starts] = 1
            for queue in (pools.FRESH, pools.ROTA):
                pools.push_all(self._pool, queue, starts)

    def refine(self, state: int, actions: Ints) -> Estimate:
        self._simulate(state, actions)
        self._settle(state, _BUDGET)
        return self.read(state, actions)

    def read(self, state: int, actions: Ints) -> Estimate:
        out = np.empty((3, len(actions)))
        control = self.run.current_policy.controls.item(state)
        pools.read(self._roomy_pool(0), state, control, actions, out)
        if self.run.gamma == NEARLY_ONE and out[1].any() and not self._trap(state, control):
            # Undiscounted, a loop keeps whatever value it was closed with. So a switch that closes
            # one counts only if the loop is unpaid, and the state is now worth less than nothing.
            for i in np.flatnonzero(out[1]).tolist():
                trap = self._trap(state, actions.item(i))
                out[1, i] *= trap == 0 or (trap == 1 and out[0, i] < out[1, i])
        return Estimate(actions, out[0], out[1], out[2])

    def switched(self, state: int) -> None:
        self._settle(state, _SWITCH_BUDGET)

    def observe(self, transition: Transition) -> None:
        state, action, reward, reached, discount = transition
        reached = ENDED if reached is None else reached
        pools.find(pool := self._roomy_pool(1), state)
        pools.record(pool, self._memory, state, action, reward, discount, reached)
        if self.run.sampler is None:
            optimism.note_reward(self._seen, reward, reached)

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """Keep the values as a guide, and sample again first where the env may have changed."""
        pool = self._roomy_pool(0)
        doubted = pool.pairs["count"][: self.run.n_states] > 0
        doubted &= True if pairs is None else pairs
        pool.pairs["is_doubted"][: len(doubted)] |= doubted
        for queue in (pools.FRESH, pools.STALE, pools.HOPEFUL):
            pools.push_all(pool, queue, np.flatnonzero(doubted.any(axis=1)))
        return True

    def promising_action(self, state: int) -> int | None:
        pairs, masks = self._roomy_pool(0).pairs[state], self.run.masks
        tried = np.flatnonzero((pairs["count"] > 0) & (True if masks is None else masks[state]))
        return int(tried[pairs["q"][tried].argmax()]) if len(tried) else None

    def action_to_apply(self, state: int, control: int) -> int:
        run = self.run
        if run.sampler is not None:
            return control
        masks = _NO_MASKS if run.masks is None else run.masks
        return optimism.optimistic_action(
            self._roomy_pool(0),
            run.gamma,
            self._seen,
            masks,
            state,
            run.actions(state),
            run.rng.random(),
        )

    def uncertain_state(self, visited: int) -> int | None:
        run, pool, state = self.run, self._roomy_pool(0), -1
        if run.sampler is None:
            return None
        # A large model always has new states, and with chance one sample of each is not enough.
        is_random = pool.ends.item(N_QUEUES, 1)
        takes_fresh = bool(pool.ends.item(pools.FRESH, 0)) and not (
            is_random and run.rng.random() > _FRESH_SHARE
        )
        if not takes_fresh and run.rng.random() < _DOUBTFUL_SHARE:
            origin, policy = visited, run.current_policy.controls
            if run.model is not None and (chance := 2 * run.rng.random()) < 1:
                origin = sparse_form(run.model).draw_start(chance)
            state = guidance.most_doubtful(pool, policy, origin, visited, run.new_seed())
        if state < 0:
            state = guidance.least_sampled(pool, visited, takes_fresh)
        return None if state < 0 else int(state)

    def promising_state(self) -> int | None:
        state = guidance.most_promising(self._roomy_pool(0), self.run.current_policy.controls)
        return None if state < 0 else int(state)

    def to_arrays(self) -> dict[str, Array]:
        pool, n_states = self._roomy_pool(0), self.run.n_states
        edges = pool.edges[1 : pool.ends[N_QUEUES, 0] + 1]
        arrays = {name: edges[name] for name in ("state", "action", "next", *_EDGE_NUMBERS)}
        pairs = pool.pairs[edges["state"], edges["action"]]
        arrays |= {f"pair_{name}": pairs[name].astype(float) for name in _PAIR_NUMBERS}
        arrays |= {name: pool.nodes[name][:n_states] for name in ("value", "peak", "upper")}
        for queue in range(N_QUEUES):
            out = np.empty(n_states, np.int64)
            arrays[f"queue{queue}"] = out[: pools.list_queue(pool, queue, out)]
        return arrays | {"seen": self._seen, "unsimulated": np.array([-1])}

    def from_arrays(self, arrays: Arrays) -> None:
        n_states, n_actions = self.run.n_states, self.run.n_actions
        state = arrays.indices("state", n_states)
        count = len(state)
        self._pool = Pool.empty(n_states, n_actions)
        pool = self._roomy_pool(count)
        edges = pool.edges[1 : count + 1]
        edges["state"], edges["action"] = state, arrays.indices("action", n_actions, count)
        edges["next"] = arrays.indices("next", n_states + 1, count, start=ENDED)
        for name in _EDGE_NUMBERS:
            edges[name] = arrays.take(name, np.float64, count)
        pools.link_edges(pool, count)
        for name in _PAIR_NUMBERS:
            pool.pairs[name][edges["state"], edges["action"]] = arrays.take(
                f"pair_{name}", np.float64, count
            )
        if not (
            (edges["count"] >= 0) & (pool.pairs["count"][edges["state"], edges["action"]] >= 1)
        ).all():
            raise ValueError("a count of samples is negative or missing")
        for name in ("value", "peak", "upper"):
            pool.nodes[name][:n_states] = arrays.take(name, np.float64, n_states)
        for queue in range(N_QUEUES):
            pools.push_all(pool, queue, arrays.indices(f"queue{queue}", n_states))
        pool.nodes["is_found"] = pool.links[:, pools.ROTA] != 0
        self._seen = arrays.take("seen", np.float64, optimism.N_SEEN)

    def _simulate(self, state: int, actions: Ints) -> None:
        """Roll out from `state`, all the rollouts a step at a time, and pool the transitions."""
        run, sampler = self.run, self.run.sampler
        if sampler is None or not sampler.can_start(state):
            return
        most = self._settings.rollouts or (16 if sampler.is_cheap else 1)
        batch = self._batch = grown(self._batch, most * len(actions))
        control, spread = run.current_policy.controls.item(state), self._settings.stratified
        rules = most, sampler.is_cheap, self._memory < np.inf, spread
        count = guidance.plan(
            self._roomy_pool(0), state, control, actions, *rules, run.new_seed(), batch
        )
        for _ in range(self._settings.horizon):
            if count == 0:
                break
            sampler.sample(batch, count, seed := run.new_seed())
            pool = self._roomy_pool(count)
            count = guidance.absorb(
                pool, self._memory, run.current_policy.controls, batch, count, spread, seed
            )
            count *= not run.is_late()

    def _settle(self, state: int, budget: int) -> None:
        pools.settle(self._roomy_pool(0), self.run.current_policy.controls, state, budget)

    def _trap(self, state: int, action: int) -> int:
        self._marks, self._mark = grown(self._marks, self.run.n_states), self._mark + 1
        marks, stack = self._marks.T
        return guidance.trap(
            self._pool, self.run.current_policy.controls, state, action, marks, stack, self._mark
        )

    def _roomy_pool(self, new_edges: int) -> Pool:
        """Return the pool, with room for every known state and for `new_edges` more edges."""
        pool, n_states = self._pool, self.run.n_states
        n_edges = new_edges and pool.ends.item(N_QUEUES, 0) + new_edges + 1
        if n_states > len(pool.nodes) or n_edges > len(pool.edges):
            nodes, pairs, links = (grown(a, n_states) for a in (pool.nodes, pool.pairs, pool.links))
            pool = self._pool = Pool(nodes, pairs, grown(pool.edges, n_edges), links, pool.ends)
        return pool
