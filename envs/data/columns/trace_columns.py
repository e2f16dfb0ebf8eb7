"""The columns that a [trace] needs."""

from collections.abc import Sequence

from copace.envs.data.columns.headings import find_named, quote_list
from copace.envs.data.columns.known_layouts import PLAIN_TABLE, recognise
from copace.envs.data.columns.log_columns import guess_trace_keys
from copace.envs.data.columns.matching import CHECKED_KINDS, Columns, match_columns, mismatch
from copace.envs.data.formats import LogFormat, TraceFormat

# The keys of [trace] that can name columns. Each is also the kind of those columns.
_COLUMN_KEYS = (
    "value", "value_scale", "outside", "outcome", "budget",
    "bidder", "auction", "bid", "time", "episodes",
)  # fmt: skip


def complete_keys(keys: TraceFormat, headings: Sequence[str]) -> TraceFormat:
    """Return `keys` with those of a known data set filled in, and those set to "none" removed."""
    settings = keys.model_dump(exclude_unset=True, exclude_none=True)
    if keys.value is None and recognise(headings) is not PLAIN_TABLE:
        settings = guess_trace_keys(headings, LogFormat(bidder_column=keys.bidder)) | settings
    return TraceFormat(
        **{key: value for key, value in settings.items() if value not in ("none", ["none"])}
    )


def match_trace(headings: Sequence[str], keys: TraceFormat) -> Columns:
    """Return a trace's columns: values, and prices or else the bids of each auction."""
    has_one_bidder = keys.bidder == "none"
    keys = complete_keys(keys, headings)
    named: dict[str, Sequence[str]] = {}
    for kind in _COLUMN_KEYS:
        names = getattr(keys, kind)  # `value_scale` and `episodes` may be numbers.
        if isinstance(names, str | tuple):
            named[kind] = [names] if isinstance(names, str) else names
    if keys.episodes == "day" and keys.time and not find_named(headings, "day"):
        del named["episodes"]  # It means the days of the time column.
    guessed = ["value", "outside"]
    if keys.value or keys.bidder:  # It may be a raw log.
        guessed += CHECKED_KINDS
    columns = match_columns(headings, named, guessed, "{}")

    num_values = len(columns["value"])
    if not num_values or not (columns["outside"] or (keys.bid and keys.auction)):
        raise mismatch(
            "a trace needs the columns value_0, value_1, ... (no gaps) and outside, once each, or "
            f"keys `value` and `outside` that name others; the table has {quote_list(headings)}",
            columns,
        )
    is_long = "bidder" in columns or (has_one_bidder and "bid" in columns)
    if is_long and num_values > 1:
        raise mismatch("value: is one column where there is a `bidder` column", columns)
    for kind in ("auction", "bid"):
        if kind in columns and not is_long:
            raise mismatch(
                f"{kind}: needs `bidder`, the column that says whose row it is. If all the bids "
                'are one bidder\'s, set bidder = "none" and name their column with `bid`',
                columns,
            )
    for kind in ("outcome", "budget"):
        if len(columns.get(kind, ())) not in (0, 1, num_values):
            raise mismatch(f"{kind}: is one column, or one for each column of values", columns)
    return columns
