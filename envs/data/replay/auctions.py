"""The rows of a wide or a long table, gathered by auction."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.buffers import Column, Numbering
from copace.envs.data.columns import bidders
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.layouts import Layout
from copace.envs.data.parsing.times import Times
from copace.envs.errors import InputError

MOST_AUCTIONS = 20_000_000
MOST_VALUES = 200_000_000  # auctions times members
_TYPES = {"present": bool, "priced": bool, "day": np.int32, "episodes": np.int32}


def check_size(auctions: int, members: int) -> None:
    bidders.check_size(members)
    if auctions > MOST_AUCTIONS or auctions * members > MOST_VALUES:
        raise InputError(
            f"a replay holds at most {MOST_AUCTIONS:,} auctions, and {MOST_VALUES:,} auctions × "
            f"members; this has at least {auctions:,} × {members:,}. Use fewer rows or members"
        )


class Auctions:
    """Columns with an entry an auction, by kind and then by member, slot or time column."""

    def __init__(self, keys: TraceFormat, layout: Layout) -> None:
        self.keys, self.layout, self.count = keys, layout, 0
        self.times = [Times(layout.label(role), keys.dates) for role in layout.roles("time")]
        self.episodes: dict[str, int] = {}  # Each label's code.
        self.places = max(keys.slots or 1, keys.winners or 1)  # How many outside bids to keep.
        self._columns: dict[tuple[str, Any], Column] = {}
        self._numbering, self._chosen = Numbering(), bidders.named(keys)
        self._rows: Counter[str] = Counter()  # By bidder.
        self._counts: dict[str, int] = defaultdict(int)
        self.is_long = "bidder" in layout.columns
        if self._chosen and not self.is_long:
            raise InputError("bidders: needs `bidder`, the column that says whose row it is")

    def column(self, kind: str, which: Any = 0) -> NDArray[Any]:
        if (kind, which) not in self._columns:
            self._columns[kind, which] = Column(_TYPES.get(kind, float))
        return self._columns[kind, which].upto(self.count)

    def take(self, kind: str, which: Any = 0) -> NDArray[Any]:
        """For the last time, so that its memory is freed with the caller's use of it."""
        column = self.column(kind, which)
        del self._columns[kind, which]
        return column

    def members(self) -> list[Any]:
        if not self.is_long:
            return list(range(len(self.layout.roles("value"))))
        if not self._rows:
            raise InputError(f"column {self.layout.label('bidder')!r} names no bidder")
        return bidders.choose(self._rows, self.keys)

    def add(self, batch: pl.DataFrame, mark: str | None) -> None:
        roles = self.layout.roles
        at, firsts = self.count + np.arange(len(batch)), np.arange(len(batch))
        if roles("auction"):  # IDs may start again in each episode.
            at, firsts = self._numbering.of(batch.select(roles("auction", "episodes")))
        self.count += len(firsts)
        if self.is_long:
            self._rows.update(dict(batch["bidder"].drop_nulls().value_counts().rows()))
            self._counts["nameless"] += batch["bidder"].null_count()
        check_size(self.count, len(self._chosen or self._rows or roles("value")))
        if len(firsts):
            self._add_times(batch[firsts], at[firsts], mark)
        batch = self._scaled(batch).with_columns(at=at)
        self._counts["blank"] += sum(batch[role].null_count() for role in roles("value", "outcome"))
        self._raise(batch, "outside")
        if "outside" in batch:
            self.column("priced")[batch.drop_nulls("outside")["at"].to_numpy()] = True
        if self.is_long:
            self._add_bids(batch)
        else:
            self._raise(batch, "value", "outcome", "budget")

    def _scaled(self, batch: pl.DataFrame) -> pl.DataFrame:
        scale = pl.col("value_scale") if "value_scale" in batch else self.keys.value_scale
        values = self.layout.roles("value")
        batch = batch if scale is None else batch.with_columns(pl.col(values) * scale)
        if any((batch[role] > limits.MONEY).any() for role in values):
            raise InputError(f"value_scale: takes a value above {limits.MONEY:g}")
        return batch

    def _raise(self, batch: pl.DataFrame, *kinds: str, member: str | None = None) -> None:
        """Of several entries for one auction, the highest counts."""
        for kind in kinds:
            for count, role in enumerate(self.layout.roles(kind)):
                column = self.column(kind, count if member is None else member)
                np.maximum.at(column, batch["at"].to_numpy(), batch[role].fill_null(0).to_numpy())

    def _add_times(self, firsts: pl.DataFrame, at: IntArray, mark: str | None) -> None:
        for count, role in enumerate(self.layout.roles("time")):
            days, seconds = self.times[count].split(firsts[role], mark)
            self.column("day", count)[at], self.column("seconds", count)[at] = days, seconds
        if "episodes" in firsts:
            labels = firsts["episodes"].unique(maintain_order=True)
            codes = {one: self.episodes.setdefault(one, len(self.episodes)) for one in labels}
            self.column("episodes")[at] = firsts["episodes"].replace_strict(codes).to_numpy()

    def _add_bids(self, batch: pl.DataFrame) -> None:
        who = batch["bidder"]
        is_member = who.is_in(self._chosen).fill_null(False) if self._chosen else who.is_not_null()
        for (member,), rows in batch.filter(is_member).group_by("bidder"):
            self._raise(rows, "value", "outcome", "budget", "bid", member=member)
            self.column("present", member)[rows["at"].to_numpy()] = True
        if "bid" in batch:
            self._add_rivals(batch.filter(~is_member).drop_nulls("bid"))

    def _add_rivals(self, rows: pl.DataFrame) -> None:
        """Keep each auction's highest bids from outside the coalition, in order."""
        who = pl.col("bidder").fill_null("\0" + pl.col("line").cast(str))
        bids = rows.group_by("at", who).agg(pl.col("bid").max()).sort("bid", descending=True)
        bids = bids.with_columns(rank=pl.int_range(pl.len()).over("at"))
        for _, alike in bids.filter(pl.col("rank") < self.places).group_by("rank"):
            at, bid = alike["at"].to_numpy(), alike["bid"].to_numpy()
            for place in range(self.places):
                column = self.column("rival", place)
                column[at], bid = np.maximum(column[at], bid), np.minimum(column[at], bid)

    def notes(self) -> Iterator[str]:
        if self._counts["blank"]:
            yield f"Empty values and outcomes, which count as 0: {self._counts['blank']:,}."
        if self.places > (self.keys.slots or 1):
            yield (
                f"The logged auctions had {self.places} winners. Here the coalition competes for "
                f"the last {self.keys.slots or 1} of those places; `slots` plays them all."
            )
        if self.is_long:
            members = self.members()
            yield from bidders.doubts(self._rows, members, self._counts["nameless"])
            repeats = sum(self._rows[one] - self.column("present", one).sum() for one in members)
            if repeats:
                yield (
                    f"Rows that repeat a member in an auction: {repeats:,}. "
                    "Its highest value there counts."
                )

    def outside(self, notes: list[str]) -> list[FloatArray]:
        """The bids that the coalition has to beat: a column a slot."""
        prices = [self.take("outside", at) for at, _ in enumerate(self.layout.roles("outside"))]
        has_bids = "bid" in self.layout.columns
        present = np.zeros(self.count, np.int16)
        for member in self.members() if self.is_long else ():
            present += self.take("present", member)
        if has_bids and len(prices) < 2:
            return self._from_bids(prices, present, notes)
        if unpriced := self.count - self.take("priced").sum():
            raise InputError(
                f"column {self.layout.label('outside')!r}: {unpriced:,} auctions have no price. "
                "If those are lost bids, name the column of bids with the key `bid`"
            )
        if len(prices) == 1:
            _warn_of_own_prices(present > 1, notes)
        return prices * (self.keys.slots or 1) if len(prices) == 1 else prices

    def _from_bids(
        self, prices: list[FloatArray], present: Any, notes: list[str]
    ) -> list[FloatArray]:
        """The others' logged bids. The price is a floor under them, unless a bid explains it."""
        rivals = [self.take("rival", place) for place in range(self.places)]
        if not prices:
            notes.append("With no price, the outside bid is the others' logged bids, or else 0.")
            return rivals[-(self.keys.slots or 1) :]
        (floor,), is_priced, has_rival = prices, self.take("priced"), rivals[0] > 0
        is_lost = ~is_priced & ~has_rival
        is_own, is_rivals = np.zeros((2, self.count), bool)
        for bids in rivals:
            is_rivals |= _is_equal(bids, floor)
        for member in self.members():
            bids = self.take("bid", member)
            is_own |= _is_equal(bids, floor) & ~is_rivals & is_priced
            floor[is_lost] = np.maximum(floor[is_lost], bids[is_lost] * (1 + 1e-6))
        floor[is_rivals | (is_own & has_rival)] = 0
        if taken_out := (is_own & has_rival).sum():
            notes.append(
                f"In {taken_out:,} auctions the logged price was a member's own bid. It was taken "
                "out, and the other bidders' logged bids stand in."
            )
        _warn_of_own_prices(is_priced & (floor > rivals[-1]) & (is_own | (present > 1)), notes)
        if is_lost.any():
            notes.append(
                f"In {is_lost.sum():,} auctions the bid lost and no price is known. The outside "
                "bid is put just above it, the least it can have been, which flatters higher bids."
            )
        return [np.maximum(bids, floor, out=bids) for bids in rivals[-(self.keys.slots or 1) :]]


def _is_equal(bids: FloatArray, prices: FloatArray) -> NDArray[np.bool_]:
    """To the precision of a table that was once in float32."""
    return (bids > 0) & (bids >= prices * (1 - 2e-7)) & (bids <= prices * (1 + 2e-7))


def _warn_of_own_prices(doubtful: NDArray[np.bool_], notes: list[str]) -> None:
    if doubtful.any():
        notes.append(
            f"In {doubtful.sum():,} of {len(doubtful):,} auctions the logged price may come from "
            "a member's own bid, and the table does not allow taking it out. There the outside "
            "bid may be too high, which hides what coordination gains."
        )
