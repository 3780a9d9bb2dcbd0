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
        return (
            f'<img alt="A run" src="data:image/gif;base64,{base64.b64encode(self.gif).decode()}">'
        )


def animate(agent: OnlinePIAgent, steps: int = 30, *, fps: float = 3) -> Animation:
    """Let the agent take `steps` more steps, and show its policy and its state along the way.

    The picture is that of `plot_policy`, `plot_graph` or `plot_policy_map`, whichever fits. A long
    run is shown in 40 frames, which are closest together at first.
    """
    from PIL import Image

    steps, interval = whole_number("steps", steps, 1), 1000 / max(not_negative("fps", fps), 0.1)
    model_of(agent)  # Refuses anything but an agent with a table.
    subject = Subject(agent)
    draw, size = best_picture(subject)
    optimal = subject.shown(solve(subject.mdp).values)
    low, high = float(optimal.min()), float(optimal.max())
    span = (low, high) if low < high else (low - 1, high + 1)
    ramp = (
        np.geomspace(1, max(steps - _MAX_FRAMES + 2, 1), _MAX_FRAMES) + np.arange(_MAX_FRAMES) - 1
    )
    frames, taken = [], 0
    for mark in np.unique(np.minimum(ramp.round(), steps)).astype(int).tolist():
        agent.learn(mark - taken, reset_num_timesteps=False)
        taken = mark
        state, observation = None, current_observation(agent)
        if observation is not None and loop_of(agent).problem.live.is_single:
            state = labels_of(agent).model_state(observation)
        figure = style.figure(*size)
        draw(Subject(agent), figure.subplots(), span, state)
        counts = loop_of(agent).policy.step, agent.simulator_calls, agent.n_switches
        figure.suptitle("Step {:,}    simulated {:,}    switches {:,}".format(*counts), size=11)
        figure.canvas.draw()
        frames.append(Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB"))
    file, pauses = io.BytesIO(), [interval] * (len(frames) - 1) + [max(interval, 2_500)]
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=pauses, loop=0)
    return Animation(file.getvalue())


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
        f"This is too large to draw: the {subject.mdp.n_states:,} states are no grid, and have not "
        f"two parts, and a graph holds at most {MAX_STATES}. Use plot_values or plot_gap."
    )
