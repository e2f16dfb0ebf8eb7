"""Where the wanted columns are in a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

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
