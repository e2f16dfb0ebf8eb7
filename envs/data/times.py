"""Times as numbers, dates and clock times, however they are spelled."""

import re
from datetime import date
from typing import get_args

import numpy as np
import polars as pl

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.amounts import parse_number
from copace.envs.data.formats import DateOrder
from copace.envs.errors import InputError

SECONDS_A_DAY = 86_400
_CLOCK = (
    r"(?i)(?<hour>\d\d?):(?<minute>[0-5]\d)(?::(?<second>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?<am_pm>[ap]\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"(?:(?<zone_hours>[+-]\d\d):?(?<zone_minutes>\d\d)?)?"
)
_YEAR = r"((?:19|20)\d\d)"
_MONTH = r"(0[1-9]|1[0-2])"
_DAY = r"([0-2]\d|3[01])"
# Dates that are written as digits alone, each with its rewriting in a punctuated form.
_COMPACT_DATES = {
    rf"^{_YEAR}{_MONTH}{_DAY}[T_ ]?(\d\d)(\d\d)(\d\d)\.?(\d*)Z?$": "$1-$2-$3 $4:$5:$6.${7}0",
    rf"^{_YEAR}{_MONTH}{_DAY}[T_ ]?(\d\d)(\d\d)$": "$1-$2-$3 $4:$5",
    rf"^{_YEAR}{_MONTH}{_DAY}[T_ ]?([01]\d|2[0-3])$": "$1-$2-$3 $4:00",
    rf"^{_YEAR}{_MONTH}{_DAY}( .*:.*)?$": "$1-$2-$3$4",
    rf"^{_DAY}{_DAY}{_YEAR}$": "$1/$2/$3",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLER_WORD = r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|st|nd|rd|th|of|at|[年月日]"
# Where the year, the month and the day are among a date's three parts.
_PART_POSITIONS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


class NotATime(InputError):
    """A column holds something other than times."""


class NoDays(InputError):
    """Episodes were to be days, but the times have no dates."""


class TimeParser:
    """Parses one column of times, batch by batch.

    Whether 01/02 is in January may show only in the last batch. So `parse` gives each distinct date
    a code, and `day_numbers` says at the end which day each code stands for.

    Attributes:
        has_dates: Whether any cell so far had a date.
    """

    def __init__(self, heading: str, order: DateOrder | None) -> None:
        self.has_dates = False
        self._heading = heading
        self._order = order
        self._codes: dict[str, int] = {}  # By the date's text, which is "" for a cell with none.
        self._rewrites: dict[str, str] | None = None

    def parse(self, cells: pl.Series, decimal: str | None = None) -> tuple[IntArray, FloatArray]:
        """Return each cell's date code, and its seconds into that day (or its plain number)."""
        if self._rewrites is None:
            self._rewrites = {
                pattern: punctuated
                for pattern, punctuated in _COMPACT_DATES.items()
                if cells.str.contains(pattern).all()
            }
        for pattern, punctuated in self._rewrites.items():
            cells = cells.str.replace(pattern, punctuated)
        numbers = pl.select(parse_number(pl.lit(cells), decimal or "point")).to_series()
        if not numbers.has_nulls():
            return np.full(len(cells), self._code("")), numbers.to_numpy()
        dates = cells.str.replace(_CLOCK, " ").str.strip_chars()
        codes = {text: self._code(text) for text in dates.unique(maintain_order=True)}
        return dates.replace_strict(codes).to_numpy(), _clock_seconds(cells)

    def _code(self, text: str) -> int:
        if text not in self._codes:
            if text and not any(_day_number(text, order) for order in _PART_POSITIONS):
                raise NotATime(f"column {self._heading!r}: {text[:40]!r} is not a date or a time")
            self._codes[text] = len(self._codes)
            self.has_dates |= bool(text)
        return self._codes[text]

    def day_numbers(self) -> IntArray:
        """Return the day that each code stands for, as an ordinal.

        Raises:
            InputError: If the dates fit no order of day, month and year, or fit two that disagree.
        """
        if not self.has_dates:
            return np.zeros(1, int)
        if "" in self._codes:
            raise NotATime(f"column {self._heading!r}: some times have a date, and some have none")
        orders = [self._order] if self._order else get_args(DateOrder)
        by_order = {order: [_day_number(text, order) for text in self._codes] for order in orders}
        fitting = {order: days for order, days in by_order.items() if all(days)}
        if not fitting:
            misfits = {repr(list(self._codes)[days.index(0)]) for days in by_order.values()}
            raise InputError(
                f"column {self._heading!r}: the dates are not all {' or all '.join(orders)}; "
                f"see {' and '.join(sorted(misfits))}"
            )
        # With two-digit years, year-first often fits too. It is dropped if another order gives a
        # shorter span: 13/01/24 and 14/01/24 are a day apart, not a year.
        year_first = fitting.get("year-first")
        others = [days for order, days in fitting.items() if order != "year-first"]
        if year_first and any(
            days == year_first or np.ptp(days) < np.ptp(year_first) for days in others
        ):
            del fitting["year-first"]
        for text, *meanings in zip(self._codes, *fitting.values(), strict=True):
            if len(set(meanings)) > 1:
                keys = " or ".join(f'dates = "{order}"' for order in fitting)
                raise InputError(f"column {self._heading!r}: {text!r} is ambiguous; say {keys}")
        return np.array(next(iter(fitting.values())))


def _clock_seconds(cells: pl.Series) -> FloatArray:
    """Return the seconds since midnight UTC of the clock time in each cell, or 0 if it has none."""

    def number(part: str) -> pl.Expr:
        return pl.col(part).str.replace(",", ".", literal=True).cast(float).fill_null(0)

    is_pm = pl.col("am_pm").str.contains("[pP]")  # Null on a 24-hour clock.
    hour = (number("hour") % 12 + 12 * is_pm).fill_null(number("hour"))
    zone_sign = pl.when(pl.col("zone_hours").str.starts_with("-")).then(-1).otherwise(1)
    zone_minutes = 60 * number("zone_hours") + zone_sign * number("zone_minutes")
    seconds = 60 * (60 * hour + number("minute") - zone_minutes) + number("second")
    clocks = cells.str.extract_groups(_CLOCK.replace(r"\d", "[0-9]")).struct.unnest()
    return clocks.select(seconds).to_series().to_numpy()


def calendar_number(part: str) -> int:
    """Return the number in a part of a date, which may be a month's name, or raise ValueError."""
    return _MONTHS.index(part[:3].lower()) + 1 if part.isalpha() else int(part)


def _day_number(text: str, order: str) -> int:
    """Return a date's ordinal, or 0 if the text is no date in this order.

    A month's name, or a four-digit year that comes first, overrules the order.
    """
    words = re.findall(r"[0-9]+|[^\W0-9_]+", text.lower())
    parts = [word for word in words if not re.fullmatch(_FILLER_WORD, word)]
    if len(parts) == 2 and len(parts[0]) == 4:  # A month, such as 2024-02.
        parts.append("1")
    if len(parts) != 3:
        return 0
    if parts[0].isalpha():
        order = "month-first"
    elif len(parts[0]) == 4:
        order = "year-first"
    elif parts[1].isalpha() or (order == "year-first" and re.fullmatch(r"[0-9.]+", text)):
        order = "day-first"  # Nobody writes 24.02.01 for the first of February.
    year, month, day = (parts[position] for position in _PART_POSITIONS[order])
    try:
        full_year = {4: int(year), 2: 1969 + (int(year) - 69) % 100}[len(year)]
        return date(full_year, calendar_number(month), int(day)).toordinal()
    except (KeyError, ValueError, OverflowError):
        return 0
