"""The one-step simulator that a factory may ask for."""

from typing import Any

import numpy as np

from ...envs.system import System
from ...envs.system_env import plain_system
from ...mdp.base import sparse_form
from ...mdp.table import Table
from ...simulators.function import Simulator
from ...support.types import Env
from ..tasks import Task
from .meter import Meter


def metered_simulator(task: Task, env: Env, meter: Meter, use_masks: bool) -> Simulator:
    """Return a `Simulator` that can start from any state, and whose calls are counted."""
    system = plain_system(env)
    if task.model is not None:
        draw = _from_table(task, env)
    elif system is not None:
        draw = _from_system(system)
    else:
        raise ValueError(
            "The factory has a parameter simulator, and one can be given only for a SystemEnv or "
            "an env with a true table. Elsewhere, simulate on copy.deepcopy(env)."
        )

    def simulator(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        next_observation, reward, terminated, info = meter.count(
            False, draw, observation, action, rng
        )
        if not use_masks:
            info.pop("action_mask", None)
        return next_observation, reward, terminated, info

    return simulator


def _from_table(task: Task, env: Any) -> Simulator:
    model, masks = task.model, task.masks
    assert model is not None
    assert masks is not None
    form = sparse_form(model)
    table = Table(*form.memory_views)
    has_durations = form.has_durations
    info_masks = masks.astype(np.int8)
    first_state, first_action = int(env.observation_space.start), int(env.action_space.start)

    def draw(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        state, choice = int(observation) - first_state, int(action) - first_action
        if not (0 <= state < model.n_states and 0 <= choice < model.n_actions):
            raise ValueError(f"The env has no state {observation} with an action {action}.")
        pair = state * model.n_actions + choice
        outcome, last = table.offsets[pair], table.offsets[pair + 1] - 1
        remainder = rng.random() - table.probability[outcome]
        while remainder >= 0 and outcome < last:
            outcome += 1
            remainder -= table.probability[outcome]
        reached = int(table.next_state[outcome])
        info: dict[str, Any] = {"action_mask": info_masks[reached].copy()}
        if has_durations:
            info["duration"] = float(table.duration[outcome])
        reward, terminated = float(table.reward[outcome]), bool(table.terminated[outcome])
        return reached + first_state, reward, terminated, info

    return draw


def _from_system(system: System) -> Simulator:
    def draw(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        x = np.array([observation])
        u = system.permitted(system.checked_actions(action, 1), system.allowed(x))
        next_x, reward, terminated = system.step(x, u, rng)
        masks = system.allowed(next_x, terminated)
        info = {} if masks is None else {"action_mask": masks[0].astype(np.int8)}
        return next_x[0], float(reward[0]), bool(terminated[0]), info

    return draw
