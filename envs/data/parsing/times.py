"""Times as numbers, dates and clock readings, however they are spelled."""

import re
from datetime import date
from typing import get_args

import numpy as np
import polars as pl

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.formats import DateOrder
from copace.envs.data.parsing.amounts import reading
from copace.envs.errors import InputError

DAY = 86_400
_CLOCK = (
    r"(?i)(?<hour>\d\d?):(?<minute>[0-5]\d)(?::(?<second>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?<half>[ap]\.?m\.?)?\s*(?:z|utc|gmt)?(?:(?<hours>[+-]\d\d):?(?<minutes>\d\d)?)?"
)
_YEAR, _MONTH, _DATE = r"(?:19|20)\d\d", r"0[1-9]|1[0-2]", r"[0-2]\d|3[01]"
# Spellings that look like numbers, each with a plain one.
_DIGITS_ONLY = {
    rf"^({_YEAR})({_MONTH})({_DATE})[T_ ]?(\d\d)(\d\d)(\d\d)\.?(\d*)Z?$": "$1-$2-$3 $4:$5:$6.${7}0",
    rf"^({_YEAR})({_MONTH})({_DATE})[T_ ]?(\d\d)(\d\d)$": "$1-$2-$3 $4:$5",
    rf"^({_YEAR})({_MONTH})({_DATE})[T_ ]?([01]\d|2[0-3])$": "$1-$2-$3 $4:00",
    rf"^({_YEAR})({_MONTH})({_DATE})( .*:.*)?$": "$1-$2-$3$4",
    rf"^({_DATE})({_DATE})({_YEAR})$": "$1/$2/$3",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLER = r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|st|nd|rd|th|of|at|[年月日]"
_POSITIONS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


class NotATime(InputError):
    """A column holds something else than times."""


class NoDays(InputError):
    """Days were asked of times that have no dates."""


class Times:
    """One column. Whether 01/02 is in January shows only at its end, so days are named by codes."""

    def __init__(self, label: str, order: DateOrder | None) -> None:
        self._label, self._order = label, order
        self._codes: dict[str, int] = {}
        self._respellings: dict[str, str] | None = None
        self.has_dates = False

    def split(self, cells: pl.Series, mark: str | None = None) -> tuple[IntArray, FloatArray]:
        """Each cell's code of a day, and its seconds into that day (or its plain number)."""
        if self._respellings is None:
            self._respellings = {
                pattern: plain
                for pattern, plain in _DIGITS_ONLY.items()
                if cells.str.contains(pattern).all()
            }
        for pattern, plain in self._respellings.items():
            cells = cells.str.replace(pattern, plain)
        numbers = pl.select(reading(pl.lit(cells), mark or "point")).to_series()
        if not numbers.has_nulls():
            return np.full(len(cells), self._code("")), numbers.to_numpy()
        days = cells.str.replace(_CLOCK, " ").str.strip_chars()
        codes = {day: self._code(day) for day in days.unique(maintain_order=True)}
        return days.replace_strict(codes).to_numpy(), _seconds(cells)

    def _code(self, day: str) -> int:
        if day not in self._codes:
            if day and not any(_day_number(day, order) for order in _POSITIONS):
                raise NotATime(f"column {self._label!r}: {day[:40]!r} is not a date or a time")
            self._codes[day] = len(self._codes)
            self.has_dates |= bool(day)
        return self._codes[day]

    def days(self) -> IntArray:
        """The number of the day that each code stands for."""
        if not self.has_dates:
            return np.zeros(1, int)
        if "" in self._codes:
            raise NotATime(f"column {self._label!r}: some times have a date, and some have none")
        orders = [self._order] if self._order else get_args(DateOrder)
        readings = {order: [_day_number(day, order) for day in self._codes] for order in orders}
        fitting = {order: days for order, days in readings.items() if all(days)}
        if not fitting:
            misfits = {f"{list(self._codes)[days.index(0)]!r}" for days in readings.values()}
            raise InputError(
                f"column {self._label!r}: the dates are not all {' or all '.join(orders)}; "
                f"see {' and '.join(sorted(misfits))}"
            )
        if len(fitting) > 1 and "year-first" in fitting:
            # 13/01/24 and 14/01/24 are a day apart, not a year. It differs only for short years.
            others = {order: days for order, days in fitting.items() if order != "year-first"}
            year_first = fitting["year-first"]
            if any(
                np.ptp(days) < np.ptp(year_first) or days == year_first for days in others.values()
            ):
                fitting = others
        for day, *meanings in zip(self._codes, *fitting.values(), strict=True):
            if len(set(meanings)) > 1:
                keys = " or ".join(f'dates = "{order}"' for order in fitting)
                raise InputError(f"column {self._label!r}: {day!r} is ambiguous; say {keys}")
        return np.array(next(iter(fitting.values())))


def _seconds(cells: pl.Series) -> FloatArray:
    def number(part: str) -> pl.Expr:
        return pl.col(part).str.replace(",", ".", literal=True).cast(float).fill_null(0)

    half = pl.col("half").str.contains("[pP]")
    hour = (number("hour") % 12 + 12 * half).fill_null(number("hour"))
    west = pl.col("hours").str.starts_with("-").fill_null(False)
    zone = 60 * number("hours") + number("minutes") * (1 - 2 * west.cast(int))
    clocks = cells.str.extract_groups(_CLOCK.replace(r"\d", "[0-9]")).struct.unnest()
    seconds = 60 * (60 * hour + number("minute") - zone) + number("second")
    return clocks.select(seconds).to_series().to_numpy()


def _day_number(text: str, order: str) -> int:
    """0 if this is no date in that order. A month's name or a long first year overrule it."""
    words = re.findall(r"[0-9]+|[^\W0-9_]+", text.lower())
    parts = [word for word in words if not re.fullmatch(_FILLER, word)]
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
    year, month, day = (parts[at] for at in _POSITIONS[order])
    try:
        full_year = {4: int(year), 2: 1969 + (int(year) - 69) % 100}[len(year)]
        month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(full_year, month_number, int(day)).toordinal()
    except (KeyError, ValueError, OverflowError):
        return 0
