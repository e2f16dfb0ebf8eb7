"""The round that was just played, as text or as a picture.

Both show more than any member observes, such as the outside bid.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from copace.envs.coalition.history import OUTSIDE_BUYER, RIVAL_BUYER, UNSOLD, Rounds, latest_round
from copace.envs.core.actions import agent_name
from copace.envs.core.rules import BID, BUDGET, PAID, REMAINING, SPEND, VALUE, WINS
from copace.envs.rendering import (
    GAIN,
    INK,
    LOST,
    MARKET,
    OUTSIDE,
    PALE,
    add_panel,
    draw_standings,
    new_figure,
    to_pixels,
)
from copace.envs.scenarios.scenario import objective_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from copace.envs.coalition.engine import CoalitionEngine

_OTHER_BUYERS = {UNSOLD: "nobody", OUTSIDE_BUYER: "an outside bid", RIVAL_BUYER: "a rival"}
_MOST_LABELS = 10  # With more members, their bids and symbols are not written out.


def render(engine: CoalitionEngine, mode: str, env: int) -> str | NDArray[np.uint8]:
    """Return one environment of an engine as text or an RGB array."""
    draw = _as_text if mode == "ansi" else _as_picture
    return draw(engine, latest_round(engine, env), env)


def _describe_sales(engine: CoalitionEngine, latest: Rounds) -> list[str]:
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


def _as_text(engine: CoalitionEngine, latest: Rounds | None, env: int) -> str:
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


def _as_picture(engine: CoalitionEngine, latest: Rounds | None, env: int) -> NDArray[np.uint8]:
    ledger = engine.market.ledger[:, :, env]
    played = engine.require_started()
    figure = new_figure(f"round {played} of {engine.horizon}")
    if latest:
        sentences = _describe_sales(engine, latest)
        caption = "; ".join(sentences[:3]) + ("; ..." if len(sentences) > 3 else "")
        colour = LOST if latest.markups.any() else INK
        size = 9.5 if len(sentences) == 1 else 7.5
        figure.text(0.02, 0.89, caption, color=colour, size=size, va="top", wrap=True)
        _draw_round(add_panel(figure, 0.07, 0.14, 0.5, 0.6), latest, engine.top_value)
        key = {"● bid": INK, "■ price": MARKET, "■ lost": LOST, "■ utility": GAIN}
        for place, (label, colour) in enumerate(key.items()):
            figure.text(0.28 + 0.085 * place, 0.77, label, color=colour, size=8)
        figure.text(0.07, 0.77, "pale bars: values", color=MARKET, size=8)
    else:
        figure.text(0.3, 0.45, "No round has been played.", color=MARKET, ha="center")

    objective = objective_of(engine.scenario)
    draw_standings(
        figure,
        ledger[REMAINING] / ledger[BUDGET],
        max(1 - played / engine.lengths[env], 0),
        "utility" if objective.subtracts_spend else "value",
        objective.payoff(ledger[VALUE], ledger[SPEND]),
    )
    return to_pixels(figure)


def _draw_round(panel: Axes, latest: Rounds, top_value: float) -> None:
    """Each member's value as a bar. A winner's is split into the price, any loss and the rest."""
    values = latest.values[0]
    bids = latest.bids[0]
    members = np.arange(len(values))
    has_labels = len(members) <= _MOST_LABELS
    panel.bar(members, values, 0.62, color=PALE)
    sales = zip(latest.buyers[0], latest.prices[0], latest.markups[0], strict=True)
    for slot, (buyer, price, markup) in enumerate(sales):
        if buyer < 0:
            continue
        heights = [price - markup, markup, max(values[buyer] - price, 0)]
        panel.bar(buyer, heights, 0.62, [0, price - markup, price], color=[MARKET, LOST, GAIN])
        if markup:
            panel.plot([buyer, latest.setters[0, slot]], [price, price], ":", color=LOST)

    bidders = members[bids > 0]
    colours = [LOST if member in latest.setters else INK for member in bidders]
    panel.scatter(bidders, bids[bidders], 36 if has_labels else 8, colours, zorder=3)
    for bid in latest.competing[0]:
        panel.axhline(bid, color=OUTSIDE, linewidth=1.2)
    outside = latest.competing[0, 0]
    place = panel.get_yaxis_transform()
    label = f"outside\n{outside:.3g}"
    panel.text(1.01, outside, label, transform=place, color=OUTSIDE, size=8, va="center")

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
