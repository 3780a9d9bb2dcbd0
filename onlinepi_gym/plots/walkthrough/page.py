"""`step_through`, and the page that it returns."""

import json
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from ...agent.agent import OnlinePIAgent
from ...dp.solvers import require_finite_answer
from ...support.checks import whole_number
from ...support.types import PathLike
from .. import pages
from ..sources import model_and_grid
from .recorder import Recorder
from .solving import frames_of_method, frames_of_own

_DEFAULT_STEPS = 30
# These share one scope.
_SCRIPTS = ("story.js", "board.js", "line.js", "graph.js", "q_factors.js", "controls.js")


class Walkthrough:
    """A self-contained page with a slider, which a notebook shows inline.

    Attributes
    ----------
    html : str
    """

    def __init__(self, html: str) -> None:
        self.html = html

    def save(self, path: PathLike) -> None:
        """Write the page to a file, which needs nothing else to work."""
        pages.write(Path(path), self.html)

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="Step by step" sandbox="allow-scripts" srcdoc="{escape(self.html)}" '
            'style="width: 100%; height: 620px; border: 1px solid #ccc"></iframe>'
        )


def step_through(
    source: Any,
    steps: int | None = None,
    *,
    method: str | None = None,
    start: Any = None,
    frames: Any = None,
) -> Walkthrough:
    """Show an agent's next steps, or the iterates of a method, on a page that plays them.

    The page shows the policy and the values at each step, the switches to come, and the Q-factors
    of any state that is clicked. For an agent that uses rollouts, it draws simulated paths. A long
    run is shown in at most 120 frames, which are closest together at first.

    Parameters
    ----------
    source
        An agent; or a model, an env with a table, or an id.
    steps
        For an agent: how many more steps it takes. The default is 30.
    method, start
        For a model: as in `iterates`. The default is policy iteration.
    frames
        For a model: your own iterates, in the place of a method's. Each is a vector of values, a
        table of Q-factors by (state, action), or an `Iterate`. They are rewards, even for a model
        in costs. The first 2,000 are read.
    """
    if frames is not None and any(one is not None for one in (steps, method, start)):
        raise ValueError("With frames, leave out steps, method and start.")
    if frames is not None:
        page_data = frames_of_own(*model_and_grid(source), frames)
    elif isinstance(source, OnlinePIAgent):
        if method is not None or start is not None:
            raise ValueError("method and start are for a model. For an agent, give the steps.")
        steps = whole_number("steps", _DEFAULT_STEPS if steps is None else steps, 1)
        recorder = Recorder(source, steps)
        with recorder.recording():
            source.learn(steps, recorder.after_step, reset_num_timesteps=False)
        page_data = recorder.finish()
    elif steps is not None:
        raise ValueError(
            f"steps is for an agent, and is {steps!r}. For a model, name the method, as in "
            "method='value_iteration'."
        )
    else:
        mdp, grid = model_and_grid(source)
        require_finite_answer(mdp)
        page_data = frames_of_method(mdp, grid, method or "policy_iteration", start)
    return Walkthrough(pages.page("Step by step", widget(page_data)))


def widget(page_data: dict[str, Any]) -> str:
    """Return the HTML of the slider and all that goes with it."""
    data = json.dumps(page_data, separators=(",", ":"), allow_nan=False)
    data = data.replace("<", "\\u003c")  # So that no label can end the script element.
    script = "".join(map(_resource, _SCRIPTS))
    return (
        f"<style>{_resource('widget.css')}</style>\n{_resource('widget.html')}\n"
        f'<script id="story" type="application/json">{data}</script>\n'
        f'<script>"use strict";\n{{\n{script}}}</script>'
    )


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
