"""A table of any format: where its wanted columns are, and their cells as batches of text.

A column's *kind* says what it holds: "bid", "price", "time", ... Its *role* is its name in a batch
of rows. That is its kind, numbered if there are several of one kind: "time", "time 1", "time 2".
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from copace.envs.errors import InputError

MONEY_KINDS = ("bid", "price", "value", "outside", "budget")
NUMBER_KINDS = (*MONEY_KINDS, "value_scale", "outcome", "index", "chance")
HEAD_ROWS = 100  # A header is looked for in this many rows, as a title may come first.
_BATCH_ROWS = 50_000
Row = Sequence[str]
NumberedRow = tuple[int, Row]  # With the number of its line.


@dataclass(frozen=True)
class Layout:
    """What was found out about a table from its first rows.

    Attributes:
        columns: The position of each wanted column, by role.
        headings: The heading of every column, wanted or not.
        first_row: The index of the first row of data.
        description: The name of a known headerless format, if it is one.
        has_header: Whether the headings come from the table itself.
        quoted: Whether a quotation mark encloses a field. If not, it is an ordinary character.
        min_fields: A row with fewer fields is bad. In others, missing last fields are empty.
        is_open_ended: Whether rows go on after the named columns. If not, a longer row is bad.
        constants: The values of the last headings, which come from folders' names and not the rows.
    """

    columns: Mapping[str, int]
    headings: tuple[str, ...]
    first_row: int
    description: str = ""
    has_header: bool = True
    quoted: bool = True
    min_fields: int = 0
    is_open_ended: bool = False
    constants: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """The number of named fields in a row."""
        return len(self.headings) - len(self.constants)

    def heading(self, role: str) -> str:
        return self.headings[self.columns[role]]

    def is_named(self, heading: str) -> bool:
        """Return False for a placeholder, such as "column 7", in a table that has no header."""
        return self.has_header or not re.fullmatch(r"column \d+", heading)

    def roles(self, *kinds: str) -> list[str]:
        return [role for role in self.columns if kind_of(role) in kinds]


def kind_of(role: str) -> str:
    """Return a role's kind: "time" for "time 1"."""
    return role.partition(" ")[0]


class NoLayout(InputError):
    """The rows do not hold the wanted columns.

    Attributes:
        closeness: How near the attempt came.
    """

    def __init__(self, message: str, closeness: float = 0) -> None:
        super().__init__(message)
        self.closeness = closeness


def closest(failures: Iterable[NoLayout]) -> NoLayout:
    """Return the failure to report: the first of those that came nearest."""
    return max(failures, key=lambda failure: failure.closeness)


# Returns the layout of a table that starts with these rows, or raises NoLayout. It also takes the
# keyword `partition`: further columns that are constant in this table, by heading.
LayoutFinder = Callable[..., Layout]


@dataclass(frozen=True)
class Table:
    """One file, worksheet or frame, ready to be read once.

    Attributes:
        name: What messages call it.
        layout: Where its wanted columns are.
        batches: Frames with the columns `line` (the row's number), one of strings for each role,
            and `misshapen` (whether the row has the wrong number of fields). If a frame's columns
            of `NUMBER_KINDS` all hold numbers, they come as floats instead.
        delimiter: Set only for delimited text, whose cells need `delimited.decode_cells`.
        num_rows: The number of rows, if that is known before they are read, or else 0.
    """

    name: str
    layout: Layout
    batches: Iterator[pl.DataFrame]
    delimiter: str | None = None
    num_rows: int = 0

    def location(self, line: int, role: str | None = None) -> str:
        """Return a row's or a cell's location, for a message: "bids.csv, line 3, column 'bid'"."""
        row = f"{self.name}, {'line' if self.delimiter else 'row'} {line}"
        return f"{row}, column {self.layout.heading(role)!r}" if role else row


def batch_rows(rows: Iterable[NumberedRow], layout: Layout) -> Iterator[pl.DataFrame]:
    """Yield the wanted cells of rows, in the form of `Table.batches`. Blank rows are left out."""
    schema = {"line": pl.Int64, **dict.fromkeys(layout.columns, pl.String), "misshapen": pl.Boolean}
    positions = list(layout.columns.values())
    records = (
        (
            line_number,
            *(row[index] if index < len(row) else None for index in positions),
            len(row) < layout.min_fields
            or (not layout.is_open_ended and any(map(str.strip, row[layout.width :]))),
        )
        for line_number, row in rows
        if "".join(row).strip(" \t\x1a\xa0")
    )
    while batch := list(itertools.islice(records, _BATCH_ROWS)):
        yield pl.DataFrame(batch, schema=schema, orient="row")
