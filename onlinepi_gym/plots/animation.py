"""A run as a GIF."""

import base64
import io
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ..agent.agent import OnlinePIAgent, current_observation, view_of
from ..evaluation.view import AgentView
from ..support.checks import not_negative, whole_number
from ..support.files import atomic_write
from ..support.types import Ints, PathLike
from . import style
from .policy import best_picture, shared_range
from .schedule import spread_steps

_MAX_FRAMES = 40
_MAX_LOOKS = 400
_LAST_FRAME_MS = 2_500  # The least time for which the final policy is shown.


class Animation:
    """A GIF, which plays inline in a notebook.

    Attributes
    ----------
    gif : bytes
    """

    def __init__(self, gif: bytes) -> None:
        self.gif = gif

    def save(self, path: PathLike) -> None:
        """Write the GIF to a file."""
        if Path(path).suffix.lower() != ".gif":
            raise ValueError(f"An animation is a GIF, so the name {path} must end in .gif.")
        with atomic_write(Path(path)) as file:
            file.write(self.gif)

    def _repr_html_(self) -> str:
        data = base64.b64encode(self.gif).decode()
        return f'<img alt="A run" src="data:image/gif;base64,{data}">'


class _Still(NamedTuple):
    """What one frame shows."""

    policy: Ints
    state: int | None
    title: str


def animate(agent: OnlinePIAgent, steps: int = 30, *, fps: float = 3) -> Animation:
    """Let the agent take `steps` more steps, and show its policy and its state along the way.

    The picture is that of `plot_policy`, on one colour scale. A long run is shown in at most 40
    frames, from the steps at which the policy changed.
    """
    from PIL import Image

    steps = whole_number("steps", steps, 1)
    frame_ms = 1000 / max(not_negative("fps", fps), 0.1)
    view = view_of(agent)
    first = view.evaluated()
    stills = _stills(agent, view, steps)
    policies = [first.with_policy(still.policy) for still in stills]
    draw, size = best_picture(first)
    value_range = shared_range(policies)
    frames = []
    for still, evaluated in zip(stills, policies, strict=True):
        figure = style.figure(*size)
        draw(evaluated, figure.subplots(), value_range, still.state)
        figure.suptitle(still.title, size=11)
        figure.canvas.draw()
        frames.append(Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB"))
    durations = [frame_ms] * len(frames)
    durations[-1] = max(frame_ms, _LAST_FRAME_MS)
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return Animation(file.getvalue())


def _stills(agent: OnlinePIAgent, view: AgentView, steps: int) -> list[_Still]:
    """Run the agent. Keep every step of a short run, and some that changed the policy otherwise."""
    stills: list[_Still] = []
    steps_taken = 0
    for step in spread_steps(steps, _MAX_LOOKS):
        agent.learn(step - steps_taken, reset_num_timesteps=False)
        steps_taken = step
        still = _now(agent, view)
        is_news = not stills or not np.array_equal(still.policy, stills[-1].policy)
        if is_news or steps < _MAX_FRAMES or step == steps:
            stills.append(still)
    kept = np.unique(np.linspace(0, len(stills) - 1, _MAX_FRAMES).round().astype(int))
    return [stills[i] for i in kept]


def _now(agent: OnlinePIAgent, view: AgentView) -> _Still:
    observation = current_observation(agent)
    state = None
    if observation is not None and isinstance(agent.env, gym.Env):
        state = view.labels.model_state(observation)
    title = (
        f"Step {view.step:,}    simulated {agent.simulator_calls:,}    "
        f"switches {agent.n_switches:,}"
    )
    return _Still(view.evaluated().policy, state, title)
