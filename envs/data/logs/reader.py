"""Reading a log's rows into a `Log`, in constant memory for a given number of distinct amounts."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import polars as pl

from copace.envs.data.buffers import GrowingArray, KeyIndex
from copace.envs.data.columns import ipinyou
from copace.envs.data.columns.bidders import Bidders
from copace.envs.data.columns.headings import normalise, quote_list
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.columns.log_columns import match_log
from copace.envs.data.columns.matching import guess_columns
from copace.envs.data.columns.reading import read_rows
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.layouts import kind_of
from copace.envs.data.io.sources import as_sources
from copace.envs.data.io.tables import Table
from copace.envs.data.logs.frequencies import MARKET_PRICE, TALLY_SCHEMA, Log
from copace.envs.data.parsing.rows import RowParser

Paths = Any  # A path, a frame or an array, or a list of them.
_NO_BIDDER = pl.lit(None, pl.String)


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
    prices = [(None, MARKET_PRICE, price, 1) for price in ipinyou.SAMPLE_PRICE_PERCENTILES]
    note = (
        "No logs were given, so this uses the price frequencies of a sample of 42,000 iPinYou "
        "Season 2 training impressions. The paper used the test file."
    )
    tally = pl.DataFrame(bids + prices, schema=TALLY_SCHEMA, orient="row")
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
        self._tallies = [pl.DataFrame(schema=TALLY_SCHEMA)]
        self._free_rows = 0
        # These are used only if a column names the auctions.
        self._auctions = KeyIndex()
        self._member_auctions = KeyIndex()
        self._auction_prices = GrowingArray()
        self._is_priced = GrowingArray(bool)

    def read(self, rows: RowParser) -> None:
        """Add a table's rows."""
        layout = rows.table.layout
        for batch in rows:
            self._add_batch(batch, layout.roles("auction"))
        columns: dict[str, list[str]] = {}
        for role in layout.roles("bidder", "bid", "price", "value", "value_scale", "auction"):
            columns.setdefault(kind_of(role), []).append(layout.heading(role))
        used = {heading for headings in columns.values() for heading in headings}
        unused = [text for text in layout.headings if text not in used and layout.is_named(text)]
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
        frame = pl.DataFrame({MARKET_PRICE: prices}).with_columns(bidder=_NO_BIDDER)
        self._tally(frame, [MARKET_PRICE])

    def _tally(self, batch: pl.DataFrame, kinds: Iterable[str]) -> None:
        """Count equal rows batch by batch. Amounts repeat a lot, so this keeps memory flat."""
        for kind in kinds:
            rows = batch.select("bidder", kind=pl.lit(kind), amount=kind, rows=1)
            self._tallies.append(_merge([rows.drop_nulls("amount").cast(TALLY_SCHEMA)]))
        if sum(map(len, self._tallies[1:])) > max(len(self._tallies[0]), 20_000):
            self._tallies = [_merge(self._tallies)]

    def finish(self) -> Log:
        """Return the log of all the tables that were read."""
        num_auctions = self._auctions.count
        is_priced = self._is_priced.view(num_auctions)
        self._tally_market_prices(self._auction_prices.view(num_auctions)[is_priced])
        members = sorted(self._bidders.members(self._format.largest))
        notes = tuple(dict.fromkeys([*self.notes, *self._bidders.notes(members)]))
        tally = _merge(self._tallies).sort("bidder", "kind", "amount")
        tally = tally.filter(pl.col("bidder").is_in(members) | (pl.col("kind") == MARKET_PRICE))
        row_counts = self._bidders.row_counts
        return Log(tally, members, row_counts, tuple(self._files), notes, num_auctions or None)


def _merge(tallies: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(tallies).group_by("bidder", "kind", "amount").agg(pl.col("rows").sum())
