"""Tables for an 80-column terminal."""

import io
import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from copace.experiments.output.safe_text import printable

DASH = "–"
WIDTH = 80


def text(words: object, style: str = "") -> Text:
    """Return text for the terminal, which is never read as markup or as a control sequence."""
    return Text(printable(str(words)), style=style)


def column_width(heading: str, cells: Iterable[object]) -> int:
    """Return the width that a column needs if no cell is to be folded."""
    lines = heading.split("\n") + [printable(str(cell)) for cell in cells]
    return max(map(cell_len, lines))


def table(
    title: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    text_columns: int = 1,
    last_text_columns: int = 0,
) -> Table:
    """Return a table. Its columns are two spaces apart, or one if only that makes it fit.

    Args:
        title: Shown above it, unless it is empty.
        headings: One for each column. A heading may have several lines.
        rows: Each has a cell for each column.
        text_columns: How many of the first columns hold text, which is set left and may fold.
        last_text_columns: The same, of the last columns. The others hold numbers.
    """
    rows = list(rows)
    widths = [
        column_width(heading, (row[index] for row in rows))
        for index, heading in enumerate(headings)
    ]
    is_tight = sum(widths) + 2 * (len(widths) - 1) > WIDTH and len(widths) > text_columns + 1
    grid = Table(
        title=text(title, "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 0 if is_tight else 1),
        pad_edge=False,
        show_edge=False,
        min_width=min(len(title), WIDTH),
    )
    for index, heading in enumerate(headings):
        is_text = index < text_columns or index >= len(headings) - last_text_columns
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
    """Return what `show` would print in 80 columns, with no colour."""
    buffer = io.StringIO()
    console = Console(
        file=buffer, width=WIDTH, force_jupyter=False, force_terminal=False, color_system=None
    )
    show(parts, console)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def show(parts: Iterable[RenderableType], console: Console) -> None:
    """Print tables and lines of text, with an empty line around each table."""
    previous = None
    for part in parts:
        if previous is not None and (isinstance(part, Table) or isinstance(previous, Table)):
            console.print()
        console.print(part)
        previous = part


def percent(share: float | None, half_width: float | None = None, digits: int = 1) -> str:
    """Format a share, with the half-width of its interval if it has one: "93.1±0.2%"."""
    if share is None:
        return DASH
    if half_width is None:
        return f"{100 * share:.{digits}f}%"
    return f"{100 * share:.{digits}f}±{100 * half_width:.{digits}f}%"


def percent_between(share: float | None, ends: Sequence[float] | None, digits: int = 1) -> str:
    """Format a share, with the two ends of its interval if it has one: "93.1% (92.0–94.4)"."""
    shown = percent(share, digits=digits)
    if ends is None:
        return shown
    low, high = ends
    return f"{shown} ({100 * low:.{digits}f}–{100 * high:.{digits}f})"


class Money:
    """Formats amounts to one number of decimals, which shows four digits of `scale`."""

    def __init__(self, scale: float) -> None:
        self.digits = min(max(3 - math.floor(math.log10(scale)), 0), 12) if scale > 0 else 4

    def __call__(
        self, amount: float | None, half_width: float | None = None, signed: bool = False
    ) -> str:
        """Format an amount, with the half-width of its interval if it has one: "+0.0690±.0012"."""
        if amount is None:
            return DASH
        sign = "+" if signed else ""
        shown = f"{amount:{sign}.{self.digits}f}"
        if half_width is None:
            return shown
        return f"{shown}±{half_width:.{self.digits}f}".replace("±0.", "±.")
