"""Pooled Q-factors: asynchronous policy iteration on a model that is learned from samples.

The transitions that it simulates, and the real ones, are kept as counts. These form a model of the
env, and J is the current policy's value in that model. With the default exploration, a step is:

    for x in [the visited state, then a few states whose Q-factors are uncertain]:
        simulate one step from x under each action still in contention, and count the outcomes
        (go on under μ only from a next state that has hardly been sampled)
        evaluate(x); improve(x)
    for x in [a few states where some Q-factor has risen above J(x)]:
        improve(x)
    apply μ at the visited state, and count the real transition

    evaluate(x): J(y) ← Q(y, μ(y)) at x, and at the predecessors y of each state whose J changed
    improve(x):  if some Q(x, u) > Q(x, μ(x)), switch μ(x) to the best u, and evaluate(x)
    Q(x, u)      is the mean of r + γ J(next state) over the samples of (x, u)

So a rollout is seldom longer than one step, and most switches are at the extra states. This is
asynchronous policy iteration (Bertsekas and Tsitsiklis, Neuro-Dynamic Programming, 1996) on a
learned model, and a relative of prioritised sweeping (Moore and Atkeson, Machine Learning 13,
1993). The backups have a budget for each step, and those left over wait in a queue. On a large
table or a simulator in Python, the extra states come in batches: all are simulated, and then
all are decided.

With no simulator there are only real transitions, and the action that is applied comes from
optimistic value iteration in the same model, as in R-max (Brafman and Tennenholtz, JMLR 3, 2002).
The estimator with full rollouts is `monte_carlo`.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...algorithm.context import Context
from ...algorithm.estimator import Estimate, Estimator, PlausibleGaps
from ...live.problem import Transition
from ...mdp.base import sparse_form
from ...simulators.rollouts import ENDED
from ...simulators.sampler import NEARLY_ONE, TRANSITION
from ...support.fields import Checked, Flag, OptionalPositive, Positive, at_least, optional
from ...support.files import Arrays
from ...support.growing import grown
from ...support.limits import enforce
from ...support.types import Array, Bools, Floats, Ints
from . import values
from .confidence import plausible_gaps
from .constants import (
    EDGES_AFTER_SAMPLES,
    EDGES_AFTER_SAMPLES_IN_A_BATCH,
    EDGES_AFTER_SWITCH,
    EDGES_AFTER_SWITCH_IN_A_BATCH,
    MAX_CHEAP_SAMPLES,
    MAX_PYTHON_SAMPLES,
    MAX_SAMPLES_IN_A_BATCH,
    NEGLIGIBLE_COST,
)
from .counts import N_EDGES, PAIR
from .guide import PooledGuide
from .pool import NOTE, Pool
from .queues import NEW, REACHABLE, STALE, STALE_UPPER, push_all
from .sampling import SamplingRules, abandon, absorb, plan
from .vetoes import cancel_doubtful_gains, cancel_endless_gains


@dataclass(frozen=True)
class Pooled(Checked):
    """Q-factors from a model that is learned from all the transitions so far.

    A visit simulates one step under each action, and adds the current policy's value in the
    learned model. The estimator sees samples only, never probabilities. It is correct in the
    limit, but a single switch may lower the true value.

    Parameters
    ----------
    rollouts
        The most samples of each action at one visit. A visit adds an eighth to an action's
        samples, unless the action is clearly behind. The default is 16 on a table, 4 in a batch of
        states there, and 3 where each transition runs Python code.
    horizon
        The most steps in a rollout, which goes on only through states that have few samples. On
        copies of an env whose observations are coarse cells, it also bounds how often an action is
        repeated until the cell is left.
    stratified
        On a table, spread the random numbers behind each (state, action) evenly over [0, 1),
        which cuts the samples needed several times. False draws them independently, as every
        other simulator does.
    memory
        For an env that may change unannounced: each (state, action) keeps about this many of its
        latest samples, and drops them all when new ones plainly contradict them. None keeps all.
    guard_base
        On any simulator but a table, leave a base policy that the user gave only for an action
        that is clearly better. That keeps a good heuristic safe, but small gains come late.
    """

    rollouts: OptionalPositive = None
    horizon: Positive = 32
    stratified: Flag = True
    memory: Annotated[int | None, optional(at_least(2))] = None
    guard_base: Flag = True

    needs_table = False
    needs_simulator = False
    needs_recurrence = True
    lists_actions = True

    @property
    def follows_changes(self) -> bool:
        return self.memory is not None

    def make_estimator(self, context: Context) -> Estimator:
        return PooledEstimator(context, self)


class PooledEstimator(Estimator):
    guide: PooledGuide

    def __init__(self, context: Context, settings: Pooled) -> None:
        size = max(context.n_states, 1) * context.n_actions * (PAIR.itemsize + NOTE.itemsize)
        enforce("unpacked_bytes", size, "The bytes of the counts (monte_carlo Q-factors keep none)")
        self.guide = PooledGuide(
            context, self.pool, self._checks_each_switch, settings.follows_changes
        )
        self._context = context
        self._policy = context.current_policy
        self._settings = settings
        self._memory = float(settings.memory or np.inf)
        self._pool = Pool.empty(context.n_states, context.n_actions)
        self._batch = np.zeros(0, TRANSITION)
        self._scratch = np.zeros((2, 0), np.int64)
        if context.model is not None:
            for queue in (NEW, REACHABLE):
                push_all(self._pool.queues, queue, sparse_form(context.model).starts[0])

    def refine(self, state: int, actions: Ints) -> Estimate:
        states = np.array([state] * len(actions))
        if self._context.can_simulate(state):
            self._simulate(states, actions, MAX_CHEAP_SAMPLES)
        values.update_values(self.pool(), self._policy.controls, states[:1], EDGES_AFTER_SAMPLES)
        return self.read(state, actions)

    def read(self, state: int, actions: Ints) -> Estimate:
        pool, policy = self.pool(), self._policy.controls
        q, gains, errors = np.empty(len(actions)), np.empty(len(actions)), np.empty(len(actions))
        values.read(pool, state, policy.item(state), actions, q, gains, errors)
        if self._may_close_cycles() and gains.any():
            if self._scratch.shape[1] < len(pool.nodes):
                self._scratch = np.zeros((2, len(pool.nodes)), np.int64)
            cancel_endless_gains(pool.counts, policy, state, actions, q, gains, self._scratch)
        if self._guards_base() and gains.any():
            states = self._policy.states
            base_action = self._policy.base(states.key(state), states.mask(state))
            cancel_doubtful_gains(pool, policy, state, base_action, actions, gains)
        return Estimate(actions, q, gains, errors)

    def switched(self, states: Ints) -> None:
        budget = EDGES_AFTER_SWITCH + EDGES_AFTER_SWITCH_IN_A_BATCH * (len(states) - 1)
        values.update_values(self.pool(), self._policy.controls, states, budget)

    def best_controls(self, states: Ints, refine: bool) -> tuple[Ints, Floats] | None:
        if self._checks_each_switch():
            return None
        masks, n_actions = self._context.masks, self._context.n_actions
        is_allowed = np.ones((len(states), n_actions), bool) if masks is None else masks[states]
        if refine:
            rows, actions = np.divmod(np.flatnonzero(is_allowed), n_actions)
            self._simulate(states[rows], actions, MAX_SAMPLES_IN_A_BATCH)
            budget = EDGES_AFTER_SAMPLES + EDGES_AFTER_SAMPLES_IN_A_BATCH * len(states)
            values.update_values(self.pool(), self._policy.controls, states, budget)
        controls, gains = np.empty_like(states), np.empty(len(states))
        values.best_controls(
            self.pool(), self._policy.controls, is_allowed, states, controls, gains
        )
        return controls, gains

    def observe(self, transition: Transition) -> None:
        state, action, reward, next_state, discount = transition
        pool = self.pool(new_edges=1)
        reached = ENDED if next_state is None else next_state
        values.add_real_sample(pool, self._memory, state, action, reward, discount, reached)
        if self._context.sampler is None:
            self.guide.upper_values.observe(transition)

    def follow_env_change(self, pairs: Bools | None) -> bool:
        """Keep the values as a guide, and sample again first where the env may have changed."""
        pool = self.pool()
        known = pool.counts.pairs[: self._context.n_states]
        outdated = known["count"] > 0
        if pairs is not None:
            outdated &= pairs
        known["is_outdated"] |= outdated
        for queue in (NEW, STALE, STALE_UPPER):
            push_all(pool.queues, queue, np.flatnonzero(outdated.any(axis=1)))
        return True

    def plausible_gaps(self) -> PlausibleGaps:
        context, n_states = self._context, self._context.n_states
        allowed = np.ones((n_states, context.n_actions), bool)
        if context.masks is not None:
            allowed = context.masks[:n_states]
        is_met = np.array([context.can_simulate(state) for state in range(n_states)], bool)
        return plausible_gaps(self.pool().counts, np.array(context.policy), allowed, is_met)

    def to_arrays(self) -> dict[str, Array]:
        return self.pool().to_arrays(self._context.n_states) | self.guide.upper_values.to_arrays()

    def from_arrays(self, arrays: Arrays) -> None:
        self._pool = Pool.from_arrays(arrays, self._context.n_states, self._context.n_actions)
        self.guide.upper_values.from_arrays(arrays)

    def pool(self, new_edges: int = 0) -> Pool:
        """Return the pool, with room for every known state and for `new_edges` more edges."""
        pool, n_states = self._pool, self._context.n_states
        n_edges = pool.counts.totals.item(N_EDGES) + 1 + new_edges if new_edges else 0
        if n_states > len(pool.nodes) or n_edges > len(pool.counts.edges):
            self._pool = pool.with_room(n_states, n_edges)
        return self._pool

    def _guards_base(self) -> bool:
        if self._policy.base.given is None or not self._settings.guard_base:
            return False
        sampler = self._context.sampler
        return sampler is not None and not sampler.is_cheap

    def _may_close_cycles(self) -> bool:
        """Say whether a switch may close an endless cycle that its Q-factor does not show."""
        if self._context.gamma != NEARLY_ONE:
            return False
        least_cost, largest_reward = self._pool.counts.extremes.tolist()
        return bool(least_cost <= NEGLIGIBLE_COST * largest_reward)

    def _checks_each_switch(self) -> bool:
        return self._may_close_cycles() or self._guards_base()

    def _simulate(self, states: Ints, actions: Ints, most_if_cheap: int) -> None:
        """Roll out from some pairs of a state and an action, and record the transitions."""
        context, settings, sampler = self._context, self._settings, self._context.sampler
        if sampler is None:
            return
        most = settings.rollouts or (most_if_cheap if sampler.is_cheap else MAX_PYTHON_SAMPLES)
        rules = SamplingRules(most, sampler.is_cheap, settings.stratified, self._memory)
        batch = self._batch = grown(self._batch, most * len(actions))
        seed = context.new_seed()
        count = plan(self.pool(), rules, self._policy.controls, states, actions, seed, batch)
        for _ in range(settings.horizon):
            if count == 0:
                return
            seed = context.new_seed()
            sampler.sample(batch, count, seed, settings.horizon)
            count = absorb(self.pool(count), rules, self._policy.controls, batch, count, seed)
            if context.is_late():
                break
        abandon(self._pool, batch, count)
