"""The columns that a log needs, and the keys of a [trace] that would replay it."""

from collections.abc import Sequence
from typing import Any

from copace.envs.data.columns.headings import find_any, quote_list
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.columns.matching import CHECKED_KINDS, Columns, match_columns, mismatch
from copace.envs.data.formats import LogFormat

_MAIN_KINDS = ("bidder", "bid", "price")


def match_log(headings: Sequence[str], log_format: LogFormat, also: Sequence[str] = ()) -> Columns:
    """Return a log's columns: a bidder, a bid and perhaps a price, or else a price alone.

    Args:
        headings: The log's header.
        log_format: The user's settings.
        also: Further kinds to look for by their usual names.
    """
    named: dict[str, Sequence[str]] = {}
    for kind in _MAIN_KINDS:
        name = getattr(log_format, f"{kind}_column")
        if name is not None:
            named[kind] = [] if name == "none" and kind == "price" else [name]
    if log_format.auction_column:
        named["auction"] = log_format.auction_column
    # These are guessed only in a known data set. Other logs often have an ID for each row.
    known_kinds = ("auction",) if "bid" in named else ("auction", "value", "value_scale")
    known_columns = recognise(headings).columns
    guessed = [*_MAIN_KINDS, *(kind for kind in known_kinds if kind in known_columns), *also]
    columns = match_columns(headings, named, [*guessed, *CHECKED_KINDS], "--{}-column")

    has_only_prices = columns["price"] and not columns["bidder"] and not columns["bid"]
    for kind in ("bidder", "bid"):
        if not columns[kind] and not has_only_prices:
            problem = f"found no {kind} column among {quote_list(headings)}"
            raise mismatch(f"{problem}; name it with --{kind}-column", columns)
    main_columns = [index for kind in _MAIN_KINDS for index in columns[kind]]
    if len(set(main_columns)) < len(main_columns):
        raise mismatch("the bidder, bid and price columns must be different columns", columns)
    return columns


def guess_trace_keys(headings: Sequence[str], log_format: LogFormat) -> dict[str, Any]:
    """Return the keys of a [trace] that replays a log with these headings."""
    columns = match_log(headings, log_format, ("time", "episodes", "outcome", "budget", "auction"))
    columns["outside"] = columns.pop("price")
    columns.setdefault("value", find_any(headings, "value")[:1] or columns["bid"])
    # A guessed auction column does no harm if it turns out to name each row, but needs bidders.
    if not columns["bidder"] and not log_format.auction_column:
        del columns["auction"]
    keys = {
        kind: [headings[index] for index in indices] if len(indices) > 1 else headings[indices[0]]
        for kind, indices in columns.items()
        if indices and kind not in CHECKED_KINDS
    }
    if "time" in keys:
        keys.setdefault("episodes", "day")
    return keys | dict(recognise(headings).trace_keys)
