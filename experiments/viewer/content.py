"""What a page holds, whichever game it shows. Any text here may be a user's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from copace.envs.arrays import FloatArray, IntArray


@dataclass
class Line:
    """A line over the episode.

    The browser pools a ratio over as many stretches of rounds as suit the zoom, so it gets both of
    its parts as running sums.

    Attributes:
        name: What the line is called.
        sums: A running sum at each of the page's `edges`.
        per: Another. If given, the line is the growth of `sums` over the growth of this.
        style: A member's index, or the name of a style in page.js.
    """

    name: str
    sums: FloatArray
    per: FloatArray | None = None
    style: int | Literal["guide", "outside", "price", "market", "paid"] = "guide"


@dataclass
class Panel:
    """One chart over the episode, which is drawn for each policy on the same scale."""

    title: str
    hint: str
    is_share: bool = False  # Its figures are percentages.
    has_crosses: bool = False  # Where a budget ran low.


PACE_PANEL = Panel(
    "Spend against an even pace",
    "The share of the budget spent, less the share of time gone. × marks where a budget ran low.",
    is_share=True,
    has_crosses=True,
)


@dataclass
class Part:
    """A part of the bar in a policy's card."""

    style: Literal["market", "lost", "gain"]
    label: str
    amount: float


@dataclass
class Gain:
    """A member's gain in a policy's card."""

    member: str
    amount: float
    shown: str
    is_worst: bool


@dataclass
class PolicyView:
    """All that the page shows of one policy.

    Attributes:
        name: The policy's.
        result: The figure in large type.
        parts: Those of its bar.
        facts: A line of further figures.
        warnings: What makes it incomparable, such as overspending.
        table: The totals as text: a row of headings, and then a row for each member.
        lines: For each of the page's panels, its lines.
        ran_out: For each member, the round in which its budget ran low, or None.
        steps: What page.js draws of each round or tick that is kept.
        gains: Where the worst gain is the result, these stand in place of the bar.
    """

    name: str
    result: str
    parts: list[Part]
    facts: str
    warnings: list[str]
    table: list[list[str]]
    lines: list[list[Line]]
    ran_out: list[int | None]
    steps: dict[str, Any]
    gains: list[Gain] = field(default_factory=list)


@dataclass
class Content:
    """All that the page shows of one episode.

    Attributes:
        headline: Alternately plain text and a policy's name, starting with text.
        introduction: The game, in a sentence or two.
        measure: What each column's `result` is.
        unit: The unit of time.
        members: Their names.
        edges: The numbers of rounds played at which lines have a point, from 0 to the last.
        kept: The rounds that can be stepped through.
        opening: The index in `kept` of the round that is shown first.
        panels: The charts over the episode.
        columns: One for each policy.
        auction: What page.js needs to draw an auction, for all policies. None for ticks.
        reason: Why one policy trails another, in the headline's form, if that is known.
        omissions: What was pooled or left out.
        notes: How to read the figures.
    """

    headline: list[str]
    introduction: str
    measure: str
    unit: Literal["round", "tick"]
    members: list[str]
    edges: IntArray
    kept: IntArray
    opening: int
    panels: list[Panel]
    columns: list[PolicyView]
    auction: dict[str, Any] | None = None
    reason: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def show(number: float, digits: int = 4) -> str:
    """Format a number with at least `digits` significant digits."""
    if number == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(number)))
    if not -12 < decimals < 9:
        return f"{number:.{digits - 1}e}"
    return f"{number:,.{max(decimals, 0)}f}"


def running_sum(amounts: Any) -> FloatArray:
    """Return the sums of the first 0, 1, 2 and more entries, along the first axis."""
    sums = np.cumsum(amounts, axis=0, dtype=float)
    return np.concatenate([np.zeros_like(sums[:1]), sums])


def under_each(opening: str, figures: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return a headline such as: OPENING 1 under a, 2 under b and 3 under c."""
    pieces = []
    for index, (figure, name) in enumerate(zip(figures, names, strict=True)):
        joint = opening if index == 0 else " and" if index == len(names) - 1 else ","
        pieces += [f"{joint} {figure} under ", name]
    return [*pieces, "."]
