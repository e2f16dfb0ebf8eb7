"""Where the wanted columns are in a table, and how a header is recognised."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from copace.envs.errors import InputError

HEAD_ROWS = 100  # A header is looked for in this many rows, below any title.
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Layout:
    description: str
    columns: Mapping[str, int]  # position by role
    labels: Mapping[str, str]  # what to call each role's column in a message
    width: int
    first_row: int  # index of the first row of data
    quoted: bool = True


class NoLayout(InputError):
    """These rows hold no such table. `closeness` ranks the complaints of several attempts."""

    def __init__(self, message: str, closeness: float = 0) -> None:
        super().__init__(message)
        self.closeness = closeness


# Given a table's first rows, returns its layout or raises NoLayout.
Locator = Callable[[Rows], Layout]


def normalise(heading: str) -> str:
    """'Bid Price', 'bid_price' and ' BIDPRICE' are one name."""
    return re.sub(r"[\W_]+", "", heading).casefold()


def headed_layout(rows: Rows, index: int, columns: Mapping[str, int]) -> Layout:
    header = rows[index]
    labels = {role: header[position].strip() for role, position in columns.items()}
    return Layout("table", columns, labels, len(header), index + 1)


def list_headings(header: Sequence[str]) -> str:
    shown = [repr(heading.strip()[:30]) for heading in header if heading.strip()]
    return ", ".join(shown[:30]) + (", ..." if len(shown) > 30 else "")
