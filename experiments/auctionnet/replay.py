"""Scoring a policy on logged days of AuctionNet, as its papers do."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from copace.baselines.entrants import make_partners
from copace.envs import limits
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.logged_days import LoggedDay, LoggedDays
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.auctionnet.play import play_days

BUDGET_LEVELS = (0.5, 0.75, 1.0, 1.25, 1.5)
_DAY = ("deliveryPeriodIndex", "advertiserNumber")
# Each column that is read, and the range of its values.
_RANGES = {
    "deliveryPeriodIndex": (0, 2**31 - 1),
    "advertiserNumber": (0, NUM_SEATS - 1),
    "advertiserCategoryIndex": (0, 2**31 - 1),
    "timeStepIndex": (0, NUM_TICKS - 1),
    "budget": (1e-9, limits.MONEY),
    "CPAConstraint": (1e-9, limits.MONEY),
    "pValue": (0, 1),
    "pValueSigma": (0, 1),
    "leastWinningCost": (0, limits.MONEY),
}


def _read_columns(path: Path, advertisers: Sequence[int] | None) -> pl.DataFrame:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        if path.suffix.lower() == ".parquet":
            rows = pl.scan_parquet(path, glob=False)
        else:
            rows = pl.scan_csv(path, infer_schema=False, glob=False)
        if missing := [name for name in _RANGES if name not in rows.collect_schema()]:
            raise InputError(f"{path}: is not an AuctionNet log: it lacks {', '.join(missing)}")
        rows = rows.select(pl.col(*_RANGES).cast(pl.Float64, strict=False))
        rows = rows.filter(pl.any_horizontal(pl.all().is_not_null()))  # Blank lines.
        if advertisers is not None:
            rows = rows.filter(pl.col("advertiserNumber").is_in([float(n) for n in advertisers]))
        return rows.collect(engine="streaming")
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{path}: cannot be read ({str(error).splitlines()[0]})") from None


def read_log(path: Path, advertisers: Sequence[int] | None = None) -> Iterator[LoggedDay]:
    """Yield each advertiser's part of each day in a CSV or Parquet log. Its bids are not read."""
    rows = _read_columns(path, advertisers)
    if absent := sorted(set(advertisers or ()) - set(rows["advertiserNumber"].unique())):
        raise InputError(f"{path}: has no rows of advertiser {absent[0]}")
    if rows.is_empty():
        raise InputError(f"{path}: has no rows")
    for name, (low, high) in _RANGES.items():
        is_bad = ~rows[name].is_between(low, high).fill_null(False)
        if is_bad.any():
            value = rows[name].filter(is_bad)[0]
            raise InputError(
                f"{path}: {name} must be a number from {low:g} to {high:g}, but is not in "
                f"{is_bad.sum():,} rows (the first: {'no number' if value is None else value})"
            )
    for period, seat in rows.select(_DAY).unique().sort(_DAY).iter_rows():
        day = rows.filter(deliveryPeriodIndex=period, advertiserNumber=seat)
        day = day.sort("timeStepIndex", maintain_order=True)
        starts = np.searchsorted(day["timeStepIndex"].to_numpy(), np.arange(NUM_TICKS + 1))
        if not np.diff(starts).all():
            raise InputError(
                f"{path}: advertiser {seat:g} has no rows in tick {np.diff(starts).argmin()} of "
                f"period {period:g}; a day has {NUM_TICKS} ticks"
            )
        yield LoggedDay(
            period=int(period),
            seat=int(seat),
            category=int(day["advertiserCategoryIndex"][0]),
            budget=day["budget"][0],
            target=day["CPAConstraint"][0],
            starts=starts,
            pvalue_info=day.select("pValue", "pValueSigma").to_numpy(),
            prices=day["leastWinningCost"].to_numpy(),
        )


def replay_auctionnet(
    log: str | os.PathLike[str],
    policy: Any,
    *,
    budget_levels: Sequence[float] = BUDGET_LEVELS,
    advertisers: Sequence[int] | None = None,
    seed: int = 0,
) -> pl.DataFrame:
    """Play a policy as each advertiser of a log in turn, against the logged prices.

    Args:
        log: A CSV or Parquet file with AuctionNet's columns, of one or more days.
        policy: Named as for `play_auctionnet`.
        budget_levels: The multiples of each logged budget to play with.
        advertisers: The numbers of those to play. By default, all in the log.
        seed: Of the conversions.

    Returns:
        A row for each `day`, `seat` and `budget_level`, with the columns of `play_auctionnet`.

    Raises:
        InputError: If the log, the policy or an argument cannot be used.
    """
    levels = np.array(budget_levels, float)
    if not len(levels) or not all(math.isfinite(level) and level > 0 for level in levels):
        raise InputError(f"budget levels must be numbers above 0, not {list(budget_levels)}")
    seed = limits.check_seed(seed)
    market = AuctionNetMarket()
    player = make_partners(game_of(market), [policy], free_seats=[0])
    frames = []
    for logged in read_log(Path(log).expanduser(), advertisers):
        days = LoggedDays(logged, levels * logged.budget, market.mean_pvalue, seed)
        seats = np.full((len(levels), 1), logged.seat)
        results = play_days(player, days, episode_keys(seed, [logged.period] * len(levels)), seats)
        keys = {"day": [logged.period] * len(levels), "seat": seats[:, 0], "budget_level": levels}
        frames.append(pl.DataFrame(keys | results))
    return pl.concat(frames)
