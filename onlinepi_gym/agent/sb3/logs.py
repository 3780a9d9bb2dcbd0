"""What `learn` logs, under Stable-Baselines3's names."""

import importlib
import math
import os
import sys
import time
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ...support.fields import Checked, Positive


def _folder(name: str, value: Any) -> str | None:
    if not value:
        return None
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be the path of a folder, or None, not {value!r:.100}.")
    return os.fsdecode(value)


@dataclass(frozen=True)
class LogOptions(Checked):
    """SB3's arguments, with PPO's defaults. A *rollout* is `n_steps` steps of every env."""

    verbose: Annotated[int, lambda name, value: int(value or 0)] = 0
    tensorboard_log: Annotated[str | None, _folder] = None
    stats_window_size: Positive = 100
    n_steps: Positive = 2_048


class Logs:
    """The logger, and the statistics of the latest episodes.

    Attributes
    ----------
    episodes, successes
        SB3's ``ep_info_buffer`` and ``ep_success_buffer``.
    end
        The count of steps at which `learn` will stop, if it has one.
    """

    def __init__(self, options: LogOptions) -> None:
        self.options = options
        self.episodes: deque[dict[str, Any]] = deque(maxlen=options.stats_window_size)
        self.successes: deque[Any] = deque(maxlen=options.stats_window_size)
        self.n_episodes = 0
        self.n_rollouts = 0
        self.dumped_at: int | None = None
        self.end: int | None = None
        self._marks: deque[tuple[float, int]] = deque(maxlen=4)  # Seconds and steps, at dumps.
        self._logger: Any = None
        self._is_the_users = False
        self._start_time = time.perf_counter()
        self._start_steps = 0

    @property
    def logger(self) -> Any:
        if self._logger is None:
            sb3 = sys.modules.get("stable_baselines3.common.logger")
            self._logger = _PlainLogger(prints=False) if sb3 is None else sb3.Logger(None, [])
        return self._logger

    @property
    def are_written(self) -> bool:
        return bool(self._is_the_users or self.options.verbose or self.options.tensorboard_log)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start_time

    def use(self, logger: Any) -> None:
        self._logger = logger
        self._is_the_users = True

    def start(self, num_timesteps: int, steps: int | None, run_name: str, is_new_run: bool) -> None:
        """Note that `learn` starts. SB3 is imported only if TensorBoard is asked for."""
        self._start_time = time.perf_counter()
        self._start_steps = num_timesteps
        self.end = None if steps is None else num_timesteps + steps
        self.n_rollouts = 0
        self.dumped_at = None
        self._marks.clear()
        self._marks.append((0.0, num_timesteps))
        if is_new_run:
            self.episodes.clear()
            self.successes.clear()
            self.n_episodes = 0
        verbose, folder = self.options.verbose, self.options.tensorboard_log
        if self._is_the_users or not self.are_written:
            return
        if folder is None and "stable_baselines3" not in sys.modules:
            self._logger = _PlainLogger(prints=True)
            return
        try:
            utils = importlib.import_module("stable_baselines3.common.utils")
        except ImportError as error:
            raise ValueError(
                f"tensorboard_log needs Stable-Baselines3 ({error}). Install it with: "
                "pip install 'onlinepi-gym[sb3]' tensorboard\n"
                "Or set the agent's tensorboard_log to None."
            ) from None
        self._logger = utils.configure_logger(verbose, folder, run_name, is_new_run)

    def add_episode(self, episode: dict[str, Any], is_success: Any) -> None:
        self.n_episodes += 1
        self.episodes.append(episode)
        if is_success is not None:
            self.successes.append(is_success)

    def record_time_left(self, num_timesteps: int, limit: float) -> None:
        """Record the seconds to the end at the pace of the latest dumps, or else to the `limit`."""
        self._marks.append((self.seconds, num_timesteps))
        seconds, steps = np.subtract(self._marks[-1], self._marks[0])
        if self.end is not None and steps > 0:
            limit = min(limit, max(self.end - num_timesteps, 0) * seconds / steps)
        if math.isfinite(limit):
            self.logger.record("time/time_left", round(limit), exclude="tensorboard")

    def dump(self, num_timesteps: int, own: dict[str, Any]) -> None:
        record, seconds = self.logger.record, self.seconds
        if self.episodes:
            record("rollout/ep_rew_mean", float(np.mean([one["r"] for one in self.episodes])))
            record("rollout/ep_len_mean", float(np.mean([one["l"] for one in self.episodes])))
        if self.successes:
            record("rollout/success_rate", float(np.mean(self.successes)))
        record("time/fps", int((num_timesteps - self._start_steps) / max(seconds, 1e-9)))
        for name, value in (
            ("episodes", self.n_episodes),
            ("iterations", self.n_rollouts),
            ("time_elapsed", int(seconds)),
            ("total_timesteps", num_timesteps),
        ):
            record(f"time/{name}", value, exclude="tensorboard")
        for name, value in own.items():
            record(f"train/{name}", value)
        self.logger.dump(num_timesteps)
        self.dumped_at = num_timesteps


class _PlainLogger:
    """Stands in for SB3's logger. It keeps the values since the last dump, and may print them."""

    def __init__(self, prints: bool) -> None:
        self.name_to_value: dict[str, Any] = {}
        self._prints = prints

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        self.name_to_value[key] = value

    def dump(self, step: int = 0) -> None:
        if self._prints:
            lines = (f"{name:<26}{value}" for name, value in sorted(self.name_to_value.items()))
            print(*lines, "", sep="\n")
        self.name_to_value.clear()
