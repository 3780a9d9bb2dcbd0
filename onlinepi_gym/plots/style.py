"""What the figures share: colours that colour-blind readers can tell apart, and labels as text."""

from typing import Any

import numpy as np

# The palette of Okabe and Ito.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#000000")
FILLS = (SKY, "#F0E442", GREEN, PURPLE, BLUE, ORANGE)  # For areas, under marks in vermilion.
_DASHES = ("-", "--", "-.", (0, (1, 1)))


def axes(ax: Any, width: float = 6.4, height: float = 4.2) -> Any:
    """Return `ax`, or the axes of a new pyplot figure if it is None."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure(width: float, height: float) -> Any:
    """Return a figure that is not registered with pyplot, and so needs no display."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure((width, height), layout="constrained")).figure


def line(index: int) -> dict[str, Any]:
    """Return the look of the `index`-th line. Lines differ in their dashes as well as in colour."""
    return {"color": COLOURS[index % len(COLOURS)], "ls": _DASHES[index % len(_DASHES)], "lw": 1.8}


def text(label: Any, max_length: int = 60) -> str:
    """Keep a user's label as text, of bounded length. Matplotlib reads $...$ as mathematics."""
    shown = "".join(c if c.isprintable() else " " for c in str(label))
    if len(shown) > max_length:
        shown = shown[: max_length - 1] + "…"
    return shown.replace("$", r"\$")


def legend(ax: Any, handles: dict[str, Any], **options: Any) -> None:
    """Add a legend of handles by label, by default below the axes, where it hides nothing."""
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2} | options
    ax.legend(handles.values(), map(text, handles), frameon=False, fontsize="small", **place)


def share_legend(whole: Any) -> None:
    """Replace the equal legends of a figure's axes with one."""
    last = whole.axes[-1].get_legend()
    for ax in whole.axes:
        ax.get_legend().remove()
    labels = [label.get_text() for label in last.get_texts()]
    place = {"loc": "outside lower center", "ncols": min(len(labels), 4)}
    whole.legend(last.legend_handles, labels, frameon=False, **place)


def ring(centre: Any, radius: float) -> Any:
    """Return the ring that marks the current state."""
    from matplotlib.patches import Circle

    return Circle(centre, radius, fill=False, color=VERMILION, lw=3, zorder=5)


def note_infinite(ax: Any, values: Any) -> None:
    """Say why some of the values are missing from the picture, if they are."""
    if np.isinf(values).any():
        ax.set_title("Not drawn where a policy may never terminate", loc="right", size="small")


def step_axis(ax: Any, first: int, last: int) -> None:
    """Label the axis of real steps. Most switches come early, so a long one is logarithmic."""
    if last > 200:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Real steps, k", xlim=(first, max(last, first + 1)))
