"""The columns that a log needs, and the keys of a [trace] that would replay it."""

from collections.abc import Sequence
from typing import Any

from copace.envs.data.columns.headings import find_any, quote_list
from copace.envs.data.columns.known_layouts import USUAL_NAMES, recognise
from copace.envs.data.columns.matching import (
    CHECKED_KINDS,
    Columns,
    guess_columns,
    match_columns,
    mismatch,
)
from copace.envs.data.formats import LogFormat

_MAIN_KINDS = ("bidder", "bid", "price")


def match_log(
    headings: Sequence[str], log_format: LogFormat, needs_bid: bool, also: Sequence[str] = ()
) -> Columns:
    """Return a log's columns. It needs a bid or a price.

    A missing bidder or bid is accepted only where it cannot be an oversight: if the user says
    "none", if the log has prices alone, or if no column is left that could name the bidders.

    Args:
        headings: The log's header.
        log_format: The user's settings.
        needs_bid: False if values come from another column, so that prices are enough.
        also: Further kinds to look for by their usual names.
    """
    named: dict[str, Sequence[str]] = {}
    for kind in _MAIN_KINDS:
        name = getattr(log_format, f"{kind}_column")
        if name is not None:
            named[kind] = [] if name == "none" else [name]
    if log_format.auction_column:
        named["auction"] = log_format.auction_column
    # These are guessed only in a known data set. Other logs often have an ID for each row.
    known_kinds = ("auction",) if "bid" in named else ("auction", "value", "value_scale")
    known_columns = recognise(headings).columns
    guessed = [*_MAIN_KINDS, *(kind for kind in known_kinds if kind in known_columns), *also]
    columns = match_columns(headings, named, [*guessed, *CHECKED_KINDS], "--{}-column")

    bidder, bid, price = (columns[kind] for kind in _MAIN_KINDS)
    has_what_it_needs = {
        "bidder": bidder or "bidder" in named or (price and (not bid or _all_usual(headings))),
        "bid": bid or (price and (not bidder or "bid" in named or not needs_bid)),
    }
    for kind, is_met in has_what_it_needs.items():
        if not is_met:
            message = (
                f"found no {kind} column among {quote_list(headings)}; name it with --{kind}-column"
            )
            if price or bid:
                message += f", or say --{kind}-column none if there is none"
            raise mismatch(message, columns)
    if len({*bidder, *bid, *price}) < len(bidder + bid + price):
        raise mismatch("the bidder, bid and price columns must be different columns", columns)
    return columns


def _all_usual(headings: Sequence[str]) -> bool:
    """Return whether every heading is the usual name of some kind of column."""
    guesses = (fitting for kind in USUAL_NAMES for fitting in guess_columns(headings, kind))
    # A blank last heading comes from lines that end in a delimiter.
    num_columns = len(headings) - (headings[-1] == f"column {len(headings)}")
    return len(set().union(*guesses)) == num_columns


def guess_trace_keys(headings: Sequence[str], log_format: LogFormat) -> dict[str, Any]:
    """Return the keys of a [trace] that replays a log with these headings."""
    replay_kinds = ("time", "episodes", "outcome", "budget", "auction")
    columns = match_log(headings, log_format, needs_bid=False, also=replay_kinds)
    columns["outside"] = columns.pop("price")
    columns.setdefault("value", find_any(headings, "value")[:1] or columns["bid"])
    # A guessed auction column does no harm if it turns out to name each row, but needs bidders.
    if not (columns["bidder"] or columns["bid"] or log_format.auction_column):
        del columns["auction"]
    keys = {
        kind: [headings[index] for index in indices] if len(indices) > 1 else headings[indices[0]]
        for kind, indices in columns.items()
        if indices and kind not in CHECKED_KINDS
    }
    if "bid" in keys:
        keys.setdefault("bidder", "none")
    if "time" in keys:
        keys.setdefault("episodes", "day")
    return keys | dict(recognise(headings).trace_keys)
