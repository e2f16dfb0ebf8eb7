"""A scenario's [logs] table, turned into plain empirical distributions.

What comes out needs no file any more, so it can be stored with results or sent to a worker.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import Field

from copace.envs import limits
from copace.envs.arrays import Floats
from copace.envs.data import ipinyou
from copace.envs.data.formats import LogFormat
from copace.envs.data.logs import Log, read_logs, sample_log
from copace.envs.errors import InputError
from copace.envs.schema import Schema, Whole, suggest

MOST_POINTS = 4096
Counts = NDArray[np.int64]


class LogSource(LogFormat):
    path: tuple[str, ...] = ()
    """Files or folders. With none, the built-in iPinYou frequencies stand in."""
    values: Literal["bid", "price"] = "bid"
    scaling: Literal["max", "minmax", "none"] = "max"
    split_seed: Whole = Field(0, ge=0, le=limits.SEED)


class _Logged(Schema):
    kind: Literal["logged"]
    bidder: str | Whole | None = None


def _frequencies(tally: pl.DataFrame, column: str) -> tuple[Floats, Counts]:
    totals = tally.group_by(column).agg(pl.col("rows").sum()).sort(column)
    return totals[column].to_numpy(), totals["rows"].to_numpy()


def _deal(counts: Counts, hands: int, seed: list[int]) -> list[Counts]:
    """Split records at random into hands of equal size."""
    generator, dealt = np.random.default_rng(seed), []
    for left in range(hands, 1, -1):
        dealt.append(generator.multivariate_hypergeometric(counts, counts.sum() // left))
        counts = counts - dealt[-1]
    return [*dealt, counts]


class _Builder:
    def __init__(self, log: Log, source: LogSource) -> None:
        self.log, self.source, self.notes = log, source, list(log.notes)
        if source.values == "price":
            self._require_prices()
        column = log.tally[source.values].to_numpy()
        self.floor = float(column.min()) if source.scaling == "minmax" else 0.0
        self.unit = 1.0 if source.scaling == "none" else float(column.max()) - self.floor
        if self.unit == 0:
            raise InputError(
                f"logs: every {source.values} is {column[0]:g}, which cannot be scaled"
            )
        if source.scaling != "none":
            shifted = f"less {self.floor:g}, " if self.floor else ""
            self.notes.append(
                f"Values are logged {source.values}s; money is {shifted}divided by {self.unit:g}."
            )

    def _require_prices(self) -> None:
        if not self.log.has_prices:
            raise InputError("logs: prices are needed; name their column with --price-column")

    def _empirical(self, amounts: Floats, counts: Counts) -> dict[str, Any]:
        amounts, counts = amounts[counts > 0], counts[counts > 0]
        if len(amounts) > MOST_POINTS:
            group = (np.cumsum(counts) - counts) * MOST_POINTS // counts.sum()
            totals, sizes = np.bincount(group, amounts * counts), np.bincount(group, counts)
            amounts, counts = (
                totals[sizes > 0] / sizes[sizes > 0],
                sizes[sizes > 0].astype(np.int64),
            )
            self.notes.append(
                f"Over {MOST_POINTS:,} distinct amounts are pooled into that many groups."
            )
        scaled = np.maximum(amounts - self.floor, 0) / self.unit
        return {"kind": "empirical", "values": scaled.tolist(), "counts": counts.tolist()}

    def outside(self, given: Mapping[str, Any]) -> dict[str, Any]:
        self.notes.append(
            "The outside bid is drawn from logged paying prices. Those are censored: only won "
            "impressions have one, so the real competition is stronger than this."
        )
        if not self.log.files:
            prices = np.array(ipinyou.SAMPLE_PRICE_PERCENTILES, float)
            return self._empirical(*np.unique(prices, return_counts=True))
        self._require_prices()
        bidder = _Logged(**given).bidder
        tally = self.log.tally if bidder is None else self._rows_of(str(bidder))
        return self._empirical(*_frequencies(tally, "price"))

    def _rows_of(self, bidder: str) -> pl.DataFrame:
        rows = self.log.tally.filter(bidder=bidder)
        if not len(rows):
            raise InputError(
                f"the logs have no bidder {bidder!r}; {suggest(bidder, self.log.bidders[:50])}"
            )
        return rows

    def members(self, group: Mapping[str, Any]) -> list[dict[str, Any]]:
        """One member a bidder, or `count` members among whom the bidders' records are dealt."""
        named = _Logged(**group["values"]).bidder
        bidders = self.log.bidders if named is None else [str(named)]
        count = limits.check_count(
            "the number of members", group.get("count", len(bidders)), limits.MEMBERS
        )
        if count % len(bidders):
            raise InputError(
                f"members: {count} is not a multiple of the logs' {len(bidders)} bidders"
            )
        members, hands = [], count // len(bidders)
        for bidder in bidders:
            amounts, counts = _frequencies(self._rows_of(bidder), self.source.values)
            if counts.sum() < hands:
                raise InputError(f"bidder {bidder!r} has too few rows to make {hands} members")
            seed = [self.source.split_seed, *hashlib.sha256(bidder.encode()).digest()]
            for hand, dealt in enumerate(_deal(counts, hands, seed), 1):
                name = (
                    group.get("name", bidder)
                    if hands == 1
                    else f"{group.get('name', bidder)}/{hand}"
                )
                members.append(
                    {**group, "count": 1, "name": name, "values": self._empirical(amounts, dealt)}
                )
        return members


def _is_logged(distribution: Any) -> bool:
    return isinstance(distribution, Mapping) and distribution.get("kind") == "logged"


def resolve_logs(document: dict[str, Any], folder: Path, log: Log | None = None) -> dict[str, Any]:
    """Replace [logs] and every distribution of kind "logged". `log` is one already read."""
    document = dict(document)
    table = dict(document.pop("logs"))
    if isinstance(table.get("path"), str):
        table["path"] = [table["path"]]
    try:
        source = LogSource(**table)
    except InputError as error:
        raise InputError(f"logs: {error}") from None
    if log is None:
        log = (
            read_logs([folder / path for path in source.path], source)
            if source.path
            else sample_log()
        )
    builder = _Builder(log, source)
    if _is_logged(document.get("outside")):
        document["outside"] = builder.outside(document["outside"])
    for key in ("members", "rivals"):
        if isinstance(document.get(key), list):
            document[key] = [
                member
                for group in document[key]
                for member in (
                    builder.members(group)
                    if isinstance(group, Mapping) and _is_logged(group.get("values"))
                    else [group]
                )
            ]
    if isinstance(notes := document.get("notes", []), list):
        document["notes"] = [*notes, *dict.fromkeys(builder.notes)]
    return document
