"""A run as a GIF."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.agent import OnlinePIAgent, current_observation, loop_of
from ..dp.solvers import solve
from ..support.checks import not_negative, whole_number
from ..support.files import atomic_write
from ..support.types import PathLike
from . import style
from .graph import MAX_STATES, draw_graph
from .grids import draw_grid
from .policy_map import draw_map
from .subjects import Subject, labels_of, model_of

_MAX_FRAMES = 40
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


def animate(agent: OnlinePIAgent, steps: int = 30, *, fps: float = 3) -> Animation:
    """Let the agent take `steps` more steps, and show its policy and its state along the way.

    The picture is that of `plot_policy`, `plot_graph` or `plot_policy_map`, whichever fits. A long
    run is shown in 40 frames, which are closest together at first.
    """
    from PIL import Image

    steps = whole_number("steps", steps, 1)
    frame_ms = 1000 / max(not_negative("fps", fps), 0.1)
    model_of(agent)  # Refuses anything but an agent with a table.
    subject = Subject(agent)
    draw, size = best_picture(subject)
    optimal = subject.shown(solve(subject.mdp).values)
    low, high = float(optimal.min()), float(optimal.max())
    value_range = (low, high) if low < high else (low - 1, high + 1)
    frames = []
    steps_taken = 0
    for frame_step in _frame_steps(steps):
        agent.learn(frame_step - steps_taken, reset_num_timesteps=False)
        steps_taken = frame_step
        observation = current_observation(agent)
        state = None
        if observation is not None and loop_of(agent).problem.live.is_single:
            state = labels_of(agent).model_state(observation)
        figure = style.figure(*size)
        draw(Subject(agent), figure.subplots(), value_range, state)
        title = (
            f"Step {loop_of(agent).policy.step:,}    simulated {agent.simulator_calls:,}    "
            f"switches {agent.n_switches:,}"
        )
        figure.suptitle(title, size=11)
        figure.canvas.draw()
        frames.append(Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB"))
    durations = [frame_ms] * len(frames)
    durations[-1] = max(frame_ms, _LAST_FRAME_MS)
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return Animation(file.getvalue())


def _frame_steps(steps: int) -> list[int]:
    """Return the steps to draw, from 0 to `steps`: one apart at first, then ever further apart."""
    geometric = np.geomspace(1, max(steps - _MAX_FRAMES + 2, 1), _MAX_FRAMES)
    spaced = geometric + np.arange(_MAX_FRAMES) - 1
    return [int(step) for step in np.unique(np.minimum(spaced.round(), steps))]


def best_picture(subject: Subject) -> tuple[Callable[..., Any], tuple[float, float]]:
    """Choose how to draw a policy, and the figure's size in inches."""
    if subject.grid is not None:
        rows, columns = subject.grid.states.shape
        cell = min(0.7, 7 / columns, 4.8 / rows)
        return draw_grid, (max(cell * columns + 1.3, 4.6), max(cell * rows, 2) + 0.6)
    if subject.mdp.n_states <= MAX_STATES:
        return draw_graph, (6, 5.4)
    label = subject.mdp.state_labels[0]
    if isinstance(label, tuple) and len(label) == 2:
        return draw_map, (6.4, 5.4)
    raise ValueError(
        f"This policy is too large to draw: the model has {subject.mdp.n_states:,} states, and a "
        f"graph shows at most {MAX_STATES}. A larger model must be a grid, or have pairs such as "
        "(3, 5) as its state labels. Use plot_values or plot_gap instead."
    )
