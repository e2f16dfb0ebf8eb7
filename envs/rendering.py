"""What the games' `render` methods draw with."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(MODES), "render_fps": 10}
# The colours of the page that `copace view` writes.
INK = "#1c2430"
PALE = "#e6eaf0"
MARKET = "#8d99a9"
LOST = "#d92b2b"
GAIN = "#7cc7b8"
OUTSIDE = "#2563c9"


def check_mode(mode: str | None) -> str | None:
    """Return a `render_mode`, or raise InputError if there is no such mode."""
    if mode is not None and mode not in MODES:
        raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {mode!r}")
    return mode


def draw_standings(
    figure: "Figure",
    budget_left: FloatArray,
    time_left: float,
    measure: str,
    totals: FloatArray,
) -> None:
    """Draw each member's share of its budget left, and its total of the `measure` so far."""
    budget = add_panel(figure, 0.73, 0.52, 0.25, 0.22)
    result = add_panel(figure, 0.73, 0.14, 0.25, 0.22)
    members = np.arange(len(totals))
    budget.bar(members, budget_left, color=MARKET)
    budget.axhline(time_left, color=INK, linestyle="--", linewidth=1)
    budget.set_yticks([0, 1], ["0", "100%"])
    budget.set_ylim(min(budget_left.min(), 0), 1.03)
    budget.set_title("budget left (dashed: time left)", size=8, loc="right")
    result.bar(members, totals, color=GAIN)
    result.set_ylim(min(totals.min(), 0), 1.05 * max(totals.max(), 0) or 1)
    result.set_title(f"{measure} so far: {totals.sum():.4g}", size=8, loc="right")
    for panel in (budget, result):
        panel.set_xticks(members[:: math.ceil(len(members) / 6)])


def new_figure(title: str) -> "Figure":
    """Return an empty frame."""
    # Imported here, so that environments that never render never load matplotlib.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100, facecolor="white")
    figure.set_layout_engine("none")
    figure.text(0.02, 0.97, title, color=INK, size=11, weight="bold", va="top")
    return figure


def add_panel(figure: "Figure", left: float, bottom: float, width: float, height: float) -> "Axes":
    """Add a chart, whose place is given in shares of the frame."""
    panel = figure.add_axes((left, bottom, width, height))
    panel.spines[["top", "right", "left"]].set_visible(False)
    panel.spines["bottom"].set_color(MARKET)
    panel.tick_params(length=0, labelsize=8, labelcolor=INK)
    panel.locator_params(axis="y", nbins=4)
    return panel


def to_pixels(figure: "Figure") -> NDArray[np.uint8]:
    """Return the frame as an RGB array."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
