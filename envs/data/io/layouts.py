"""Where the wanted columns are in a table.

A column's *kind* says what it holds: "bid", "price", "time", ... Its *role* is its name in a batch
of rows. That is its kind, numbered if there are several of one kind: "time", "time 1", "time 2".
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from copace.envs.errors import InputError

HEAD_ROWS = 100  # A header is looked for in this many rows, as a title may come first.
Row = Sequence[str]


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
        """Return the heading of the column that has this role."""
        return self.headings[self.columns[role]]

    def is_named(self, heading: str) -> bool:
        """Return False for a placeholder, such as "column 7", in a table that has no header."""
        return self.has_header or not re.fullmatch(r"column \d+", heading)

    def roles(self, *kinds: str) -> list[str]:
        """Return the roles of the columns of these kinds."""
        return [role for role in self.columns if kind_of(role) in kinds]


def kind_of(role: str) -> str:
    """Return a role's kind: "time" for "time 1"."""
    return role.partition(" ")[0]


class NoLayout(InputError):
    """The rows do not hold the wanted columns.

    Attributes:
        closeness: How near the attempt came. Of several failed attempts, the closest is reported.
    """

    def __init__(self, message: str, closeness: float = 0) -> None:
        super().__init__(message)
        self.closeness = closeness


# Returns the layout of a table that starts with these rows, or raises NoLayout. It also takes the
# keyword `partition`: further columns that are constant in this table, by heading.
LayoutFinder = Callable[..., Layout]
