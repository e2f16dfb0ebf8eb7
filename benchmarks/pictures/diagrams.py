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
BOX_WIDTH, BOX_HEIGHT = 0.84, 0.72  # Boxes stand on a grid of unit squares.
EXAMPLE_VALUES, EXAMPLE_OUTSIDE, EXAMPLE_SHADE = (1.0, 0.9), 0.3, 0.8
DAY_EPISODES, DAY_STRETCHES = 5, 24


def _canvas(num_columns: int, num_rows: int) -> tuple[Figure, Axes]:
    figure, (panel,) = new_figure(1, 1, 9.6, 1.45 * num_rows + 0.1)
    panel.set(xlim=(-0.5, num_columns - 0.5), ylim=(num_rows - 0.5, -0.5))
    panel.set_axis_off()
    return figure, panel


def _box(panel: Axes, column: int, row: int, title: str, text: str, colour: str = BLUE) -> None:
    corner = (column - BOX_WIDTH / 2, row - BOX_HEIGHT / 2)
    outline = FancyBboxPatch(corner, BOX_WIDTH, BOX_HEIGHT, "round,pad=0,rounding_size=0.04")
    outline.set(edgecolor=colour, facecolor=(colour, 0.07))
    panel.add_patch(outline)
    panel.text(column, row - 0.24, title, ha="center", va="center", weight="bold", color=colour)
    panel.text(column, row + 0.09, text, ha="center", va="center", size=9.5)


def _arrow(
    panel: Axes, start: tuple[float, float], end: tuple[float, float], colour: str = "black"
) -> None:
    panel.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour})


def _chain(panel: Axes, row: int, boxes: list[tuple[str, str]], colour: str = BLUE) -> None:
    """Draw a row of boxes, with an arrow from each to the next."""
    for column, (title, text) in enumerate(boxes):
        _box(panel, column, row, title, text, colour)
    for left, right in pairwise(range(len(boxes))):
        _arrow(panel, (left + BOX_WIDTH / 2, row), (right - BOX_WIDTH / 2, row))


def round_figure() -> Figure:
    figure, panel = _canvas(4, 2)
    steps = [
        ("1. Values", "Each member sees what\nthis item is worth to it"),
        ("2. Bids", "Each picks a shade, and\nbids shade × value"),
        ("3. Auction", "The highest bid wins, and\npays the second highest"),
        ("4. Reward", "The winner gains value\nless price. The price\nleaves its budget"),
    ]
    _chain(panel, 1, steps)
    _box(
        panel,
        2,
        0,
        "The outside bid",
        "Everyone else's best bid.\nMembers cannot see it",
        GREY,
    )
    _arrow(panel, (2, BOX_HEIGHT / 2), (2, 1 - BOX_HEIGHT / 2))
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
    figure, panels = new_figure(1, 2, 9, 3.6, sharey=True)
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
    figure, panel = _canvas(4, 3)
    paced = "Each member computes\nvalue / (1 + λ)"
    update = "λ moves by what\nthe member paid"
    individual = [
        ("IP: paced bids", paced),
        ("Who bids", "Everyone"),
        ("The price", "The higher of the outside\nbid and the next member's"),
        ("Update", update),
    ]
    coordinated = [
        ("CP: paced bids", paced),
        ("Who bids", "Only the highest"),
        ("The price", "The outside bid"),
        ("Update", update),
    ]
    hybrid = [
        ("HP: paced bids", paced),
        ("Who bids", "Only the highest. It bids\nvalue / (1 + μ), with μ ≤ λ"),
        ("The price", "The outside bid"),
        ("Update", "μ moves by what was paid,\nand λ by what IP\nwould have paid"),
    ]
    for row, (boxes, colour) in enumerate(
        [(individual, ORANGE), (coordinated, BLUE), (hybrid, GREEN)]
    ):
        _chain(panel, row, boxes, colour)
    return figure


def messages_figure() -> Figure:
    figure, panel = _canvas(3, 2)
    for column, (now, later) in enumerate([(1, 2), (2, 3), (3, 4)]):
        heard = f"The symbols sent in step {now - 1}" if now > 1 else "No symbols yet"
        seen = f"Its values for auctions {now} and {later}\n{heard}"
        _box(panel, column, 0, f"Step {now}: a member observes", seen)
        done = f"A bid in auction {now}\nA symbol, which can be\nabout auction {later}"
        _box(panel, column, 1, f"Step {now}: it acts", done, GREEN)
        _arrow(panel, (column, BOX_HEIGHT / 2), (column, 1 - BOX_HEIGHT / 2))
        if column < 2:
            _arrow(panel, (column + BOX_WIDTH / 2, 1), (column + 1 - BOX_WIDTH / 2, 0.15), ORANGE)
    return figure


def day_figure() -> Figure:
    figure, (panel,) = new_figure(1, 1, 7, 3.4)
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
