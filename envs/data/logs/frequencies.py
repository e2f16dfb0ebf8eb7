"""A log, read into how often each bidder bid and paid each amount.

Memory is constant for a given number of distinct amounts.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data import ipinyou
from copace.envs.data.bidders import Bidders
from copace.envs.data.buffers import GrowingArray, KeyIndex
from copace.envs.data.column_names import normalise, quote_list, recognise, unique_name
from copace.envs.data.columns import guess_columns, match_log
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.io.tables import Table, kind_of
from copace.envs.data.reader import read_rows
from copace.envs.data.rows import RowParser

_MEMBER_KINDS = ("bid", "price", "value")
_MARKET_PRICE = "market price"  # Each auction's price, counted once, whoever bid in it.
_TALLY_SCHEMA = pl.Schema(
    {
        "bidder": pl.Categorical(),
        "kind": pl.Enum([*_MEMBER_KINDS, _MARKET_PRICE]),
        "amount": pl.Float64(),
        "rows": pl.Int64(),
    }
)
Paths = Any  # A path, a frame or an array, or a list of them.
_NO_BIDDER = pl.lit(None, pl.String)


@dataclass(frozen=True)
class Log:
    """The frequencies of a log's amounts.

    Attributes:
        tally: A sorted frame of `_TALLY_SCHEMA`: the number of rows with each amount. It holds the
            members' amounts, and the market prices under a null bidder.
        bidders: The members' names.
        row_counts: Each bidder's number of rows.
        files: What was understood of each file, as `copace inspect --json` shows it.
        notes: What the user should know about the log.
        num_auctions: The number of distinct auctions, if a column names them.
    """

    tally: pl.DataFrame
    bidders: list[str]
    row_counts: Mapping[str, int]
    files: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    num_auctions: int | None = None

    def frequencies(self, kind: str, bidder: str | None = None) -> tuple[FloatArray, IntArray]:
        """Return the distinct amounts of a kind, in rising order, and the count of each.

        Args:
            kind: "bid", "price" or "value".
            bidder: One member. By default, all the members, or for prices the whole market.
        """
        rows = self.tally.filter(kind=_MARKET_PRICE if kind == "price" and bidder is None else kind)
        rows = rows if bidder is None else rows.filter(bidder=bidder)
        totals = rows.group_by("amount").agg(pl.col("rows").sum()).sort("amount")
        return totals["amount"].to_numpy(), totals["rows"].to_numpy()

    def has(self, kind: str) -> bool:
        """Return whether the log has any "bid", "price" or "value"."""
        return bool((self.tally["kind"] == (_MARKET_PRICE if kind == "price" else kind)).any())

    @property
    def value_kind(self) -> str:
        return next(filter(self.has, ("value", "bid")), "price")

    def summary(self) -> dict[str, Any]:
        """Return what `copace inspect --json` prints. Amounts are in the log's own units."""
        groups = self.tally.group_by("bidder", "kind").agg(
            pl.col("rows").sum(),
            total=(pl.col("amount") * pl.col("rows")).sum(),
            highest=pl.col("amount").max(),
        )
        statistics = {(bidder, kind): figures for bidder, kind, *figures in groups.rows()}

        def mean_and_total(bidder: str | None, kind: str, name: str) -> dict[str, Any]:
            count, total, _ = statistics.get((bidder, kind), (0, None, None))
            return {f"mean_{name}": total and total / count, f"total_{name}": total}

        advertisers = {}
        kinds = _MEMBER_KINDS if self.has("value") else ("bid", "price")
        for name in self.bidders:
            _, _, max_bid = statistics.get((name, "bid"), (0, None, None))
            advertisers[name] = {"rows": self.row_counts[name], "max_bid": max_bid}
            for kind in kinds:
                advertisers[name] |= mean_and_total(name, kind, kind)
        return {
            "rows": sum(file["rows"] for file in self.files),
            "skipped_rows": sum(file["skipped_rows"] for file in self.files),
            "auctions": self.num_auctions,
            **mean_and_total(None, _MARKET_PRICE, "price"),
            "advertisers": advertisers,
            "files": list(self.files),
            "notes": list(self.notes),
        }


def read_logs(paths: Paths, log_format: LogFormat, needs_bid: bool = True) -> Log:
    """Read some tables as one log.

    Args:
        paths: The tables.
        log_format: The user's settings.
        needs_bid: False if values will come from another column, so that prices are enough.

    Raises:
        InputError: If a table cannot be read, lacks a column or has a bad row.
    """
    reader = _LogReader(log_format)
    match = partial(match_log, log_format=log_format, needs_bid=needs_bid)
    for rows in read_rows(
        as_sources(paths), log_format, match, lambda _: ["price"], _array_header, reader.notes
    ):
        reader.read(rows)
    return reader.finish()


def sample_log() -> Log:
    """Return the built-in frequencies of a sample of iPinYou's bids and prices."""
    bids = [
        (bidder, "bid", bid, count)
        for bidder, counts in ipinyou.SAMPLE_BIDS.items()
        for bid, count in counts.items()
    ]
    prices = [(None, _MARKET_PRICE, price, 1) for price in ipinyou.SAMPLE_PRICE_PERCENTILES]
    note = (
        "No logs were given, so this uses the price frequencies of a sample of 42,000 iPinYou "
        "Season 2 training impressions. The paper used the test file."
    )
    tally = pl.DataFrame(bids + prices, schema=_TALLY_SCHEMA, orient="row")
    row_counts = {bidder: sum(counts.values()) for bidder, counts in ipinyou.SAMPLE_BIDS.items()}
    return Log(tally, list(row_counts), row_counts, notes=(note,))


def _array_header(width: int) -> list[str]:
    return ["price"] if width == 1 else ["bidder", "bid", "price", *map(str, range(width))][:width]


class _LogReader:
    """Tallies the tables of one log."""

    def __init__(self, log_format: LogFormat) -> None:
        self.notes: list[str] = []
        self._format = log_format
        self._bidders = Bidders(log_format)
        self._files: list[dict[str, Any]] = []
        self._tallies = [pl.DataFrame(schema=_TALLY_SCHEMA)]
        self._free_rows = 0
        # These are used only if a column names the auctions.
        self._auctions = KeyIndex()
        self._member_auctions = KeyIndex()
        self._auction_prices = GrowingArray()
        self._is_priced = GrowingArray(bool)

    def read(self, rows: RowParser) -> None:
        layout = rows.table.layout
        for batch in rows:
            self._add_batch(batch, layout.roles("auction"))
        columns: dict[str, list[str]] = {}
        others = dict(enumerate(layout.headings))
        for role in layout.roles("bidder", "bid", "price", "value", "value_scale", "auction"):
            index = layout.columns[role]
            columns.setdefault(kind_of(role), []).append(unique_name(layout.headings, index))
            others.pop(index, None)
        unused = list(filter(layout.is_named, others.values()))
        self._files.append(
            {
                "path": rows.table.name,
                "layout": layout.description or recognise(layout.headings).name,
                "columns": {kind: ", ".join(headings) for kind, headings in columns.items()},
                "headings": layout.headings,
                "unused": unused,
                "rows": rows.num_good,
                "skipped_rows": rows.num_bad,
            }
        )
        self.notes += self._column_notes(rows.table, unused)

    def _column_notes(self, table: Table, unused: Sequence[str]) -> Iterator[str]:
        layout = table.layout
        lacking = [
            kind
            for kind in ("bidder", "bid", "price")
            if kind not in layout.columns and getattr(self._format, f"{kind}_column") != "none"
        ]
        if lacking and unused and not layout.description:
            flags = " or ".join(f"--{kind}-column" for kind in lacking)
            yield (
                f"{table.name}: no column was taken for the {' or the '.join(lacking)}. If it is "
                f"one of {quote_list(unused)}, name it with {flags}."
            )
        if "price" not in layout.columns:
            return
        if layout.roles("bidder", "bid") and "auction" not in layout.columns:
            for index, *_ in guess_columns(layout.headings, "auction"):
                yield (
                    "Each row counts as an auction. If an auction has a row for each bid, its "
                    f"price counts too often: say --auction-column {layout.headings[index]}."
                )
        if normalise(layout.heading("price")) == "cost" and self._free_rows:
            yield (
                f"The price is taken from {layout.heading('price')!r}, which is 0 in some rows. If "
                "those are lost bids, they make competition look weak: leave such cells empty."
            )

    def _add_batch(self, batch: pl.DataFrame, auction_roles: list[str]) -> None:
        self._bidders.count(batch)
        if "bidder" not in batch:
            batch = batch.with_columns(bidder=_NO_BIDDER)
        if "value" in batch:
            batch = batch.with_columns(pl.col("value") * pl.col("value_scale"))
        self._tally(batch.filter(self._bidders.is_member), {"bid", "value"} & {*batch.columns})
        if auction_roles:
            batch = batch.with_columns(index=self._auctions.add(batch.select(auction_roles))[0])
        if "price" in batch:
            self._add_prices(batch.drop_nulls("price"), auction_roles)

    def _add_prices(self, priced: pl.DataFrame, auction_roles: list[str]) -> None:
        self._free_rows += int((priced["price"] == 0).sum())
        member_rows = priced.filter(self._bidders.is_member)
        if not auction_roles:
            self._tally_market_prices(priced["price"])
        else:
            auctions = priced["index"].to_numpy()
            self._auction_prices.maximum_at(auctions, priced["price"].to_numpy())
            self._is_priced.maximum_at(auctions, True)
            # A member who bids twice in an auction meets one price.
            _, first_rows = self._member_auctions.add(member_rows.select("bidder", "index"))
            member_rows = member_rows[first_rows]
        self._tally(member_rows, ["price"])

    def _tally_market_prices(self, prices: Any) -> None:
        frame = pl.DataFrame({_MARKET_PRICE: prices}).with_columns(bidder=_NO_BIDDER)
        self._tally(frame, [_MARKET_PRICE])

    def _tally(self, batch: pl.DataFrame, kinds: Iterable[str]) -> None:
        """Count equal rows batch by batch. Amounts repeat a lot, so this keeps memory flat."""
        for kind in kinds:
            rows = batch.select("bidder", kind=pl.lit(kind), amount=kind, rows=1)
            self._tallies.append(_merge([rows.drop_nulls("amount").cast(_TALLY_SCHEMA)]))
        if sum(map(len, self._tallies[1:])) > max(len(self._tallies[0]), 20_000):
            self._tallies = [_merge(self._tallies)]

    def finish(self) -> Log:
        num_auctions = self._auctions.count
        is_priced = self._is_priced.view(num_auctions)
        self._tally_market_prices(self._auction_prices.view(num_auctions)[is_priced])
        members = sorted(self._bidders.members(self._format.largest))
        notes = tuple(dict.fromkeys([*self.notes, *self._bidders.notes(members)]))
        tally = _merge(self._tallies).sort("bidder", "kind", "amount")
        tally = tally.filter(pl.col("bidder").is_in(members) | (pl.col("kind") == _MARKET_PRICE))
        row_counts = self._bidders.row_counts
        return Log(tally, members, row_counts, tuple(self._files), notes, num_auctions or None)


def _merge(tallies: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(tallies).group_by("bidder", "kind", "amount").agg(pl.col("rows").sum())
