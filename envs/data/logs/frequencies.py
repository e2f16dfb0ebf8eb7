"""A log, reduced to how often each bidder bid and paid each amount."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from copace.envs.arrays import FloatArray, IntArray

MEMBER_KINDS = ("bid", "price", "value")
MARKET_PRICE = "market price"  # Each auction's price, counted once, whoever bid in it.
TALLY_SCHEMA = pl.Schema(
    {
        "bidder": pl.Categorical(),
        "kind": pl.Enum([*MEMBER_KINDS, MARKET_PRICE]),
        "amount": pl.Float64(),
        "rows": pl.Int64(),
    }
)


@dataclass(frozen=True)
class Log:
    """The frequencies of a log's amounts.

    Attributes:
        tally: A sorted frame of `TALLY_SCHEMA`: the number of rows with each amount. It holds the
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
        rows = self.tally.filter(kind=MARKET_PRICE if kind == "price" and bidder is None else kind)
        rows = rows if bidder is None else rows.filter(bidder=bidder)
        totals = rows.group_by("amount").agg(pl.col("rows").sum()).sort("amount")
        return totals["amount"].to_numpy(), totals["rows"].to_numpy()

    def has(self, kind: str) -> bool:
        """Return whether the log has any "bid", "price" or "value"."""
        return bool((self.tally["kind"] == (MARKET_PRICE if kind == "price" else kind)).any())

    @property
    def value_kind(self) -> str:
        """The kind that best stands for values: "value", or else "bid", or else "price"."""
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
        kinds = MEMBER_KINDS if self.has("value") else ("bid", "price")
        for name in self.bidders:
            _, _, max_bid = statistics.get((name, "bid"), (0, None, None))
            advertisers[name] = {"rows": self.row_counts[name], "max_bid": max_bid}
            for kind in kinds:
                advertisers[name] |= mean_and_total(name, kind, kind)
        return {
            "rows": sum(file["rows"] for file in self.files),
            "skipped_rows": sum(file["skipped_rows"] for file in self.files),
            "auctions": self.num_auctions,
            **mean_and_total(None, MARKET_PRICE, "price"),
            "advertisers": advertisers,
            "files": list(self.files),
            "notes": list(self.notes),
        }
