"""The logger and the env that Stable-Baselines3's callbacks ask a model for."""

import sys
from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym


class Sb3Model(ABC):
    """The members of `OnlinePIAgent` that exist for SB3's tools."""

    num_timesteps: int
    _logger: Any = None
    _vec_env: Any = None

    @property
    @abstractmethod
    def env(self) -> Any: ...

    @property
    @abstractmethod
    def simulator_calls(self) -> int: ...

    @property
    @abstractmethod
    def n_switches(self) -> int: ...

    @property
    def logger(self) -> Any:
        """Where callbacks and `dump_logs` record. It writes nothing until `set_logger`."""
        if self._logger is None:
            sb3 = sys.modules.get("stable_baselines3.common.logger")
            self._logger = _SilentLogger() if sb3 is None else sb3.Logger(None, [])
        return self._logger

    def set_logger(self, logger: Any) -> None:
        """Record to an SB3 logger."""
        self._logger = logger

    def dump_logs(self) -> None:
        """Record the counts of steps, simulator calls and switches, and dump the logger."""
        self.logger.record("time/total_timesteps", self.num_timesteps)
        self.logger.record("train/simulator_calls", self.simulator_calls)
        self.logger.record("train/switches", self.n_switches)
        self.logger.dump(self.num_timesteps)

    def get_env(self) -> Any:
        """Return the env for SB3's tools: a single one in a DummyVecEnv, if SB3 is imported."""
        env, sb3 = self.env, sys.modules.get("stable_baselines3.common.vec_env")
        if sb3 is None or not isinstance(env, gym.Env):
            return env
        if self._vec_env is None or self._vec_env.envs[0] is not env:
            self._vec_env = sb3.DummyVecEnv([lambda: env])
        return self._vec_env

    def get_vec_normalize_env(self) -> None:
        """Return None: the agent normalises nothing. SB3's callbacks ask."""


class _SilentLogger:
    """Keeps the values recorded since the last dump, and writes nothing."""

    def __init__(self) -> None:
        self.name_to_value: dict[str, Any] = {}

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        self.name_to_value[key] = value

    def dump(self, step: int = 0) -> None:
        self.name_to_value.clear()
