"""Finding a table's header among its first rows, or supplying the one that it lacks."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from copace.envs.data.columns import ipinyou
from copace.envs.data.columns.headings import quote_list
from copace.envs.data.columns.matching import Columns
from copace.envs.data.io.layouts import Layout, NoLayout, Row

Matcher = Callable[[Sequence[str]], Columns]  # Raises NoLayout if the headings do not fit.
_RIGHT_WIDTH = 100  # Added to the closeness of a supplied header that has the rows' width.


def find_layout(rows: Sequence[Row], match: Matcher, header: Sequence[str] | None) -> Layout:
    """Return the layout of a table.

    Args:
        rows: The table's first rows.
        match: Finds the wanted columns among some headings.
        header: The user's names for the columns. Without it, the header is the first row that
            `match` accepts, or else that of a known headerless log.

    Raises:
        NoLayout: If no header fits.
    """
    filled = [row for row in rows if any(map(str.strip, row))]
    if header:
        # A row may end in a delimiter.
        widths = Counter(
            len(row) - (not row[-1].strip() and len(row) > len(header)) for row in filled
        )
        width = max(widths, key=lambda width: (widths[width], width), default=0)
        if width != len(header):
            message = f"the header given names {len(header)} columns, but the rows have {width}"
            raise NoLayout(message, width / (width + 1))
        return _supply_header(rows, match, header, "table", quoted=True)
    failures = []
    for index, row in enumerate([] if ipinyou.recognise(filled[:1]) else rows):
        headings = _name_blanks(row)
        try:
            return Layout(_by_role(match(headings)), headings, first_row=index + 1)
        except NoLayout as failure:
            # The likeliest header is the first row with the most matches, then the most cells.
            num_cells = sum(map(bool, row))
            failure.closeness += num_cells / (num_cells + 1)
            failures.append(failure)
    if known := ipinyou.recognise(filled):
        description, header = known
        return _supply_header(rows, match, header, description, quoted=False)
    best = max(
        failures, key=lambda failure: failure.closeness, default=NoLayout("the file is empty")
    )
    widest = max(filled, key=len, default=[])
    if best.closeness < 1 and _has_number(widest):
        raise NoLayout(
            f"has no header: it starts with {quote_list(widest)}. Name its {len(widest)} "
            "columns with --header (in a scenario file, header = [...])",
            best.closeness,
        )
    raise best


def _supply_header(
    rows: Sequence[Row], match: Matcher, header: Sequence[str], description: str, quoted: bool
) -> Layout:
    headings = _name_blanks(header)
    try:
        columns = _by_role(match(headings))
    except NoLayout as failure:
        raise NoLayout(str(failure), failure.closeness + _RIGHT_WIDTH) from None
    # Above the data there may be a title, or a header that this one replaces.
    first_row = next((index for index, row in enumerate(rows) if _has_number(row)), 0)
    return Layout(columns, headings, first_row, description, has_header=False, quoted=quoted)


def _by_role(columns: Columns) -> dict[str, int]:
    return {
        f"{kind} {number}" if number else kind: index
        for kind, indices in columns.items()
        for number, index in enumerate(indices)
    }


def _name_blanks(header: Sequence[str]) -> tuple[str, ...]:
    return tuple(text.strip() or f"column {number}" for number, text in enumerate(header, 1))


def _has_number(row: Row) -> bool:
    return any(re.fullmatch(r"\W*\d[\d\W]*([eE][+-]?\d+)?", cell) for cell in row)
