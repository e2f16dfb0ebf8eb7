"""Which of a table's bidders form the coalition, and what is odd about their names."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping

from copace.envs import limits
from copace.envs.data.columns.headings import normalise, quote_list
from copace.envs.data.formats import TableFormat
from copace.envs.data.parsing.rows import clean_name
from copace.envs.errors import InputError
from copace.envs.schema import suggest

_TOTALS_NAMES = ("total", "totals", "grandtotal", "sum")


def requested_members(table_format: TableFormat) -> list[str]:
    """Return the bidders whom the user named as the coalition, or [] if none were named."""
    names = (clean_name(name, table_format.merge_case) for name in table_format.bidders or ())
    return list(dict.fromkeys(names))


def choose_members(
    row_counts: Mapping[str, int], table_format: TableFormat, largest: int | None = None
) -> list[str]:
    """Return the coalition: the requested bidders, or else all of them in order of name.

    Args:
        row_counts: Each bidder's number of rows.
        table_format: The user's settings.
        largest: Keep only this many, with the most rows first.
    """
    members = requested_members(table_format)
    for name in members:
        check_bidder(name, row_counts)
    members = members or sorted(row_counts)
    return sorted(members, key=lambda name: -row_counts[name])[:largest] if largest else members


def check_bidder(name: str, bidders: Collection[str]) -> None:
    """Raise InputError, with a suggestion, if `name` is not among the bidders."""
    if name not in bidders:
        advice = suggest(name, list(bidders)[:50]) if bidders else "it names none"
        raise InputError(f"the table has no bidder {name!r}; {advice}")


def check_coalition_size(num_members: int) -> None:
    """Raise InputError if a coalition cannot hold this many members."""
    if num_members > limits.MEMBERS:
        raise InputError(
            f"there are {num_members:,} bidders, and a coalition holds at most {limits.MEMBERS:,}; "
            "take the N with the most rows with --largest N, or name some with --bidders"
        )


def bidder_notes(
    bidders: Collection[str], members: Collection[str], nameless_rows: int
) -> Iterator[str]:
    """Yield notes on suspect names, on rows with no bidder, and on bidders who were left out."""
    spellings: dict[str, list[str]] = {}
    for name in sorted(bidders):
        spellings.setdefault(normalise(unicodedata.normalize("NFKC", name)), []).append(name)
        if normalise(name) in _TOTALS_NAMES:
            yield f"There is a bidder {name!r}. If that is a row of totals, remove it."
    if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
        yield (
            f"The bidders {quote_list(alike)} count separately, though their names look alike. "
            "--merge-case merges those that differ only in letter case."
        )
    if nameless_rows:
        yield f"Rows with no bidder, which belong to no member: {nameless_rows:,}."
    if len(members) < len(bidders):
        yield f"The coalition is {len(members):,} of the {len(bidders):,} bidders."
