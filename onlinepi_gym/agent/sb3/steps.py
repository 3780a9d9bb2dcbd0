"""A real step as Stable-Baselines3's callbacks see it, which is as a VecEnv's."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...live.drivers import Driver, RealStep
from ...simulators.env_results import checked_reward
from .logs import Logs


class EpisodeMonitor:
    """Counts each member's return and length, as SB3's ``Monitor`` does.

    Attributes
    ----------
    infos
        For each member whose episode the latest step ended: its info, with SB3's keys added.
    """

    def __init__(self) -> None:
        self.infos: dict[int, dict[str, Any]] = {}
        self._running: dict[int, tuple[float, int]] = {}

    def restart(self) -> None:
        self._running = {}

    def add(self, steps: Mapping[int, RealStep], logs: Logs) -> None:
        """Take in a step before the env is reset, as a reset may write to the same arrays."""
        self.infos = {}
        for index, step in steps.items():
            total, length = self._running.pop(index, (0.0, 0))
            total += checked_reward(step.reward, "the env")
            length += 1
            if not (step.terminated or step.truncated):
                self._running[index] = (total, length)
                continue
            self.infos[index] = {
                "episode": {"r": round(total, 6), "l": length, "t": round(logs.seconds, 6)},
                "terminal_observation": copy.deepcopy(step.next_observation),
                "TimeLimit.truncated": bool(step.truncated and not step.terminated),
                **(step.info or {}),
            }
            logs.add_episode(self.infos[index])


def step_locals(
    step: RealStep, following: Any, driver: Driver, monitor: EpisodeMonitor
) -> dict[str, Any]:
    """Name a step's results, in batches. `following` is the observation after any reset."""
    infos = [
        monitor.infos.get(index) or {"TimeLimit.truncated": False, **(info or {})}
        for index, info in enumerate(driver.split_info(step.info))
    ]
    names = {
        "actions": step.action,
        "new_obs": following,
        "rewards": step.reward,
        "dones": step.terminated | step.truncated,
    }
    if driver.is_single:
        names = {name: _batch_of_one(value) for name, value in names.items()}
    return names | {"infos": infos}


def _batch_of_one(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _batch_of_one(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_batch_of_one, value))
    return np.array([value])
