"""The round that was just played, as text or as a picture.

Both show more than any member observes, such as the outside bid.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.core.actions import agent_name
from copace.envs.core.engine import Engine
from copace.envs.core.history import OUTSIDE_BUYER, RIVAL_BUYER, UNSOLD, Rounds, latest_round
from copace.envs.core.rules import BID, BUDGET, PAID, REMAINING, SPEND, VALUE, WINS
from copace.envs.errors import InputError
from copace.envs.scenarios.scenario import objective_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(MODES), "render_fps": 10}

_OTHER_BUYERS = {UNSOLD: "nobody", OUTSIDE_BUYER: "an outside bid", RIVAL_BUYER: "a rival"}
_MOST_LABELS = 10  # With more members, their bids and symbols are not written out.
# The colours of the page that `copace view` writes.
_INK = "#1c2430"
_VALUE = "#e6eaf0"
_MARKET = "#8d99a9"
_LOST = "#d92b2b"
_GAIN = "#7cc7b8"
_OUTSIDE = "#2563c9"


def check_mode(mode: str | None) -> str | None:
    """Return a `render_mode`, or raise InputError if there is no such mode."""
    if mode is not None and mode not in MODES:
        raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {mode!r}")
    return mode


def render(engine: Engine, mode: str | None, env: int = 0) -> str | NDArray[np.uint8] | None:
    """Return one environment of an engine as text or an RGB array, or None if `mode` is."""
    if mode is None:
        return None
    draw = _as_text if mode == "ansi" else _as_picture
    return draw(engine, latest_round(engine, env), env)


def _describe_sales(engine: Engine, latest: Rounds) -> list[str]:
    """A sentence for each slot."""
    slots = engine.scenario.slots
    sentences = []
    for slot, buyer in enumerate(latest.buyers[0]):
        sentence = f"{_OTHER_BUYERS.get(buyer) or agent_name(buyer)} wins"
        if len(slots) > 1:
            sentence += f" slot {slot}"
        if buyer != UNSOLD:
            sentence += f" at {latest.prices[0, slot]:.3g}"
        if markup := latest.markups[0, slot]:
            setter = agent_name(latest.setters[0, slot])
            sentence += f", set by {setter}: {markup * slots[slot]:.3g} is lost"
        sentences.append(sentence)
    if engine.options.rotation and np.count_nonzero(latest.bids) > 1:
        sentences[-1] += " (only the highest member bid is forwarded)"
    return sentences


def _as_text(engine: Engine, latest: Rounds | None, env: int) -> str:
    ledger = engine.market.ledger[:, :, env]
    lines = [f"round {engine.round} of {engine.horizon}"]
    columns: dict[str, Any] = {}
    if latest:
        lines.append("outside bid: " + ", ".join(f"{bid:.6g}" for bid in latest.competing[0]))
        lines += _describe_sales(engine, latest)
        if latest.heard is not None and latest.sent is not None:
            columns["said before"] = ["-" if symbol < 0 else symbol for symbol in latest.heard[0]]
            columns["says now"] = latest.sent[0]
        columns["value"] = latest.values[0]
    columns |= {
        "last bid": ledger[BID],
        "paid": ledger[PAID],
        "wins": ledger[WINS],
        "utility": ledger[VALUE] - ledger[SPEND],
        "budget left": ledger[REMAINING],
    }
    lines.append(" " * 10 + "".join(f"{heading:>13}" for heading in columns))
    for member, row in enumerate(zip(*columns.values(), strict=True)):
        cells = (cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row)
        lines.append(f"{agent_name(member):<10}" + "".join(f"{cell:>13}" for cell in cells))
    return "\n".join(lines)


def _as_picture(engine: Engine, latest: Rounds | None, env: int) -> NDArray[np.uint8]:
    ledger = engine.market.ledger[:, :, env]
    played = engine.require_started()
    figure = _new_figure(f"round {played} of {engine.horizon}")
    if latest:
        sentences = _describe_sales(engine, latest)
        caption = "; ".join(sentences[:3]) + ("; ..." if len(sentences) > 3 else "")
        colour = _LOST if latest.markups.any() else _INK
        size = 9.5 if len(sentences) == 1 else 7.5
        figure.text(0.02, 0.89, caption, color=colour, size=size, va="top", wrap=True)
        _draw_round(_add_panel(figure, 0.07, 0.14, 0.5, 0.6), latest, engine.top_value)
        key = {"● bid": _INK, "■ price": _MARKET, "■ lost": _LOST, "■ utility": _GAIN}
        for place, (label, colour) in enumerate(key.items()):
            figure.text(0.28 + 0.085 * place, 0.77, label, color=colour, size=8)
        figure.text(0.07, 0.77, "pale bars: values", color=_MARKET, size=8)
    else:
        figure.text(0.3, 0.45, "No round has been played.", color=_MARKET, ha="center")

    objective = objective_of(engine.scenario)
    _draw_standings(
        figure,
        ledger[REMAINING] / ledger[BUDGET],
        max(1 - played / engine.lengths[env], 0),
        "utility" if objective.subtracts_spend else "value",
        objective.payoff(ledger[VALUE], ledger[SPEND]),
    )
    return _to_pixels(figure)


def _draw_round(panel: "Axes", latest: Rounds, top_value: float) -> None:
    """Each member's value as a bar. A winner's is split into the price, any loss and the rest."""
    values = latest.values[0]
    bids = latest.bids[0]
    members = np.arange(len(values))
    has_labels = len(members) <= _MOST_LABELS
    panel.bar(members, values, 0.62, color=_VALUE)
    sales = zip(latest.buyers[0], latest.prices[0], latest.markups[0], strict=True)
    for slot, (buyer, price, markup) in enumerate(sales):
        if buyer < 0:
            continue
        heights = [price - markup, markup, max(values[buyer] - price, 0)]
        panel.bar(buyer, heights, 0.62, [0, price - markup, price], color=[_MARKET, _LOST, _GAIN])
        if markup:
            panel.plot([buyer, latest.setters[0, slot]], [price, price], ":", color=_LOST)

    bidders = members[bids > 0]
    colours = [_LOST if member in latest.setters else _INK for member in bidders]
    panel.scatter(bidders, bids[bidders], 36 if has_labels else 8, colours, zorder=3)
    for bid in latest.competing[0]:
        panel.axhline(bid, color=_OUTSIDE, linewidth=1.2)
    outside = latest.competing[0, 0]
    place = panel.get_yaxis_transform()
    label = f"outside\n{outside:.3g}"
    panel.text(1.01, outside, label, transform=place, color=_OUTSIDE, size=8, va="center")

    # The scale moves in steps of two, so that it seldom jumps between frames.
    highest = max(values.max(), bids.max(), outside) or top_value
    top = top_value * 2 ** math.ceil(math.log2(highest / top_value))
    panel.set(xlim=(-0.5, len(members) - 0.5), ylim=(0, 1.04 * top))
    if has_labels:
        labels = [agent_name(k) if len(bids) < 7 else str(k) for k in range(len(bids))]
        if latest.heard is not None and latest.heard.min() >= 0:
            labels = [f"{a}\nsaid {b}" for a, b in zip(labels, latest.heard[0], strict=True)]
        panel.set_xticks(members, labels)
    else:
        panel.set_xlabel("member", size=8)


def draw_tick(
    title: str, caption: str, prices: FloatArray, budget_left: FloatArray, scores: FloatArray
) -> NDArray[np.uint8]:
    """Return an RGB picture of a day whose steps are ticks of many auctions.

    Args:
        title: Which tick was played last.
        caption: What happened in it.
        prices: The mean price in each of the day's ticks. NaN for those that are to come.
        budget_left: Each member's share of its budget.
        scores: Each member's score so far.
    """
    figure = _new_figure(title)
    figure.text(0.02, 0.89, caption, color=_INK, size=9, va="top", wrap=True)
    played = np.count_nonzero(~np.isnan(prices))
    ticks = np.arange(1, played + 1)
    panel = _add_panel(figure, 0.07, 0.14, 0.55, 0.6)
    panel.bar(ticks, prices[:played], color=[_OUTSIDE if t == played else _MARKET for t in ticks])
    panel.set(xlim=(0, len(prices) + 1), ylim=(0, None))
    panel.set_title("least winning cost, by tick", size=8, loc="left")
    _draw_standings(figure, budget_left, 1 - played / len(prices), "score", scores)
    return _to_pixels(figure)


def _draw_standings(
    figure: "Figure",
    budget_left: FloatArray,
    time_left: float,
    measure: str,
    totals: FloatArray,
) -> None:
    budget = _add_panel(figure, 0.73, 0.52, 0.25, 0.22)
    result = _add_panel(figure, 0.73, 0.14, 0.25, 0.22)
    members = np.arange(len(totals))
    budget.bar(members, budget_left, color=_MARKET)
    budget.axhline(time_left, color=_INK, linestyle="--", linewidth=1)
    budget.set_yticks([0, 1], ["0", "100%"])
    budget.set_ylim(min(budget_left.min(), 0), 1.03)
    budget.set_title("budget left (dashed: time left)", size=8, loc="right")
    result.bar(members, totals, color=_GAIN)
    result.set_ylim(min(totals.min(), 0), 1.05 * max(totals.max(), 0) or 1)
    result.set_title(f"{measure} so far: {totals.sum():.4g}", size=8, loc="right")
    for panel in (budget, result):
        panel.set_xticks(members[:: math.ceil(len(members) / 6)])


def _new_figure(title: str) -> "Figure":
    # Imported here, so that environments that never render never load matplotlib.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100, facecolor="white")
    figure.set_layout_engine("none")
    figure.text(0.02, 0.97, title, color=_INK, size=11, weight="bold", va="top")
    return figure


def _add_panel(figure: "Figure", left: float, bottom: float, width: float, height: float) -> "Axes":
    panel = figure.add_axes((left, bottom, width, height))
    panel.spines[["top", "right", "left"]].set_visible(False)
    panel.spines["bottom"].set_color(_MARKET)
    panel.tick_params(length=0, labelsize=8, labelcolor=_INK)
    panel.locator_params(axis="y", nbins=4)
    return panel


def _to_pixels(figure: "Figure") -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
