"""Tables for an 80-column terminal."""

import io
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from copace.experiments.output.safe_text import printable

DASH = "–"


def text(words: object, style: str = "") -> Text:
    """Never markup, never a control sequence."""
    return Text(printable(str(words)), style=style)


def table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> Table:
    grid = Table(
        title=text(title, "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        pad_edge=False,
        show_edge=False,
        min_width=min(len(title), 80),
    )
    for at, heading in enumerate(headings):
        is_text = at < text_columns
        grid.add_column(
            Text(heading),
            justify="left" if is_text else "right",
            overflow="fold",
            no_wrap=not is_text,
        )
    for row in rows:
        grid.add_row(*map(text, row))
    return grid


def as_text(parts: Iterable[RenderableType]) -> str:
    buffer = io.StringIO()
    show(
        parts,
        Console(
            file=buffer, width=80, force_jupyter=False, force_terminal=False, color_system=None
        ),
    )
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def show(parts: Iterable[RenderableType], console: Console) -> None:
    previous = None
    for part in parts:
        if previous is not None and (isinstance(part, Table) or isinstance(previous, Table)):
            console.print()
        console.print(part)
        previous = part


def percent(share: float | None, half: float | None = None, digits: int = 1) -> str:
    if share is None:
        return DASH
    return f"{100 * share:.{digits}f}" + ("" if half is None else f"±{100 * half:.{digits}f}") + "%"


def percent_between(share: float | None, ends: Sequence[float] | None, digits: int = 1) -> str:
    """Format a share, with the two ends of its interval if it has one: "93.1% (92.0–94.4)"."""
    shown = percent(share, digits=digits)
    if ends is None:
        return shown
    low, high = ends
    return f"{shown} ({100 * low:.{digits}f}–{100 * high:.{digits}f})"


class Money:
    """Formats amounts to the same number of decimals, chosen for their scale."""

    def __init__(self, scale: float) -> None:
        self.digits = min(max(3 - math.floor(math.log10(scale)), 0), 12) if scale > 0 else 4

    def __call__(
        self, amount: float | None, half: float | None = None, signed: bool = False
    ) -> str:
        if amount is None:
            return DASH
        shown = f"{amount:{'+' if signed else ''}.{self.digits}f}"
        return shown if half is None else f"{shown}±{half:.{self.digits}f}".replace("±0.", "±.")


def describe_play(options: Mapping[str, Any]) -> str:
    words = ["bids money" if options["action"] == "bid" else "shades"]
    if options["rounds_per_step"] > 1:
        words[0] += f" every {options['rounds_per_step']} rounds"
    words.append("agency's rotation" if options["rotation"] else "no rotation given")
    if options.get("messages"):
        words.append(f"{options['messages']} symbols")
    return ", ".join([*words, f"{options['budget']} budget"])


def describe_sight(options: Mapping[str, Any], apart: bool) -> str:
    """Unless it plays apart, one policy gets every member's row, whatever `observe` is."""
    if not apart:
        return "sees all members"
    if options["observe"] == "own":
        return "each member sees only itself"
    return "each member sees itself and the coalition's features"


def describe_options(options: Mapping[str, Any], apart: bool) -> str:
    return f"{describe_play(options)}, {describe_sight(options, apart)}"


def how_it_plays(policy: Mapping[str, Any]) -> str:
    options = policy.get("seat_options", policy["options"])
    return describe_options(options, policy.get("apart", False))


def what_each_was_given(policies: Mapping[str, Any]) -> list[str]:
    """Policies that play alike share a line. The settings that tuning found are details."""
    groups: dict[str, list[str]] = defaultdict(list)
    for describe in (how_it_plays, lambda policy: policy["label"]):
        for name, policy in policies.items():
            words = describe(policy)
            groups[words.partition(":")[0] if "tuned" in words else words].append(name)
    everyone = len(policies) > 2
    return [
        f"{'All' if everyone and len(names) == len(policies) else ', '.join(names)}: {words}."
        for words, names in groups.items()
        if words
    ]
