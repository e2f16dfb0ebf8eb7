"""Putting auctions in time order, and cutting them into episodes."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.column_names import DAY_NAMES, normalise
from copace.envs.data.replay.auctions import LABEL_SEPARATOR, Auctions
from copace.envs.data.times import SECONDS_A_DAY, NoDays, NotATime, TimeParser, calendar_number
from copace.envs.errors import InputError

Order = IntArray | slice  # A slice if the table is in order already, which saves a copy.


def cut_episodes(auctions: Auctions, notes: list[str]) -> tuple[Order, IntArray]:
    """Order the auctions by time, and cut them as the key `episodes` says.

    Returns:
        The auctions to play, in order; and the position in that order at which each episode starts,
        followed by the end of the last.
    """
    times, days = _times_and_days(auctions)
    is_ordered = not times or (len(times) == 1 and _is_sorted(times[0]))
    order: Order = slice(None) if is_ordered else np.lexsort(times[::-1])
    if times and days is None and auctions.keys.episodes == "day" and not auctions.episode_codes:
        days = _counted_days(times[0], auctions.layout.heading("time"), notes)
    del times
    if not isinstance(auctions.keys.episodes, str):
        return _cut_blocks(order, auctions.count, auctions.keys.episodes or auctions.count, notes)
    if auctions.episode_codes and not _days_recur(auctions, days, notes):
        codes = auctions.pop("episodes")[order]
        episodes = _rank_labels(auctions, codes, days is not None, notes)
    elif days is None:
        raise NoDays(
            'episodes: "day" needs a column of that name, or a `time` with dates or with seconds '
            "that span a day"
        )
    else:
        episodes = days[order]
    if not _is_sorted(episodes):
        if days is not None and auctions.episode_codes:
            notes.append("The episodes overlap in time, so the last are not wholly the latest.")
        regrouped = np.argsort(episodes, kind="stable")
        order = regrouped if isinstance(order, slice) else order[regrouped]
        episodes = episodes[regrouped]
    changes = np.flatnonzero(episodes[1:] != episodes[:-1]) + 1
    return order, np.concatenate([[0], changes, [auctions.count]])


def _cut_blocks(order: Order, count: int, size: int, notes: list[str]) -> tuple[Order, IntArray]:
    if size > count:
        raise InputError(f"episodes: {size:,} is more than the trace's {count:,} rows")
    end = count - count % size
    if end < count:
        notes.append(f"Rows left over after the last whole episode: {count - end:,}.")
    return slice(end) if isinstance(order, slice) else order[:end], np.arange(0, end + 1, size)


def _is_sorted(numbers: NDArray[Any]) -> bool:
    return bool((numbers[1:] >= numbers[:-1]).all())


def _times_and_days(auctions: Auctions) -> tuple[list[FloatArray], NDArray[np.int32] | None]:
    """Return each time column as numbers, and each auction's day if the first column tells it."""
    times = []
    days = None
    for number, parser in enumerate(auctions.time_parsers):
        seconds = auctions.pop("seconds", number)
        date_codes = auctions.pop("date", number)
        if parser.has_dates:
            day_numbers = parser.day_numbers().astype(np.int32)[date_codes]
            seconds += (day_numbers - day_numbers.min()) * float(SECONDS_A_DAY)
        if number == 0:
            days = day_numbers if parser.has_dates else _unix_days(seconds)
        times.append(seconds)
    return times, days


def _unix_days(times: FloatArray) -> NDArray[np.int32] | None:
    """Return the days of Unix times from 2001 to 2096, in seconds, ms, µs or ns, or else None."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e9 * per_second <= times.min() and times.max() < 4e9 * per_second:
            return (times // (SECONDS_A_DAY * per_second)).astype(np.int32)
    return None


def _counted_days(times: FloatArray, heading: str, notes: list[str]) -> NDArray[np.int32] | None:
    """Return the days of seconds that are counted from 0, or None if the times cannot be those."""
    if np.ptp(times) < SECONDS_A_DAY or times.max() >= 1e9 or times.min() < 0:
        return None
    notes.append(f"To cut days, the numbers in {heading!r} were taken as seconds since a midnight.")
    return (times // SECONDS_A_DAY).astype(np.int32)


def _days_recur(auctions: Auctions, days: NDArray[np.int32] | None, notes: list[str]) -> bool:
    """Return whether the episodes' labels are days of the month or week, as the dates show."""
    heading = auctions.layout.heading("episodes")
    if days is None or normalise(heading) not in DAY_NAMES:
        return False
    codes = auctions.array("episodes")
    first_days = np.full(len(auctions.episode_codes), days.max())
    np.minimum.at(first_days, codes, days)
    if (days - first_days[codes]).max() < 7:
        return False
    notes.append(f"The days in {heading!r} recur, so episodes are the days of `time`.")
    return True


def _rank_labels(
    auctions: Auctions, codes: NDArray[np.int32], is_dated: bool, notes: list[str]
) -> NDArray[np.int32]:
    """Return each auction's episode number, from the codes of their labels in time order.

    Episodes go by their first rows. Without dates, labels that are numbers or dates decide.
    """
    first_rows = np.full(len(auctions.episode_codes), len(codes), np.int32)
    np.minimum.at(first_rows, codes, np.arange(len(codes), dtype=np.int32))
    order = np.argsort(first_rows)
    if not is_dated:
        layout = auctions.layout
        headings = [layout.heading(role) for role in (*layout.roles("calendar"), "episodes")]
        times = _label_times(auctions, headings)
        by_label = np.lexsort(np.array([first_rows, *times[::-1]]))
        if (by_label != order).any():
            if len(times) > 1 and normalise(headings[0]) == "month" and np.ptp(times[0]) > 6:
                raise InputError(
                    f"episodes: the rows are not in the order of {headings[0]!r}, and may cross a "
                    "new year; add a column 'year', or name a `time` with dates"
                )
            notes.append(f"The episodes were put in the order of {', '.join(map(repr, headings))}.")
        order = by_label
    return np.argsort(order).astype(np.int32)[codes]


def _label_times(auctions: Auctions, headings: list[str]) -> list[Any]:
    """Return the numbers that order the labels, the most significant first. Names have none."""
    *larger, own = zip(
        *(label.split(LABEL_SEPARATOR) for label in auctions.episode_codes), strict=True
    )
    with suppress(ValueError):  # A day that is a whole date is parsed below.
        numbers = [list(map(calendar_number, part)) for part in (*larger, own)]
        # Higher days are counted from the log's start, and so pass a new year in order.
        if larger and (max(numbers[-1]) <= 31 or normalise(headings[0]) == "year"):
            return numbers
    parser = TimeParser(headings[-1], auctions.keys.dates)
    try:
        date_codes, seconds = parser.parse(pl.Series(own))
        return [parser.day_numbers()[date_codes] * SECONDS_A_DAY + seconds]
    except NotATime:
        return []
