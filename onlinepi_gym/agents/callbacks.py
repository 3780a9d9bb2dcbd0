"""Stable-Baselines3's callbacks and logger, without importing it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


class Callbacks:
    """None, a function of (locals, globals), an SB3 callback, or a list of these."""

    def __init__(self, given: Any, agent: Any) -> None:
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        for callback in listed:
            if not (callable(callback) or hasattr(callback, "on_step")):
                raise TypeError(
                    f"A callback must be a function or an SB3 callback, not {callback!r}."
                )
        self._all = listed
        self._objects = [callback for callback in listed if hasattr(callback, "on_step")]
        self._locals: dict[str, Any] = {}
        for callback in self._objects:
            callback.init_callback(agent)

    def __bool__(self) -> bool:
        return bool(self._all)

    def start(self, names: dict[str, Any]) -> None:
        self._locals = names
        for callback in self._objects:
            callback.on_training_start(names, {})
        for callback in self._objects:
            callback.on_rollout_start()

    def step(self, names: dict[str, Any]) -> bool:
        """Say whether to go on. A plain function that returns nothing does not stop the run."""
        self._locals.update(names)
        go_on = True
        for callback in self._all:
            if hasattr(callback, "on_step"):
                callback.update_locals(self._locals)
                go_on &= bool(callback.on_step())
            else:
                answer = callback(self._locals, {})
                go_on &= answer is None or bool(answer)
        return go_on

    def end(self) -> None:
        for callback in self._objects:
            callback.on_rollout_end()
        for callback in self._objects:
            callback.on_training_end()


class _Logger:
    """Keeps the values recorded since the last dump, and writes nothing."""

    def __init__(self) -> None:
        self.name_to_value: dict[str, Any] = {}

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        self.name_to_value[key] = value

    def dump(self, step: int = 0) -> None:
        self.name_to_value.clear()


def silent_logger() -> Any:
    """Return a logger with no output: SB3's own if the program has imported it."""
    module = sys.modules.get("stable_baselines3.common.logger")
    return _Logger() if module is None else module.Logger(None, [])


def as_vec_env(env: Any) -> Any:
    """Wrap a single env as SB3's tools expect it, if the program has imported them."""
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return env if module is None else module.DummyVecEnv([lambda: env])


@contextmanager
def progress(total: int, is_shown: bool, title: str = "Learning") -> Iterator[Any]:
    """Show a bar on standard error, and yield the function that sets its position, or None."""
    if not is_shown:
        yield None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=min(done, total))


def step_locals(
    is_single: bool, action: Any, next_obs: Any, reward: Any, dones: Any, info: Any
) -> dict[str, Any]:
    """Name a step's results as SB3's callbacks expect them, in batches."""
    if is_single:
        action, reward, dones = np.array([action]), np.array([reward]), np.array([dones])
        next_obs, info = [next_obs], [info]
    return {
        "actions": action,
        "new_obs": next_obs,
        "rewards": reward,
        "dones": dones,
        "infos": info,
    }
