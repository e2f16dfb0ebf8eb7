"""Putting auctions in time order, and cutting them into episodes."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.parsing.times import DAY, NoDays, NotATime, Times
from copace.envs.data.replay.auctions import Auctions
from copace.envs.errors import InputError

Order = IntArray | slice  # A slice where the table is in order already, which saves a copy.


def cut(auctions: Auctions, notes: list[str]) -> tuple[Order, IntArray]:
    """Which auctions are played, in order, and where among those each episode starts."""
    size, count = auctions.keys.episodes, auctions.count
    instants, days = _instants(auctions)
    is_sorted = not instants or (len(instants) == 1 and _never_falls(instants[0]))
    order: Order = slice(None) if is_sorted else np.lexsort(instants[::-1])
    del instants
    if not isinstance(size, str):
        size = size or count
        if size > count:
            raise InputError(f"episodes: {size:,} is more than the trace's {count:,} rows")
        whole = count - count % size
        if whole < count:
            notes.append(f"Rows left over after the last whole episode: {count - whole:,}.")
        kept = slice(whole) if isinstance(order, slice) else order[:whole]
        return kept, np.arange(0, whole + 1, size)
    if auctions.episodes:
        episode = _ranked(auctions, auctions.take("episodes")[order], days is not None, notes)
    elif days is None:
        raise NoDays('episodes: "day" needs a column of that name, or a `time` with dates')
    else:
        episode = days[order]
    if not _never_falls(episode):
        if days is not None and auctions.episodes:
            notes.append("The episodes overlap in time, so the last are not wholly the latest.")
        regrouped = np.argsort(episode, kind="stable")
        order = regrouped if isinstance(order, slice) else order[regrouped]
        episode = episode[regrouped]
    return order, np.concatenate([[0], np.flatnonzero(episode[1:] != episode[:-1]) + 1, [count]])


def _never_falls(numbers: NDArray[Any]) -> bool:
    return bool((numbers[1:] >= numbers[:-1]).all())


def _instants(auctions: Auctions) -> tuple[list[FloatArray], NDArray[np.int32] | None]:
    """A number an auction for each time column, and its day if the first column tells that."""
    instants, days = [], None
    for count, times in enumerate(auctions.times):
        seconds, codes = auctions.take("seconds", count), auctions.take("day", count)
        if times.has_dates:
            numbers = times.days().astype(np.int32)[codes]
            seconds += (numbers - numbers.min()) * float(DAY)
            days = days if count else numbers
        elif not count:
            # Unix time, in seconds or a thousandth part after another, from 2001 to 2096.
            for unit in (1, 1e3, 1e6, 1e9):
                if 1e9 * unit <= seconds.min() and seconds.max() < 4e9 * unit:
                    days = (seconds // (DAY * unit)).astype(np.int32)
        instants.append(seconds)
    return instants, days


def _ranked(
    auctions: Auctions, codes: NDArray[np.int32], is_dated: bool, notes: list[str]
) -> NDArray[np.int32]:
    """Each auction's episode. They go by the dates of their rows, or else by their own names."""
    firsts = np.full(len(auctions.episodes), len(codes), np.int32)
    np.minimum.at(firsts, codes, np.arange(len(codes), dtype=np.int32))
    order = np.argsort(firsts)
    if not is_dated:
        label = auctions.layout.label("episodes")
        try:
            names = Times(label, auctions.keys.dates)
            days, seconds = names.split(pl.Series(list(auctions.episodes)))
            by_name = np.lexsort(np.array([firsts, names.days()[days] * DAY + seconds]))
            if (by_name != order).any():
                notes.append(f"The episodes were put in the order of {label!r}.")
            order = by_name
        except NotATime:
            pass
    return np.argsort(order).astype(np.int32)[codes]
