"""Draw the pictures of docs/how-it-works.md: python -m benchmarks.pictures.diagrams

The worked example and the day are played in the environment.
"""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import PercentFormatter

from copace.envs import Scenario, parallel_env
from copace.experiments import compare
from copace.experiments.output.style import legend_below, new_figure

from benchmarks import tables

COMMAND = "python -m benchmarks.pictures.diagrams"
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
WIDTH = 4.2  # Inches. Any wider, and a phone shrinks the text too far.
BOX_WIDTH, BOX_HEIGHT = 0.93, 0.78  # Boxes stand on a grid of unit squares.
EXAMPLE_VALUES, EXAMPLE_OUTSIDE, EXAMPLE_SHADE = (1.0, 0.9), 0.3, 0.8
DAY_EPISODES, DAY_STRETCHES = 5, 24


def _canvas(num_columns: int, num_rows: int) -> tuple[Figure, Axes]:
    figure, (panel,) = new_figure(1, 1, WIDTH, 1.15 * num_rows + 0.1)
    panel.set(xlim=(-0.5, num_columns - 0.5), ylim=(num_rows - 0.5, -0.5))
    panel.set_axis_off()
    return figure, panel


def _box(panel: Axes, column: int, row: int, title: str, text: str, colour: str = BLUE) -> None:
    corner = (column - BOX_WIDTH / 2, row - BOX_HEIGHT / 2)
    outline = FancyBboxPatch(corner, BOX_WIDTH, BOX_HEIGHT, "round,pad=0,rounding_size=0.04")
    outline.set(edgecolor=colour, facecolor=(colour, 0.07))
    panel.add_patch(outline)
    panel.text(column, row - 0.26, title, ha="center", va="center", weight="bold", color=colour)
    panel.text(column, row + 0.1, text, ha="center", va="center", size=10)


def _arrow(
    panel: Axes, start: tuple[float, float], end: tuple[float, float], colour: str = "black"
) -> None:
    panel.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour})


def _chain(panel: Axes, column: int, boxes: list[tuple[str, str]], colour: str = BLUE) -> None:
    """Draw a column of boxes, with an arrow from each to the next."""
    for row, (title, text) in enumerate(boxes):
        _box(panel, column, row, title, text, colour)
    for upper, lower in pairwise(range(len(boxes))):
        _arrow(panel, (column, upper + BOX_HEIGHT / 2), (column, lower - BOX_HEIGHT / 2))


def round_figure() -> Figure:
    figure, panel = _canvas(2, 4)
    steps = [
        ("1. Values", "Each member sees what\nthis item is worth to it"),
        ("2. Bids", "Each picks a shade, and\nbids shade × value"),
        ("3. Auction", "The highest bid wins, and\npays the second highest"),
        ("4. Reward", "The winner gains value\nless price. The price\nleaves its budget"),
    ]
    _chain(panel, 0, steps)
    _box(panel, 1, 1, "The outside bid", "Everyone else's best bid.\nMembers cannot see it", GREY)
    _arrow(panel, (1, 1 + BOX_HEIGHT / 2), (BOX_WIDTH / 2, 2))
    return figure


def _example_price(shades: tuple[float, float]) -> float:
    """Return what member 0 pays in the worked example."""
    members = [{"rho": 1, "values": {"kind": "constant", "value": v}} for v in EXAMPLE_VALUES]
    outside = {"kind": "constant", "value": EXAMPLE_OUTSIDE}
    env = parallel_env(Scenario(horizon=1, outside=outside, members=members))
    env.reset(seed=0)
    actions = {agent: 2 * shade - 1 for agent, shade in zip(env.agents, shades, strict=True)}
    return env.step(actions)[4]["bidder_0"]["paid"]


def example_figure() -> Figure:
    figure, panels = new_figure(2, 1, WIDTH, 5.4, sharey=True)
    cases = {"Both bid": (EXAMPLE_SHADE, EXAMPLE_SHADE), "Member 1 stays out": (EXAMPLE_SHADE, 0)}
    for panel, (title, shades) in zip(panels, cases.items(), strict=True):
        price = _example_price(shades)
        bids = np.multiply(shades, EXAMPLE_VALUES)
        panel.bar([0, 1], EXAMPLE_VALUES, 0.6, fill=False, edgecolor=BLUE, label="Value")
        panel.bar([0, 1], bids, 0.6, color=BLUE, alpha=0.6, label="Bid")
        panel.bar(2, EXAMPLE_OUTSIDE, 0.6, color=GREY, alpha=0.6)
        panel.axhline(price, color=ORANGE, linewidth=2, label="Price")
        panel.text(2.4, price + 0.03, f"Member 0 pays {price:.2f}", color=ORANGE, ha="right")
        panel.set_xticks([0, 1, 2], ["Member 0", "Member 1", "Outside bid"])
        panel.set(title=f"{title}: member 0 gains {EXAMPLE_VALUES[0] - price:.2f}")
        panel.grid(axis="x", visible=False)
    legend_below(figure)
    return figure


def pacing_figure() -> Figure:
    figure, panel = _canvas(3, 4)
    paced, update = "The paced bids\nare each\nvalue / (1 + λ)", "λ moves by\nwhat was paid"
    columns = {
        ("IP", ORANGE): ["Everyone", "The outside bid,\nor a member's\nif that is higher", update],
        ("CP", BLUE): ["Only the\nhighest", "The outside bid", update],
        ("HP", GREEN): [
            "The highest\nbids value /\n(1 + μ), μ ≤ λ",
            "The outside bid",
            "μ by what was\npaid, λ by what\nIP would pay",
        ],
    }
    for column, ((name, colour), texts) in enumerate(columns.items()):
        titles = (name, "Who bids", "The price", "Update")
        _chain(panel, column, list(zip(titles, [paced, *texts], strict=True)), colour)
    return figure


def messages_figure() -> Figure:
    figure, panel = _canvas(2, 3)
    for row, (now, later) in enumerate([(1, 2), (2, 3), (3, 4)]):
        heard = f"The symbols of step {now - 1}" if now > 1 else "No symbols yet"
        seen = f"Its values for\nauctions {now} and {later}.\n{heard}"
        _box(panel, 0, row, f"Step {now}: it observes", seen)
        done = f"A bid in auction {now}.\nA symbol, which can be\nabout auction {later}"
        _box(panel, 1, row, f"Step {now}: it acts", done, GREEN)
        if row < 2:
            _arrow(panel, (0.9, row + BOX_HEIGHT / 2), (0.1, row + 1 - BOX_HEIGHT / 2), ORANGE)
    return figure


def day_figure() -> Figure:
    figure, (panel,) = new_figure(1, 1, WIDTH, 3)
    comparison = compare(task="unseen", policies="spend-plan", episodes=DAY_EPISODES)
    middles = (np.arange(DAY_STRETCHES) + 0.5) / DAY_STRETCHES
    for episode in range(DAY_EPISODES):
        outside = comparison.rounds("spend-plan", episode)["outside"].to_numpy()
        panel.plot(middles, outside.reshape(DAY_STRETCHES, -1).mean(axis=1), color=GREY)
    panel.set(title=f"{DAY_EPISODES} episodes of the task unseen", ylim=(0, None))
    panel.set(xlabel="Share of the episode gone", ylabel="Mean outside bid")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


if __name__ == "__main__":
    for draw in (round_figure, example_figure, pacing_figure, messages_figure, day_figure):
        tables.store_figure(f"how-{draw.__name__.removesuffix('_figure')}", COMMAND, draw())
