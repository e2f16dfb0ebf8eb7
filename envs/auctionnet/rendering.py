"""A day's last tick and accounts, as text or as a picture."""

from typing import Any

import numpy as np

from copace.envs.auctionnet.constants import NUM_TICKS
from copace.envs.auctionnet.ledger import score
from copace.envs.auctionnet.seats import Seats
from copace.envs.rendering import (
    INK,
    MARKET,
    OUTSIDE,
    add_panel,
    draw_standings,
    new_figure,
    to_pixels,
)

_HEADINGS = ("target", "cost", "conversions", "score", "budget left")


def render(seats: Seats, names: list[str], mode: str, day: int) -> Any:
    """Return one day as text ("ansi") or as an RGB array."""
    tick = seats.days.tick
    accounts = seats.accounts[day]
    budgets, remaining, targets, conversions = (
        accounts[name] for name in ("budget", "remaining", "target", "conversions")
    )
    scores = np.vectorize(score, [float])(conversions, budgets - remaining, targets)
    title = f"tick {tick} of {NUM_TICKS}"
    caption = _describe_tick(accounts) if tick else "No tick has been played."
    if mode == "ansi":
        rows = np.column_stack([targets, budgets - remaining, conversions, scores, remaining])
        lines = [title, caption, " " * 10 + "".join(f"{heading:>13}" for heading in _HEADINGS)]
        for name, row in zip(names, rows, strict=True):
            lines.append(f"{name:<10}" + "".join(f"{figure:>13.6g}" for figure in row))
        return "\n".join(lines)

    figure = new_figure(title)
    figure.text(0.02, 0.89, caption, color=INK, size=9, va="top", wrap=True)
    ticks = np.arange(1, tick + 1)
    colours = [OUTSIDE if number == tick else MARKET for number in ticks]
    panel = add_panel(figure, 0.07, 0.14, 0.55, 0.6)
    panel.bar(ticks, seats.days.least_winning_costs[day, :tick], color=colours)
    panel.set(xlim=(0, NUM_TICKS + 1), ylim=(0, None))
    panel.set_title("least winning cost, by tick", size=8, loc="left")
    draw_standings(figure, remaining / budgets, 1 - tick / NUM_TICKS, "score", scores)
    return to_pixels(figure)


def _describe_tick(accounts: Any) -> str:
    """The members' last tick, and a single member's CPA against its target."""
    paid = accounts["paid"].sum()
    caption = f"This tick: paid {paid:.4g}, conversions {accounts['tick_conversions'].sum():.0f}."
    if len(accounts) == 1 and accounts["conversions"][0]:
        account = accounts[0]
        cpa = (account["budget"] - account["remaining"]) / account["conversions"]
        caption += f" CPA so far: {cpa:.4g}, against a target of {account['target']:g}."
    return caption
