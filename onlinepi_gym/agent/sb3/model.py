"""The members that Stable-Baselines3's tools and callbacks ask a model for."""

import sys
from collections import deque
from dataclasses import replace
from typing import Any

import gymnasium as gym

from ...algorithm.loop import Loop
from ...live.drivers import Driver
from ...support.normalisers import is_vec_normalize
from .logs import Logs


class Sb3Model:
    """The members of `OnlinePIAgent` that exist for SB3's tools.

    Attributes
    ----------
    observation_space, action_space, n_envs
        The spaces of one env, or None if the agent has no env; and the number of envs.
    """

    num_timesteps: int
    observation_space: Any = None
    action_space: Any = None
    n_envs = 1
    device = "cpu"
    _loop: Loop
    _logs: Logs
    _vec_env: Any = None

    @property
    def env(self) -> Any:
        """The env, or None."""
        driver = self._loop.problem.driver
        return None if driver is None else driver.env

    @property
    def verbose(self) -> int:
        """Above 0, `learn` prints its logs."""
        return self._logs.options.verbose

    @verbose.setter
    def verbose(self, level: int) -> None:
        self._logs.options = replace(self._logs.options, verbose=level)

    @property
    def tensorboard_log(self) -> str | None:
        """The folder in which `learn` writes TensorBoard's logs, or None."""
        return self._logs.options.tensorboard_log

    @tensorboard_log.setter
    def tensorboard_log(self, folder: Any) -> None:
        self._logs.options = replace(self._logs.options, tensorboard_log=folder)

    @property
    def ep_info_buffer(self) -> deque[dict[str, Any]]:
        """The return ``r``, length ``l`` and time ``t`` of the latest episodes."""
        return self._logs.episodes

    @property
    def ep_success_buffer(self) -> deque[Any]:
        """Their ``info["is_success"]``, if the env gives one."""
        return self._logs.successes

    @property
    def logger(self) -> Any:
        """Where callbacks and `dump_logs` record."""
        return self._logs.logger

    def set_logger(self, logger: Any) -> None:
        """Record to an SB3 logger."""
        self._logs.use(logger)

    def dump_logs(self) -> None:
        """Record SB3's ``rollout/`` and ``time/`` keys and our own counts, and dump the logger."""
        loop = self._loop
        own: dict[str, float] = {
            "simulator_calls": loop.problem.counter.calls,
            "switches": loop.policy.n_switches,
        }
        if loop.estimator.fitting is not None:
            own |= loop.estimator.fitting.figures()
            self._logs.record_time_left(self.num_timesteps, loop.problem.timer.left)
        self._logs.dump(self.num_timesteps, own)

    def get_env(self) -> Any:
        """Return the env for SB3's tools: a single one in a DummyVecEnv, if SB3 is imported."""
        env, sb3 = self.env, sys.modules.get("stable_baselines3.common.vec_env")
        if sb3 is None or not isinstance(env, gym.Env):
            return env
        if self._vec_env is None or self._vec_env.envs[0] is not env:
            try:
                self._vec_env = sb3.DummyVecEnv([lambda: env])
            except (TypeError, NotImplementedError):  # It has no buffers for text or nested spaces.
                self._vec_env = _OneEnv(env)
        return self._vec_env

    def get_vec_normalize_env(self) -> Any:
        """Return the ``VecNormalize`` around the env, or None."""
        driver = self._loop.problem.driver
        return None if driver is None else next(filter(is_vec_normalize, driver.wrappers), None)

    def _describe_env(self, driver: Driver) -> None:
        self.observation_space = driver.observation_space
        self.action_space = driver.action_space
        self.n_envs = driver.num_envs


class _OneEnv:
    """What callbacks read of a VecEnv, for an env that no VecEnv can hold."""

    num_envs = 1

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self.envs = [env]
        self.observation_space = env.observation_space
        self.action_space = env.action_space

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self.envs[0].get_wrapper_attr(name)]

    def env_method(self, name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(name)]
