"""`FiniteMDPVectorEnv`: many copies of a model, stepped by one compiled call."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.sampling import draw
from ..mdp.table import Table
from ..support.checks import index_array, whole_number
from ..support.jit import kernel
from ..support.types import Array, Bools, Floats, Ints
from .finite import FiniteMDPEnv, reset_options

_NEVER = 2**62


class FiniteMDPVectorEnv(VectorEnv[Array, Array, Array]):
    """Copies of a `FiniteMDPEnv` as a Gymnasium vector env, with next-step autoreset.

    ``gymnasium.make_vec`` builds one for an ``OnlinePI/…`` id. The copies share one generator.
    The info holds ``"action_mask"`` and ``"action_replaced"``, and a semi-Markov ``"duration"``.

    Parameters
    ----------
    mdp
        The model.
    num_envs
        How many copies.
    max_episode_steps
        The time limit, or None.
    render_mode, strict_actions
        As for `FiniteMDPEnv`.
    """

    def __init__(
        self,
        mdp: FiniteMDP,
        num_envs: int,
        *,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        strict_actions: bool = False,
    ) -> None:
        self._single = single = FiniteMDPEnv(mdp, render_mode, strict_actions=strict_actions)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.metadata = single.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.render_mode = render_mode
        self.single_observation_space, self.single_action_space = (
            single.observation_space,
            single.action_space,
        )
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self._limit = (
            _NEVER
            if max_episode_steps is None
            else whole_number("max_episode_steps", max_episode_steps, 1)
        )
        self._states: Ints | None = None
        self._clocks = np.zeros(self.num_envs, np.int64)
        self._autoreset_envs = np.zeros(self.num_envs, bool)

    @property
    def mdp(self) -> FiniteMDP:
        """The model."""
        return self._single.mdp

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in each copy, in ``options["state"]`` if that is given."""
        options = reset_options(options)
        super().reset(seed=seed)
        starts, cumulative = sparse_form(self.mdp).starts
        drawn = starts[cumulative.searchsorted(self.np_random.random(self.num_envs), "right")]
        states = index_array("The start state", options.get("state", drawn), self.mdp.n_states)
        self._states = np.array(np.broadcast_to(states, self.num_envs))
        self._clocks[:], self._autoreset_envs[:] = 0, False
        return self._states.copy(), self._info(self._states)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply an action in each copy. A copy whose episode has just ended starts a new one."""
        states, mdp, count = self._states, self.mdp, self.num_envs
        if states is None:
            raise gym.error.ResetNeeded("step() was called before the first reset.")
        actions = self._checked(states, np.asarray(actions))
        rewards, durations, flags = np.zeros(count), np.zeros(count), np.zeros((3, count), bool)
        (starts, cumulative), lanes = (
            sparse_form(mdp).starts,
            (states, self._clocks, self._autoreset_envs),
        )
        _step(
            sparse_form(mdp).table,
            mdp.n_actions,
            starts,
            cumulative,
            self._limit,
            *lanes,
            actions,
            self.np_random.random(count),
            rewards,
            durations,
            flags,
        )
        info = self._info(states) | {
            "action_replaced": flags[2],
            "_action_replaced": np.ones(count, bool),
        }
        if sparse_form(mdp).has_durations:
            info |= {"duration": durations, "_duration": durations > 0}
        return states.copy(), rewards, flags[0], flags[1], info

    def render(self) -> Any:
        """Return each copy's rendering."""
        frames = []
        for state in [] if self._states is None else self._states.tolist():
            self._single.s = state
            frames.append(self._single.render())
        return tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        self._single.close()

    def _checked(self, states: Ints, actions: Array) -> Ints:
        n_actions = self.mdp.n_actions
        if actions.shape != states.shape:
            raise ValueError(
                f"Expected {len(states)} actions, one a copy, not shape {actions.shape}."
            )
        if actions.dtype != np.int64 or actions.view(np.uint64).max() >= n_actions:
            actions = index_array("actions", actions, n_actions)
        if self._single.strict_actions:
            for lane in np.flatnonzero(
                ~self.mdp.action_mask[states, actions] & ~self._autoreset_envs
            ):
                self._single._stand_in(states[lane], actions[lane])
        return actions

    def _info(self, states: Ints) -> dict[str, Any]:
        masks = sparse_form(self.mdp).info_masks.take(states, axis=0)
        return {"action_mask": masks, "_action_mask": np.ones(len(states), bool)}


@kernel
def _step(
    table: Table,
    n_actions: int,
    starts: Ints,
    cumulative: Floats,
    limit: int,
    states: Ints,
    clocks: Ints,
    is_done: Bools,
    actions: Ints,
    chances: Floats,
    rewards: Floats,
    durations: Floats,
    flags: Bools,
) -> None:
    """Step each copy in place. The rows of `flags` are terminated, truncated and replaced."""
    for i, chance in enumerate(chances):
        if is_done[i]:
            low, high = 0, len(starts) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if cumulative[middle] <= chance else (low, middle)
            states[i], clocks[i], is_done[i] = starts[low], 0, False
            continue
        pair = states[i] * n_actions + actions[i]
        if table.offsets[pair] == table.offsets[pair + 1]:
            pair, flags[2, i] = states[i] * n_actions, True
            while table.offsets[pair] == table.offsets[pair + 1]:
                pair += 1
        outcome = draw(table, pair, chance)
        states[i], rewards[i], clocks[i] = (
            table.next_state[outcome],
            table.reward[outcome],
            clocks[i] + 1,
        )
        flags[0, i], flags[1, i] = table.terminated[outcome], clocks[i] >= limit
        is_done[i] = flags[0, i] | flags[1, i]
        if len(table.duration):
            durations[i] = table.duration[outcome]
