"""Reading AuctionNet's logs into each advertiser's days."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from copace.envs import limits
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.logged_days import LoggedDay
from copace.envs.data.column_names import find_named
from copace.envs.data.columns import Columns
from copace.envs.data.formats import FileFormat, TableFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.io.tables import NoLayout
from copace.envs.data.reader import read_rows
from copace.envs.data.rows import RowParser
from copace.envs.errors import InputError

# Each column that is needed, with its kind and the range of its values.
_COLUMNS = {
    "deliveryPeriodIndex": ("index", 0, 2**31 - 1),
    "advertiserNumber": ("index", 0, NUM_SEATS - 1),
    "advertiserCategoryIndex": ("index", 0, 2**31 - 1),
    "timeStepIndex": ("index", 0, NUM_TICKS - 1),
    "budget": ("budget", 1e-9, limits.MONEY),
    "CPAConstraint": ("value_scale", 1e-9, limits.MONEY),
    "pValue": ("chance", 0, 1),
    "pValueSigma": ("chance", 0, 1),
    "leastWinningCost": ("price", 0, limits.MONEY),
}
_DAY = ("deliveryPeriodIndex", "advertiserNumber")
_DAY_SETTINGS = ("budget", "CPAConstraint", "advertiserCategoryIndex")


def read_days(
    tables: Any, file_format: FileFormat, advertisers: Sequence[int] | None, notes: list[str]
) -> list[LoggedDay]:
    """Return each advertiser's part of each day, by period and then advertiser. No bid is read.

    Args:
        tables: A path or a frame, or a list of them. A day may be spread over several.
        file_format: The user's settings.
        advertisers: The numbers of those to keep. By default, all in the log.
        notes: Gets what the user should know about the tables.

    Raises:
        InputError: If a table cannot be read, or a day is incomplete or logged twice.
    """
    sources = as_sources(tables)
    table_format = TableFormat(**file_format.settings())
    parts: dict[tuple[int, ...], list[pl.DataFrame]] = {}
    for rows in read_rows(sources, table_format, _match, lambda _: ["auction"], _no_array, notes):
        for batch in _checked_batches(rows):
            if advertisers is not None:
                batch = batch.filter(pl.col("advertiserNumber").is_in(list(advertisers)))
            for day, part in batch.partition_by(_DAY, as_dict=True, include_key=False).items():
                parts.setdefault(day, []).append(part)
    if absent := sorted(set(advertisers or ()) - {seat for _, seat in parts}):
        raise InputError(f"the log has no rows of advertiser {absent[0]}")
    if not parts:
        raise InputError("advertisers: name at least one")
    return [
        _day(period, seat, pl.concat(parts.pop((period, seat)))) for period, seat in sorted(parts)
    ]


def _match(headings: Sequence[str]) -> Columns:
    found = {name: find_named(headings, name) for name in _COLUMNS}
    if missing := [name for name in found if not found[name]]:
        message = f"is not an AuctionNet log: it lacks {', '.join(missing)}"
        raise NoLayout(message, closeness=len(found) - len(missing))
    columns = {"auction": find_named(headings, "pvIndex")[:1]}  # It only shows up repeated rows.
    for name, (kind, _, _) in _COLUMNS.items():
        if len(found[name]) > 1:
            message = f"several columns could be {name}; rename the others, or use --header"
            raise NoLayout(message, closeness=len(found))
        columns.setdefault(kind, []).extend(found[name])
    return columns


def _no_array(width: int) -> list[str]:
    raise InputError("an AuctionNet log needs named columns, which a plain array lacks")


def _checked_batches(rows: RowParser) -> Iterator[pl.DataFrame]:
    """Yield batches under AuctionNet's names. `pvIndex` is a hash, or null if it is not logged."""
    layout = rows.table.layout
    roles = {kind: iter(layout.roles(kind)) for kind, _, _ in _COLUMNS.values()}
    role_of = {name: next(roles[kind]) for name, (kind, _, _) in _COLUMNS.items()}
    logged = pl.col("auction") if "auction" in layout.columns else pl.lit(None, pl.String)
    for batch in rows:
        columns = {}
        for name, (kind, low, high) in _COLUMNS.items():
            numbers = batch[role_of[name]]
            is_good = numbers.is_between(low, high)
            if kind == "index":
                is_good &= numbers == numbers.floor()
            for index in (~is_good).arg_true()[:1]:
                raise InputError(
                    f"{rows.table.location(batch['line'][index], role_of[name])}: must be a "
                    f"{'whole ' * (kind == 'index')}number from {low:g} to {high:g}, "
                    f"not {numbers[index]:g}"
                )
            columns[name] = numbers.cast(pl.Int32) if kind == "index" else numbers
        yield batch.select(**columns, pvIndex=pl.when(logged.is_not_null()).then(logged.hash()))


def _day(period: int, seat: int, rows: pl.DataFrame) -> LoggedDay:
    whose = f"advertiser {seat} in period {period}"
    advice = "If the log holds several runs of one period, replay each on its own"
    opportunities = rows.select("timeStepIndex", "pvIndex").drop_nulls()
    if repeats := len(opportunities) - opportunities.n_unique():
        raise InputError(
            f"{whose}: {repeats:,} rows repeat an opportunity (timeStepIndex and pvIndex). {advice}"
        )
    for name in _DAY_SETTINGS:
        numbers = rows[name].to_numpy()
        # To the precision of a table that was once in float32.
        if not np.isclose(numbers.min(), numbers.max(), rtol=2e-7, atol=0):
            raise InputError(
                f"{whose}: {name} is both {numbers.min():g} and {numbers.max():g}. {advice}"
            )
    rows = rows.sort("timeStepIndex", maintain_order=True)
    starts = np.searchsorted(rows["timeStepIndex"].to_numpy(), np.arange(NUM_TICKS + 1))
    if not np.diff(starts).all():
        raise InputError(
            f"{whose}: has no rows in tick {np.diff(starts).argmin()}; a day has {NUM_TICKS} ticks"
        )
    return LoggedDay(
        period=period,
        seat=seat,
        category=rows["advertiserCategoryIndex"][0],
        budget=rows["budget"][0],
        target=rows["CPAConstraint"][0],
        starts=starts,
        pvalue_info=rows.select("pValue", "pValueSigma").to_numpy(),
        prices=rows["leastWinningCost"].to_numpy(),
    )
