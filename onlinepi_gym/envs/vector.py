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
from .finite import FiniteMDPEnv, forbidden_action_error, reset_options
from .partial_reset import RESET_MASK, copies_to_reset

_NO_TIME_LIMIT = 2**62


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
        single = FiniteMDPEnv(mdp, render_mode, strict_actions=strict_actions)
        self._single = single  # It holds the model and the options, and renders each copy.
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.metadata = single.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.render_mode = render_mode
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self._time_limit = _NO_TIME_LIMIT
        if max_episode_steps is not None:
            self._time_limit = whole_number("max_episode_steps", max_episode_steps, 1)
        self._states: Ints | None = None
        self._elapsed_steps = np.zeros(self.num_envs, np.int64)
        self._autoreset_envs = np.zeros(self.num_envs, bool)

    @property
    def mdp(self) -> FiniteMDP:
        """The model."""
        return self._single.mdp

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in each copy, or in those of ``options["reset_mask"]``.

        They start in ``options["state"]`` if that is given.
        """
        is_reset = copies_to_reset(options, self.num_envs, self._states is not None)
        options = reset_options(options, ("state", RESET_MASK))
        super().reset(seed=seed)
        starts, cumulative = sparse_form(self.mdp).starts
        drawn = starts[cumulative.searchsorted(self.np_random.random(self.num_envs), "right")]
        states = index_array("The start state", options.get("state", drawn), self.mdp.n_states)
        self._states = np.where(
            is_reset,
            np.broadcast_to(states, self.num_envs),
            0 if self._states is None else self._states,
        )
        self._elapsed_steps[is_reset] = 0
        self._autoreset_envs[is_reset] = False
        return self._states.copy(), self._info(self._states)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply an action in each copy. A copy whose episode has just ended starts a new one."""
        states = self._states
        if states is None:
            raise gym.error.ResetNeeded("step() was called before the first reset.")
        actions = self._checked(states, np.asarray(actions))
        form = sparse_form(self.mdp)
        starts, cumulative = form.starts
        rewards = np.zeros(self.num_envs)
        durations = np.zeros(self.num_envs)
        terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        replaced = np.zeros(self.num_envs, bool)
        _step(
            form.table,
            self.mdp.n_actions,
            starts,
            cumulative,
            self._time_limit,
            states,
            self._elapsed_steps,
            self._autoreset_envs,
            actions,
            self.np_random.random(self.num_envs),
            rewards,
            durations,
            terminated,
            truncated,
            replaced,
        )
        # In Gymnasium's vector info, "_key" marks the copies that have "key".
        info = self._info(states)
        info["action_replaced"] = replaced
        info["_action_replaced"] = np.ones(self.num_envs, bool)
        if form.has_durations:
            info["duration"] = durations
            info["_duration"] = durations > 0
        return states.copy(), rewards, terminated, truncated, info

    def render(self) -> Any:
        """Return each copy's rendering."""
        if self._states is None:
            return ()
        frames = []
        for state in self._states.tolist():
            self._single.s = state
            frames.append(self._single.render())
        return tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        self._single.close()

    def _checked(self, states: Ints, actions: Array) -> Ints:
        n_actions = self.mdp.n_actions
        if actions.shape != states.shape:
            raise ValueError(
                f"Expected {len(states)} actions, one for each copy, not shape {actions.shape}."
            )
        # Read as unsigned, a negative action is huge, so one maximum checks both ends of the range.
        if actions.dtype != np.int64 or actions.view(np.uint64).max() >= n_actions:
            actions = index_array("actions", actions, n_actions)
        if self._single.strict_actions:
            is_forbidden = ~self.mdp.action_mask[states, actions] & ~self._autoreset_envs
            if is_forbidden.any():
                env_index = is_forbidden.argmax()
                raise forbidden_action_error(self.mdp, states[env_index], actions[env_index])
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
    time_limit: int,
    states: Ints,
    elapsed_steps: Ints,
    needs_reset: Bools,
    actions: Ints,
    uniforms: Floats,
    rewards: Floats,
    durations: Floats,
    terminated: Bools,
    truncated: Bools,
    replaced: Bools,
) -> None:
    """Step each copy in place, with one uniform random number each.

    The arrays from `rewards` on receive the results, and must come filled with zeros.
    """
    for i, uniform in enumerate(uniforms):
        if needs_reset[i]:
            states[i] = starts[np.searchsorted(cumulative, uniform, side="right")]
            elapsed_steps[i] = 0
            needs_reset[i] = False
            continue
        pair = states[i] * n_actions + actions[i]
        if table.offsets[pair] == table.offsets[pair + 1]:  # Forbidden: run the first allowed one.
            replaced[i] = True
            pair = states[i] * n_actions
            while table.offsets[pair] == table.offsets[pair + 1]:
                pair += 1
        outcome = draw(table, pair, uniform)
        states[i] = table.next_state[outcome]
        rewards[i] = table.reward[outcome]
        elapsed_steps[i] += 1
        terminated[i] = table.terminated[outcome]
        truncated[i] = elapsed_steps[i] >= time_limit
        needs_reset[i] = terminated[i] | truncated[i]
        if len(table.duration):
            durations[i] = table.duration[outcome]
