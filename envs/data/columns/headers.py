"""Finding a table's header among its first rows."""

import re
from collections import Counter
from collections.abc import Sequence

from copace.envs.data.columns import ipinyou
from copace.envs.data.columns.headings import list_headings
from copace.envs.data.io.layouts import Layout, Matcher, NoLayout, Rows


def locate(rows: Rows, match: Matcher, header: Sequence[str] | None) -> Layout:
    """The header is the one given, or a row that fits, or that of a known headerless log."""
    filled = [row for row in rows if any(map(str.strip, row))]
    if header:
        widths = Counter(
            len(row) - (not row[-1].strip() and len(row) > len(header)) for row in filled
        )
        if (width := max(widths, key=lambda one: (widths[one], one), default=0)) != len(header):
            message = f"the header given names {len(header)} columns, but the rows have {width}"
            raise NoLayout(message, width / (width + 1))
        return _headerless(rows, match, header, "table", quoted=True)
    complaints = []
    for index, row in enumerate([] if ipinyou.recognise(filled[:1]) else rows):
        try:
            return Layout(match(_named(row)), _named(row), index + 1)
        except NoLayout as complaint:
            # The likeliest header is the first row with the most names, and then the most cells.
            cells = sum(map(bool, row))
            complaint.closeness += cells / (cells + 1)
            complaints.append(complaint)
    if known := ipinyou.recognise(filled):
        return _headerless(rows, match, known[1], known[0], quoted=False)
    best = max(complaints, key=lambda one: one.closeness, default=NoLayout("the file is empty"))
    widest = max(filled, key=len, default=[])
    if best.closeness < 1 and _has_number(widest):
        raise NoLayout(
            f"has no header: it starts with {list_headings(widest)}. Name its {len(widest)} "
            "columns with --header (in a scenario file, header = [...])",
            best.closeness,
        )
    raise best


def _headerless(
    rows: Rows, match: Matcher, header: Sequence[str], description: str, quoted: bool
) -> Layout:
    try:
        columns = match(_named(header))
    except NoLayout as complaint:
        raise NoLayout(str(complaint), complaint.closeness + 100) from None
    # Above the data there may be a title, or a header that the given one replaces.
    first = next((index for index, row in enumerate(rows) if _has_number(row)), 0)
    return Layout(columns, _named(header), first, description, has_header=False, quoted=quoted)


def _named(header: Sequence[str]) -> tuple[str, ...]:
    return tuple(heading.strip() or f"column {at}" for at, heading in enumerate(header, 1))


def _has_number(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"\W*\d[\d\W]*([eE][+-]?\d+)?", cell) for cell in row)
