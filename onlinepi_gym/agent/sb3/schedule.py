"""`learn` in Stable-Baselines3's rhythm: steps in *rollouts*, with callbacks and logs between."""

from collections.abc import Callable
from typing import Any

from ...live.drivers import RealStep
from .logs import Logs
from .model import Sb3Model


class Schedule:
    """`given` is None, a function of (locals, globals), an SB3 callback, or a list of these."""

    def __init__(self, model: Sb3Model, logs: Logs, given: Any, log_interval: int | None) -> None:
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
        self._all = listed
        self._objects = [callback for callback in listed if hasattr(callback, "on_step")]
        self._locals: dict[str, Any] = {}
        for callback in self._objects:
            callback.init_callback(model)

    def run(
        self,
        names: dict[str, Any],
        take_step: Callable[[], RealStep],
        name_results: Callable[[RealStep], dict[str, Any]],
    ) -> None:
        """Step until ``names["total_timesteps"]``. `name_results` adds to the callbacks' locals."""
        model, logs = self._model, self._logs
        self._locals = names
        total = names["total_timesteps"]
        self._tell("on_training_start", names, {})
        goes_on = model.num_timesteps < total
        while goes_on:
            self._tell("on_rollout_start")
            for _ in range(logs.options.n_steps):
                n_episodes, interval = logs.n_episodes, self._log_interval
                step = take_step()
                if interval and logs.n_episodes // interval > n_episodes // interval:
                    model.dump_logs()
                is_allowed = not self._all or self._after_step(name_results(step))
                goes_on = is_allowed and model.num_timesteps < total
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

    def _after_step(self, names: dict[str, Any]) -> bool:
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
