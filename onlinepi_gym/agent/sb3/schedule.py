"""`learn` as Stable-Baselines3's callbacks see it: a VecEnv's steps, in *rollouts*."""

import copy
import math
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...live.drivers import Driver
from ...live.real_step import RealStep
from ...simulators.env_results import checked_reward
from ...support.budget import Budget
from ...support.checks import not_negative, whole_number
from ...support.progress import progress
from .logs import Logs
from .model import Sb3Model

_BEYOND_REACH = sys.maxsize // 2


def checked_limits(total_timesteps: int | None, seconds: float | None) -> tuple[int | None, float]:
    """Return the steps and the seconds of a run, which are ∞ if they are not given."""
    if total_timesteps is None and seconds is None:
        raise TypeError("learn needs total_timesteps, or seconds, or both.")
    steps = None if total_timesteps is None else whole_number("total_timesteps", total_timesteps)
    return steps, math.inf if seconds is None else not_negative("seconds", seconds)


class Schedule:
    """`given` is None, a function of (locals, globals), an SB3 callback, or a list of these."""

    def __init__(
        self, model: Sb3Model, logs: Logs, given: Any, log_interval: int | None, run_name: str
    ) -> None:
        listed = [] if given is None else [given]
        if isinstance(given, list | tuple):
            listed = list(given)
        for callback in listed:
            if not (callable(callback) or hasattr(callback, "on_step")):
                raise TypeError(
                    f"A callback must be a function or an SB3 callback, not {callback!r}."
                )
        self._model = model
        self._logs = logs
        self._log_interval = log_interval
        total = _BEYOND_REACH if logs.end is None else logs.end
        self._names: dict[str, Any] = {
            "self": model,
            "total_timesteps": total,
            "tb_log_name": run_name,
        }
        self._all = listed
        self._objects = [callback for callback in listed if hasattr(callback, "on_step")]
        for callback in self._objects:
            callback.init_callback(model)

    def run(
        self,
        take_step: Callable[[], RealStep],
        name_results: Callable[[RealStep], dict[str, Any]],
        budget: Budget,
        progress_bar: bool,
    ) -> None:
        """Step until the steps or the seconds end. `name_results` adds to the callbacks' locals."""
        model, end = self._model, self._logs.end
        start = model.num_timesteps
        title, total = (
            ("Seconds", math.ceil(budget.left)) if end is None else ("Learning", end - start)
        )
        with progress(total, progress_bar, title) as show:

            def take_shown_step() -> RealStep:
                step = take_step()
                show(round(budget.elapsed) if end is None else model.num_timesteps - start)
                return step

            self._run_rollouts(take_shown_step, name_results, budget)

    def _run_rollouts(
        self,
        take_step: Callable[[], RealStep],
        name_results: Callable[[RealStep], dict[str, Any]],
        budget: Budget,
    ) -> None:
        model, logs, names = self._model, self._logs, self._names
        total = names["total_timesteps"]
        self._tell("on_training_start", names, {})
        goes_on = model.num_timesteps < total and budget.left > 0
        while goes_on:
            self._tell("on_rollout_start")
            for _ in range(logs.options.n_steps):
                n_episodes, interval = logs.n_episodes, self._log_interval
                step = take_step()
                if interval and logs.n_episodes // interval > n_episodes // interval:
                    model.dump_logs()
                is_allowed = not self._all or self._after_step(names, name_results(step))
                goes_on = is_allowed and model.num_timesteps < total and budget.left > 0
                if not goes_on:
                    break
            self._tell("on_rollout_end")
            logs.n_rollouts += 1
            is_due = not (goes_on and self._log_interval)
            if is_due and logs.are_written and logs.dumped_at != model.num_timesteps:
                model.dump_logs()
        self._tell("on_training_end")

    def _tell(self, event: str, *arguments: Any) -> None:
        for callback in self._objects:
            getattr(callback, event)(*arguments)

    def _after_step(self, names: dict[str, Any], results: dict[str, Any]) -> bool:
        """Say whether to go on. A plain function that returns nothing does not stop the run."""
        names.update(results)
        go_on = True
        for callback in self._all:
            if hasattr(callback, "on_step"):
                callback.update_locals(names)
                go_on &= bool(callback.on_step())
            else:
                answer = callback(names, {})
                go_on &= answer is None or bool(answer)
        return go_on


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
            episode = {"r": round(total, 6), "l": length, "t": round(logs.seconds, 6)}
            info = self.infos[index] = {
                "episode": episode,
                "terminal_observation": copy.deepcopy(step.next_observation),
                "TimeLimit.truncated": bool(step.truncated and not step.terminated),
                **(step.info or {}),
            }
            if isinstance(info["episode"], Mapping):  # An env may mean anything by that key.
                episode |= info["episode"]
            logs.add_episode(episode, info.get("is_success"))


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
