"""`SystemVectorEnv`: many copies of a `SystemEnv`, stepped by one call of its equation."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..support.checks import whole_number
from ..support.types import Array, Bools
from .partial_reset import copies_to_reset
from .system_env import SystemEnv, system_of


class SystemVectorEnv(VectorEnv[Array, Array, Array]):
    """Copies of a `SystemEnv` as a Gymnasium vector env, with next-step autoreset.

    The copies share one generator. It does not render.

    Parameters
    ----------
    env
        The `SystemEnv`, without wrappers.
    num_envs
        How many copies.
    max_episode_steps
        The time limit, or None.
    """

    def __init__(
        self, env: SystemEnv, num_envs: int, *, max_episode_steps: int | None = None
    ) -> None:
        system = system_of(env)
        if system is None:
            raise TypeError(
                f"Expected a SystemEnv with no step method of its own, not {type(env).__name__}. "
                "For a wrapped one, pass env.unwrapped."
            )
        self._system = system.for_batches()
        self.single_env = env
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, self.num_envs)
        self.action_space = batch_space(env.action_space, self.num_envs)
        self._limit = np.inf
        if max_episode_steps is not None:
            self._limit = whole_number("max_episode_steps", max_episode_steps, 1)
        self._x: Array | None = None
        self._masks: Bools | None = None
        self._elapsed = np.zeros(self.num_envs, np.int64)
        self._autoreset_envs = np.zeros(self.num_envs, bool)

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in each copy, or in those of ``options["reset_mask"]``."""
        is_reset = copies_to_reset(options, self.num_envs, self._x is not None)
        super().reset(seed=seed)
        x = self._system.start(self.np_random, self.num_envs).copy()
        if self._x is not None:
            x[~is_reset] = self._x[~is_reset]
        self._elapsed[is_reset] = 0
        self._autoreset_envs[is_reset] = False
        return self._arrive(x, self._autoreset_envs)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply an action in each copy. A copy whose episode has just ended starts a new one."""
        if self._x is None:
            raise gym.error.ResetNeeded("step() was called before the first reset.")
        system, is_running = self._system, ~self._autoreset_envs
        u = system.permitted(system.checked_actions(actions, self.num_envs), self._masks)
        x = self._x.copy()
        rewards = np.zeros(self.num_envs)
        terminated = np.zeros(self.num_envs, bool)
        measures: dict[str, Array] = {}
        if is_running.any():
            results = system.step(x[is_running], u[is_running], self.np_random)
            x[is_running], rewards[is_running], terminated[is_running], measures = results
        if not is_running.all():
            x[~is_running] = system.start(self.np_random, int(np.sum(~is_running)))
        self._elapsed = np.where(is_running, self._elapsed + 1, 0)
        truncated = self._elapsed >= self._limit
        self._autoreset_envs = terminated | truncated
        observations, info = self._arrive(x, terminated)
        for name, values in measures.items():
            info[name] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
            info[name][is_running] = values
            info[f"_{name}"] = is_running.copy()
        return observations, rewards, terminated, truncated, info

    def _arrive(self, x: Array, terminated: Bools) -> tuple[Array, dict[str, Any]]:
        self._masks = self._system.allowed(x, terminated)
        self._x = x.copy()
        if self._masks is None:
            return x, {}
        has_mask = np.ones(self.num_envs, bool)
        return x, {"action_mask": self._masks.astype(np.int8), "_action_mask": has_mask}
