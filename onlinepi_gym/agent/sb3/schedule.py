"""`learn` in Stable-Baselines3's rhythm: steps in *rollouts*, with callbacks and logs between."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...live.drivers import RealStep
from .callbacks import Callbacks
from .logs import Logs
from .model import Sb3Model


@dataclass(frozen=True)
class Schedule:
    """Calls `take_step` while the model's count of steps is in `steps`.

    `name_results` gives a step's locals for the callbacks, and `show` reports the progress.
    """

    model: Sb3Model
    steps: range
    take_step: Callable[[], RealStep]
    name_results: Callable[[RealStep], dict[str, Any]]
    callbacks: Callbacks
    logs: Logs
    log_interval: int | None
    show: Callable[[int], None] | None

    def run(self) -> None:
        goes_on = self.model.num_timesteps in self.steps
        while goes_on:
            self.callbacks.start_rollout()
            goes_on = self._collect()
            self.callbacks.end_rollout()
            self.logs.n_rollouts += 1
            is_due = not (goes_on and self.log_interval)
            if is_due and self.logs.are_written and self.logs.dumped_at != self.model.num_timesteps:
                self.model.dump_logs()

    def _collect(self) -> bool:
        """Take one rollout's steps, and say whether the run goes on."""
        model, logs, interval = self.model, self.logs, self.log_interval
        for _ in range(logs.options.n_steps):
            n_episodes = logs.n_episodes
            step = self.take_step()
            if self.show:
                self.show(model.num_timesteps - self.steps.start)
            if interval and logs.n_episodes // interval > n_episodes // interval:
                model.dump_logs()
            if self.callbacks and not self.callbacks.step(self.name_results(step)):
                return False
            if model.num_timesteps >= self.steps.stop:
                return False
        return True
