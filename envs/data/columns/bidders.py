"""Which of a table's bidders form the coalition, and what is odd about their names."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping

from copace.envs import limits
from copace.envs.data.columns.headings import list_headings, normalise
from copace.envs.data.formats import TableFormat
from copace.envs.data.parsing.rows import tidy_name
from copace.envs.errors import InputError
from copace.envs.schema import suggest

_TOTALS = ("total", "totals", "grandtotal", "sum")


def named(table_format: TableFormat) -> list[str]:
    names = (tidy_name(name, table_format.merge_case) for name in table_format.bidders or ())
    return list(dict.fromkeys(names))


def choose(rows: Mapping[str, int], form: TableFormat, largest: int | None = None) -> list[str]:
    """`rows` counts each bidder's."""
    for name in named(form):
        require(name, rows)
    chosen = named(form) or sorted(rows)
    return sorted(chosen, key=lambda name: -rows[name])[:largest] if largest else chosen


def require(name: str, bidders: Collection[str]) -> None:
    if name not in bidders:
        advice = suggest(name, list(bidders)[:50]) if bidders else "it names none"
        raise InputError(f"the table has no bidder {name!r}; {advice}")


def check_size(members: int) -> None:
    if members > limits.MEMBERS:
        raise InputError(
            f"there are {members:,} bidders, and a coalition holds at most {limits.MEMBERS:,}; "
            "take the N with the most rows with --largest N, or name some with --bidders"
        )


def doubts(bidders: Collection[str], members: Collection[str], nameless: int) -> Iterator[str]:
    spellings: dict[str, list[str]] = {}
    for name in sorted(bidders):
        spellings.setdefault(normalise(unicodedata.normalize("NFKC", name)), []).append(name)
        if normalise(name) in _TOTALS:
            yield f"There is a bidder {name!r}. If that is a row of totals, remove it."
    if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
        yield (
            f"The bidders {list_headings(alike)} count apart, though their names look alike. "
            "--merge-case merges those that differ only in letter case."
        )
    if nameless:
        yield f"Rows with no bidder, which belong to no member: {nameless:,}."
    if len(members) < len(bidders):
        yield f"The coalition is {len(members):,} of the {len(bidders):,} bidders."
