"""Where the wanted columns are in a table, and how its header is found."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from copace.envs.data import ipinyou
from copace.envs.data.headings import list_headings
from copace.envs.errors import InputError

HEAD_ROWS = 100  # A header is looked for in this many rows, below any title.
Rows = Sequence[Sequence[str]]
# Positions by role. The columns of a kind that has several are "time", "time 1", "time 2", ...
Columns = dict[str, int]


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, int]
    headings: tuple[str, ...]  # of every column
    first_row: int  # index of the first row of data
    description: str = "table"
    has_header: bool = True
    quoted: bool = True  # whether a quote is punctuation, or just a character

    @property
    def width(self) -> int:
        return len(self.headings)

    def label(self, role: str) -> str:
        """What to call a role's column in a message."""
        return self.headings[self.columns[role]]

    def is_named(self, heading: str) -> bool:
        """Not so for the many columns of a raw log that nothing here has a name for."""
        return self.has_header or not re.fullmatch(r"column \d+", heading)

    def roles(self, *kinds: str) -> list[str]:
        return [role for role in self.columns if kind_of(role) in kinds]


def kind_of(role: str) -> str:
    return role.partition(" ")[0]


def as_columns(found: Mapping[str, Sequence[int]]) -> Columns:
    return {
        f"{kind} {count}" if count else kind: position
        for kind, positions in found.items()
        for count, position in enumerate(positions)
    }


class NoLayout(InputError):
    """These rows hold no such table. `closeness` ranks the complaints of several attempts."""

    def __init__(self, message: str, closeness: float = 0) -> None:
        super().__init__(message)
        self.closeness = closeness


# Each raises NoLayout if it cannot. A NoLayout from a Matcher counts the columns that it did find.
Matcher = Callable[[Sequence[str]], Columns]  # finds the wanted columns among these headings
Locator = Callable[[Rows], Layout]  # finds the layout of a table with these first rows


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
