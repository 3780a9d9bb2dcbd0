"""Simulation from a table, and the watch that is kept on whether the table is true."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..spaces.states import KnownStates
from ..support.limits import enforce
from ..support.types import Array, Bools, Env, Ints
from . import rollout_kernels, table_kernels
from .base import ENDED, Discount, Horizon, Rollouts, Sampler, Tally
from .rollout_kernels import LANE, LANES, MARK, OUTCOME, Plan

_CONVINCING = 25.0  # A true table is accused with a chance of e^−25 for each pair.


class TableSampler(Sampler):
    """Draws outcomes from a model, in compiled code."""

    compiled = takes_threads = True

    def __init__(
        self, model: FiniteMDP, states: KnownStates, tally: Tally, discount: Discount
    ) -> None:
        super().__init__(states, tally, discount)
        self._table, self._n_actions = sparse_form(model).table, model.n_actions
        self._lanes, self._marks = np.empty(LANES, LANE), np.empty((0, LANES), MARK)

    @cached_property
    def _outcomes(self) -> Array:
        outcomes = np.empty(len(self._table.reward), OUTCOME)
        rollout_kernels.pack(self._table, self.discount.gamma, outcomes)
        return outcomes

    def detached(self, state: int) -> Self:
        outcomes, twin = self._outcomes, super().detached(state)
        twin._outcomes, twin._lanes, twin._marks = outcomes, self._lanes.copy(), self._marks[:0]
        return twin

    def sample(self, batch: Array, count: int, seed: int) -> None:
        table_kernels.sample(self._table, self._n_actions, self.discount.gamma, batch, count)
        self.tally.calls += count

    def roll_out(
        self, state: int, actions: Ints, count: int, horizon: Horizon, seed: int
    ) -> Rollouts:
        out, states = Rollouts.empty(len(actions), count), self._states
        if len(self._marks) < horizon.steps:
            size = LANES * MARK.itemsize * horizon.steps
            enforce("unpacked_bytes", size, "The bytes of rollouts this long (set a horizon)")
            self._marks = np.empty((horizon.steps, LANES), MARK)
        plan = Plan(
            self._n_actions,
            state,
            horizon.steps,
            horizon.floor,
            seed,
            not len(self._table.duration),
        )
        self.tally.calls += rollout_kernels.roll_out(
            self._table.offsets,
            self._outcomes,
            states.policy,
            plan,
            actions,
            self._lanes,
            self._marks,
            out,
        )
        if horizon.tail is not None:
            cuts, where = np.unique(out.cut_at, return_inverse=True)
            tails = [0.0 if x == ENDED else horizon.tail(states.key(x)) for x in cuts.tolist()]
            out.returns[:] += out.weight * np.array(tails)[where]
        return out


class TableWatch:
    """Compares transitions and masks with a model. A check returns a contradiction, or None."""

    def __init__(self, model: FiniteMDP, states: KnownStates) -> None:
        self._model, self._states = model, states
        self._seen = np.zeros(len(sparse_form(model).table.reward), np.int64)
        self._evidence = np.zeros(model.action_mask.size)

    def check_transition(self, state: int, action: int, reward: float, reached: int) -> str | None:
        model, states = self._model, self._states
        if not model.action_mask[state, action]:
            return None
        pair = state * model.n_actions + action
        evidence = table_kernels.surprise(
            sparse_form(model).table, pair, reached, reward, self._seen, self._evidence
        )
        if evidence < _CONVINCING:
            return None
        place = f"at state {states.label(state)}, action {states.actions.label(action)}"
        if evidence < np.inf:
            return f"{place}, the env's outcomes do not come with the probabilities in its table"
        result = "ended the episode" if reached == ENDED else f"went to {states.label(reached)}"
        return f"{place}, the env {result} with reward {reward:g}, which contradicts its table"

    def live_pairs(self, most: int) -> list[list[int]]:
        """List allowed (state, action) at states that a run can be in, evenly thinned to `most`."""
        model = self._model
        is_live = model.initial > 0
        is_live[sparse_form(model).onward.indices] = True
        is_live &= np.diff(sparse_form(model).onward.indptr[:: model.n_actions]) > 0
        pairs = np.argwhere(model.action_mask & is_live[:, None])
        return list(pairs[:: len(pairs) // most + 1].tolist())

    def check_mask(self, state: int, mask: Bools) -> str | None:
        if mask.tobytes() == self._model.action_mask[state].tobytes():
            return None
        return f"at state {self._states.label(state)}, the env's action mask contradicts its table"


def table_masks(env: Env, n_states: int) -> Bools | None:
    """Ask a toy-text env for the mask of every state, if it has a way to say."""
    core: Any = env.unwrapped
    start = int(core.observation_space.start)
    if type(core).__module__.startswith("gymnasium.") and hasattr(core, "action_mask"):  # Taxi
        return np.array([core.action_mask(start + state) for state in range(n_states)], bool)
    if not callable(getattr(core, "action_masks", None)):
        return None
    stand_in, masks = copy.copy(core), []
    for state in range(n_states):
        stand_in.s = start + state
        try:
            masks.append(np.array(stand_in.action_masks(), bool))
        except Exception:  # Its state is not `s`. The real masks will contradict the table.
            return None
    found = np.array(masks)
    found[~found.any(axis=1)] = True
    return found
