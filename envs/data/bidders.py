"""Which of a table's bidders form the coalition, and what is odd about their names."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from copace.envs import limits
from copace.envs.data.column_names import normalise, quote_list
from copace.envs.data.formats import TableFormat
from copace.envs.data.rows import clean_name
from copace.envs.errors import InputError
from copace.envs.schema import suggest

_TOTALS_NAMES = ("total", "totals", "grandtotal", "sum")
_EMPTY_MEANINGS = {
    "bidder": "belong to no member",
    "bid": "count as not bidding",
    "price": "count as lost bids",
}


class Bidders:
    """Counts each bidder's rows while tables are read, and then chooses the coalition.

    Attributes:
        requested: The bidders whom the user named as the coalition. Empty if none were named.
        is_member: An expression that selects the rows of those who may be members.
        row_counts: Each bidder's number of rows.
        empty_cells: The number of empty cells, by role.
    """

    def __init__(self, table_format: TableFormat) -> None:
        names = (clean_name(name, table_format.merge_case) for name in table_format.bidders or ())
        self.requested = list(dict.fromkeys(names))
        self.is_member = pl.col("bidder").is_not_null()
        if self.requested:
            self.is_member &= pl.col("bidder").is_in(self.requested)
        self.row_counts: Counter[str] = Counter()
        self.empty_cells: Counter[str] = Counter()

    def count(self, batch: pl.DataFrame) -> None:
        self.empty_cells.update(batch.null_count().row(0, named=True))
        if "bidder" in batch:
            self.row_counts.update(dict(batch["bidder"].drop_nulls().value_counts().rows()))

    def members(self, largest: int | None = None) -> list[str]:
        """Return the requested bidders, or else all by name; or the `largest` of those by rows."""
        for name in self.requested:
            check_bidder(name, self.row_counts)
        members = self.requested or sorted(self.row_counts)
        if largest:
            return sorted(members, key=lambda name: -self.row_counts[name])[:largest]
        return members

    def notes(self, members: Collection[str]) -> Iterator[str]:
        """Yield notes on suspect names, on rows with an empty cell, and on bidders left out."""
        spellings: dict[str, list[str]] = {}
        for name in sorted(self.row_counts):
            spellings.setdefault(normalise(unicodedata.normalize("NFKC", name)), []).append(name)
            if normalise(name) in _TOTALS_NAMES:
                yield f"There is a bidder {name!r}. If that is a row of totals, remove it."
        if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
            yield (
                f"The bidders {quote_list(alike)} count separately, though their names look alike. "
                "--merge-case merges those that differ only in letter case."
            )
        for role, meaning in _EMPTY_MEANINGS.items():
            if self.empty_cells[role]:
                yield f"Rows with no {role}, which {meaning}: {self.empty_cells[role]:,}."
        if len(members) < len(self.row_counts):
            yield f"The coalition is {len(members):,} of the {len(self.row_counts):,} bidders."


def check_bidder(name: str, bidders: Collection[str]) -> None:
    """Raise InputError, with a suggestion, if `name` is not among the bidders."""
    if name not in bidders:
        advice = suggest(name, sorted(bidders)[:50]) if bidders else "it names none"
        raise InputError(f"the table has no bidder {name!r}; {advice}")


def check_coalition_size(num_members: int) -> None:
    """Raise InputError if a coalition cannot hold this many members."""
    if num_members > limits.MEMBERS:
        raise InputError(
            f"there are {num_members:,} bidders, and a coalition holds at most {limits.MEMBERS:,}; "
            "take the N with the most rows with --largest N, or name some with --bidders"
        )
