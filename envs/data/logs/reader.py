"""Bid logs, boiled down to how often each bidder bid and paid each amount."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.buffers import Column, Numbering
from copace.envs.data.columns import headers, ipinyou, log_columns
from copace.envs.data.columns.bidders import choose, doubts, named
from copace.envs.data.columns.headings import list_headings, normalise
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.layouts import kind_of
from copace.envs.data.io.sources import as_sources
from copace.envs.data.io.tables import Table, read_tables
from copace.envs.data.parsing.currencies import Currencies
from copace.envs.data.parsing.rows import Rows
from copace.envs.errors import InputError

Paths = Any  # A path, a frame or an array, or a list of them.
_KINDS = ("bid", "price", "value")
_MARKET = "market price"  # Each auction's, once, whoever bid in it.
_KIND = pl.Enum([*_KINDS, _MARKET])
_TALLY: dict[str, Any] = {"bidder": pl.Categorical, "kind": _KIND}
_TALLY |= {"amount": pl.Float64, "rows": pl.Int64}


@dataclass(frozen=True)
class Log:
    tally: pl.DataFrame  # Sorted. Its kinds are _KINDS, for members only, and _MARKET.
    bidders: list[str]  # The members.
    files: tuple[dict[str, Any], ...] = ()  # What was understood of each.
    notes: tuple[str, ...] = ()
    auctions: int | None = None

    def frequencies(self, kind: str, bidder: str | None = None) -> tuple[FloatArray, IntArray]:
        """The distinct amounts and how often each occurs: for one member, or in all."""
        rows = self.tally.filter(kind=_MARKET if (kind, bidder) == ("price", None) else kind)
        rows = rows if bidder is None else rows.filter(bidder=bidder)
        totals = rows.group_by("amount").agg(pl.col("rows").sum()).sort("amount")
        return totals["amount"].to_numpy(), totals["rows"].to_numpy()

    def has(self, kind: str) -> bool:
        return bool((self.tally["kind"] == (_MARKET if kind == "price" else kind)).any())

    @property
    def value_kind(self) -> str:
        """The best that it has to stand for values."""
        return next(filter(self.has, ("value", "bid")), "price")

    def summary(self) -> dict[str, Any]:
        """Totals in the log's own units."""
        amount, rows = pl.col("amount"), pl.col("rows")
        totals = self.tally.group_by("bidder", "kind").agg(
            rows.sum(), total=(amount * rows).sum(), top=amount.max()
        )
        found = {(bidder, kind): rest for bidder, kind, *rest in totals.rows()}

        def figures(bidder: str | None, kind: str, name: str) -> dict[str, Any]:
            count, total, _ = found.get((bidder, kind), (0, None, None))
            return {f"mean_{name}": total and total / count, f"total_{name}": total}

        advertisers = {
            name: {"rows": found[name, "bid"][0], "max_bid": found[name, "bid"][2]}
            for name in self.bidders
        }
        for kind in _KINDS if self.has("value") else _KINDS[:2]:
            for name, row in advertisers.items():
                row |= figures(name, kind, kind)
        return {
            "rows": sum(file["rows"] for file in self.files),
            "skipped_rows": sum(file["skipped_rows"] for file in self.files),
            "auctions": self.auctions,
            **figures(None, _MARKET, "price"),
            "advertisers": advertisers,
            "files": list(self.files),
            "notes": list(self.notes),
        }


def sample_log() -> Log:
    """The bid frequencies of the iPinYou sample."""
    bids = [
        (who, "bid", bid, count)
        for who, counts in ipinyou.SAMPLE_BIDS.items()
        for bid, count in counts.items()
    ]
    prices = [(None, _MARKET, price, 1) for price in ipinyou.SAMPLE_PRICE_PERCENTILES]
    note = (
        "No logs were given, so this uses the price frequencies of a sample of 42,000 iPinYou "
        "Season 2 training impressions. The paper used the test file."
    )
    tally = pl.DataFrame(bids + prices, schema=_TALLY, orient="row")
    return Log(tally, list(ipinyou.SAMPLE_BIDS), notes=(note,))


def read_logs(paths: Paths, log_format: LogFormat) -> Log:
    reader, match = _Reader(log_format), partial(log_columns.match, log_format=log_format)
    locate = partial(headers.locate, match=match, header=log_format.header)
    for table in read_tables(as_sources(paths), locate, log_format, _array_header, reader.notes):
        reader.read(table)
    return reader.finish()


def _array_header(width: int) -> list[str]:
    return ["price"] if width == 1 else ["bidder", "bid", "price", *map(str, range(width))][:width]


class _Reader:
    def __init__(self, log_format: LogFormat) -> None:
        self.notes: list[str] = []
        self._format, self._currencies = log_format, Currencies()
        self._files: list[dict[str, Any]] = []
        self._parts = [pl.DataFrame(schema=_TALLY)]
        self._counts: Counter[str] = Counter()
        self._sizes: Counter[str] = Counter()  # Each bidder's rows.
        self._named = named(log_format)
        self._auctions, self._priced_bids = Numbering(), Numbering()
        self._price, self._is_priced = Column(), Column(bool)

    def read(self, table: Table) -> None:
        layout, optional = table.layout, ("bidder", "price", "logtype", "currency")
        rows = Rows(table, self._format, optional, self._currencies)
        for batch in rows:
            self._add(batch, layout.roles("auction"))
        columns: dict[str, list[str]] = {}
        for role in layout.roles("bidder", *_KINDS, "value_scale", "auction"):
            columns.setdefault(kind_of(role), []).append(layout.label(role))
        used = {label for labels in columns.values() for label in labels}
        file: dict[str, Any] = {
            "path": table.name,
            "layout": layout.description
            if layout.description != "table"
            else recognise(layout.headings).name,
            "columns": {kind: ", ".join(labels) for kind, labels in columns.items()},
            "headings": layout.headings,
            "unused": [one for one in layout.headings if one not in used and layout.is_named(one)],
            "rows": rows.good,
            "skipped_rows": rows.skipped,
        }
        self._files.append(file)
        self.notes += [*rows.notes(), *self._advice(table, file["unused"])]

    def _advice(self, table: Table, unused: Sequence[str]) -> Iterator[str]:
        layout = table.layout
        if "price" not in layout.columns:
            if unused and self._format.price_column != "none" and layout.has_header:
                yield (
                    f"{table.name}: no column was taken for the price. If it is one of "
                    f"{list_headings(unused)}, name it with --price-column."
                )
            return
        if "bid" not in layout.columns:
            yield f"{table.name} has prices, but no column was taken for a bidder or a bid."
        elif "auction" not in layout.columns:
            for at in log_columns.usual(layout.headings, "auction")[:1]:
                yield (
                    "Each row counts as an auction. If an auction has a row for each bid, its "
                    f"price counts too often: say --auction-column {layout.headings[at]}."
                )
        if normalise(layout.label("price")) == "cost" and self._counts["free"]:
            yield (
                f"The price is taken from {layout.label('price')!r}, which is 0 in some rows. If "
                "those are lost bids, they make competition look weak: leave such cells empty."
            )

    def _add(self, batch: pl.DataFrame, auction: list[str]) -> None:
        if "bidder" in batch:
            self._counts["nameless"] += batch["bidder"].null_count()
            self._sizes.update(dict(batch["bidder"].drop_nulls().value_counts().rows()))
        else:
            batch = batch.with_columns(bidder=pl.lit(None, pl.String))
        if "value" in batch:
            batch = batch.with_columns(pl.col("value") * pl.col("value_scale"))
        self._tally(self._of_members(batch), [kind for kind in ("bid", "value") if kind in batch])
        numbers = self._auctions.of(batch.select(auction))[0] if auction else None
        if "price" not in batch:
            return
        is_priced = batch["price"].is_not_null()
        priced = batch.filter(is_priced)
        self._counts.update(lost=len(batch) - len(priced), free=int((priced["price"] == 0).sum()))
        if numbers is None:
            self._tally_market(priced["price"])
        else:
            self._price.raise_to(numbers[is_priced.to_numpy()], priced["price"].to_numpy())
            self._is_priced.raise_to(numbers[is_priced.to_numpy()], True)
        priced = self._of_members(priced)
        if auction and len(priced):  # A member who bids twice in an auction meets one price.
            priced = priced[self._priced_bids.of(priced.select("bidder", *auction))[1]]
        self._tally(priced, ["price"])

    def _of_members(self, batch: pl.DataFrame) -> pl.DataFrame:
        who = pl.col("bidder")
        return batch.filter(who.is_in(self._named) if self._named else who.is_not_null())

    def _tally_market(self, prices: Any) -> None:
        frame = pl.DataFrame({_MARKET: prices}).with_columns(bidder=pl.lit(None, pl.String))
        self._tally(frame, [_MARKET])

    def _tally(self, batch: pl.DataFrame, kinds: Iterable[str]) -> None:
        """Amounts repeat a lot, so counting alike rows batch by batch keeps memory flat."""
        who, one = pl.col("bidder").cast(pl.Categorical), pl.lit(1, pl.Int64)
        for kind in kinds:
            rows = batch.select(who, kind=pl.lit(kind, _KIND), amount=kind, rows=one)
            self._parts.append(_merged([rows]))
        if sum(map(len, self._parts[1:])) > max(len(self._parts[0]), 20_000):
            self._parts = [_merged(self._parts)]

    def finish(self) -> Log:
        for kind in ("price", "bid", "auction", "value"):
            lacking = [file["path"] for file in self._files if kind not in file["columns"]]
            if 0 < len(lacking) < len(self._files):
                advice = "; name it with --price-column, or say --price-column none"
                raise InputError(
                    f"{lacking[0]}: has no {kind} column, though other files do"
                    + advice * (kind == "price")
                )
        auctions = self._auctions.count
        self._tally_market(self._price.upto(auctions)[self._is_priced.upto(auctions)])
        tally = _merged(self._parts).sort("bidder", "kind", "amount")
        sizes = dict(sorted(self._sizes.items()))
        members = sorted(choose(sizes, self._format, self._format.largest))
        notes = [*self.notes, *doubts(sizes, members, self._counts["nameless"])]
        if lost := self._counts["lost"]:
            notes.append(f"Rows with no price, which count as lost bids: {lost:,}.")
        is_kept = pl.col("bidder").is_in(members)
        tally = tally.filter(is_kept | (pl.col("kind") == _MARKET))
        return Log(tally, members, tuple(self._files), (*dict.fromkeys(notes),), auctions or None)


def _merged(parts: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(parts).group_by("bidder", "kind", "amount").agg(pl.col("rows").sum())
