"""Which column is which, in a log or a trace: by the user's names, or else by the usual ones."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from copace.envs.data.column_names import (
    DAY_NAMES,
    PLAIN_TABLE,
    USUAL_NAMES,
    find_any,
    find_named,
    find_numbered,
    normalise,
    quote_list,
    recognise,
    unique_name,
)
from copace.envs.data.formats import LogFormat, TraceFormat
from copace.envs.data.io.tables import NoLayout

Columns = dict[str, list[int]]  # Positions by kind. A kind that the table lacks has [].
CHECKED_KINDS = ("logtype", "currency")  # These are read only to catch a mistake.
# If several columns have a usual name of one of these kinds, the user must choose. For any other
# kind, the first column is taken.
_CRITICAL_KINDS = ("bidder", "bid", "price", "outside")
# These kinds may be guessed to be a column that the user named for another, as when the time is
# part of an auction's key.
_SHARING_KINDS = ("value", "outside", "time", "episodes")
_MAIN_KINDS = ("bidder", "bid", "price")
# The keys of [trace] that can name columns. Each is also the kind of those columns.
_COLUMN_KEYS = (
    "value", "value_scale", "outside", "outcome", "budget",
    "bidder", "auction", "bid", "time", "episodes",
)  # fmt: skip


def match_columns(
    headings: Sequence[str], named: Mapping[str, Sequence[str]], guessed: Iterable[str], option: str
) -> Columns:
    """Return the positions of the wanted columns.

    Args:
        headings: The table's header.
        named: The column names that the user gave, by kind. An empty list leaves that kind out.
        guessed: The kinds to look for by their usual names, unless they are in `named`.
        option: How the user names a column of kind {}, for messages: "--{}-column" or "{}".

    Raises:
        NoLayout: If a named column is not there, or a name fits several columns.
    """
    # For each kind, a list for each wanted column, of the positions that fit it.
    candidates = {kind: [find_named(headings, name) for name in named[kind]] for kind in named}
    taken = {index for wanted in candidates.values() for fitting in wanted for index in fitting}
    candidates = {
        kind: guess_columns(headings, kind, () if kind in _SHARING_KINDS else taken)
        for kind in guessed
    } | candidates
    columns = {
        kind: [index for fitting in wanted for index in fitting]
        for kind, wanted in candidates.items()
    }
    for kind, wanted in candidates.items():
        for number, fitting in enumerate(wanted):
            if not fitting:
                problem = f"{option.format(kind)}: there is no column {named[kind][number]!r}"
                raise _mismatch(f"{problem}; the table has {quote_list(headings)}", columns)
            if len(fitting) > 1 and kind != "auction":
                rivals = [headings[index] for index in fitting]
                names = [unique_name(headings, index) for index in fitting]
                advice = option.format(kind)
                if names != rivals:
                    advice += " " + " or ".join(f'"{name}"' for name in names)
                problem = f"{quote_list(rivals)} could each be the {kind} column"
                raise _mismatch(f"{problem}; pick one with {advice}", columns)
    return columns


def guess_columns(
    headings: Sequence[str], kind: str, taken: Collection[int] = ()
) -> list[list[int]]:
    """Return, for each column of this kind, the positions that fit it by their names alone."""
    known_names = recognise(headings).columns.get(kind)
    if known_names is not None:
        return [find_any(headings, name)[:1] for name in known_names]
    for names in USUAL_NAMES.get(kind, ()):
        if isinstance(names, str):
            if series := find_numbered(headings, names):
                return [[index] for index in series]
        elif fitting := [index for index in find_any(headings, *names) if index not in taken]:
            return [fitting if kind in _CRITICAL_KINDS else fitting[:1]]
    return []


def _mismatch(message: str, columns: Columns) -> NoLayout:
    """Return the error for a header that does not fit, ranked by how many columns did match."""
    matched = [indices for kind, indices in columns.items() if kind not in CHECKED_KINDS]
    return NoLayout(message, closeness=sum(map(len, matched)))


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
            raise _mismatch(message, columns)
    if len({*bidder, *bid, *price}) < len(bidder + bid + price):
        raise _mismatch("the bidder, bid and price columns must be different columns", columns)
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
    keys: dict[str, Any] = {}
    for kind, indices in columns.items():
        if indices and kind not in CHECKED_KINDS:
            names = [unique_name(headings, index) for index in indices]
            keys[kind] = names if len(names) > 1 else names[0]
    if "bid" in keys:
        keys.setdefault("bidder", "none")
    if "time" in keys:
        keys.setdefault("episodes", "day")
    return keys | dict(recognise(headings).trace_keys)


def complete_keys(keys: TraceFormat, headings: Sequence[str]) -> TraceFormat:
    """Return `keys` with those of a known data set filled in, and those set to "none" removed."""
    settings = keys.model_dump(exclude_unset=True, exclude_none=True)
    if keys.value is None and recognise(headings) is not PLAIN_TABLE:
        settings = guess_trace_keys(headings, LogFormat(bidder_column=keys.bidder)) | settings
    return TraceFormat(
        **{key: value for key, value in settings.items() if value not in ("none", ["none"])}
    )


def _larger_periods(headings: Sequence[str], episodes: str) -> list[int]:
    """Return the columns without which the column `episodes` may be only a part of a date."""
    year, month, week = (find_any(headings, name)[:1] for name in ("year", "month", "week"))
    if normalise(episodes) in DAY_NAMES:
        return year + (month or week)
    return year if normalise(episodes) in ("quarter", "month", "week") else []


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

    if columns.get("episodes"):
        columns["calendar"] = _larger_periods(headings, headings[columns["episodes"][0]])
    num_values = len(columns["value"])
    if not num_values or not (columns["outside"] or (keys.bid and keys.auction)):
        raise _mismatch(
            "a trace needs the columns value_0, value_1, ... (no gaps) and outside, once each, or "
            f"keys `value` and `outside` that name others; the table has {quote_list(headings)}",
            columns,
        )
    is_long = "bidder" in columns or (has_one_bidder and "bid" in columns)
    if is_long and num_values > 1:
        raise _mismatch("value: is one column where there is a `bidder` column", columns)
    for kind in ("auction", "bid"):
        if kind in columns and not is_long:
            raise _mismatch(
                f"{kind}: needs `bidder`, the column that says whose row it is. If all the bids "
                'are one bidder\'s, set bidder = "none" and name their column with `bid`',
                columns,
            )
    for kind in ("outcome", "budget"):
        if len(columns.get(kind, ())) not in (0, 1, num_values):
            raise _mismatch(f"{kind}: is one column, or one for each column of values", columns)
    return columns
