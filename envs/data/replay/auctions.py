"""The rows of a table, gathered by auction.

A *wide* table has a row for each auction and a column of values for each member. A *long* table has
a row for each bidder in each auction.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from copace.envs import limits
from copace.envs.arrays import IntArray
from copace.envs.data.bidders import Bidders, check_coalition_size
from copace.envs.data.buffers import GrowingArray, KeyIndex
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.tables import Layout
from copace.envs.data.times import TimeParser
from copace.envs.errors import InputError

MAX_AUCTIONS = 20_000_000
MAX_VALUES = 200_000_000  # Auctions times members.
LABEL_SEPARATOR = "\0"
_DTYPES = {"present": bool, "priced": bool, "date": np.int32, "episodes": np.int32}


def check_replay_size(num_auctions: int, num_members: int) -> None:
    """Raise InputError if a replay of this size would be too large to hold."""
    check_coalition_size(num_members)
    if num_auctions > MAX_AUCTIONS or num_auctions * num_members > MAX_VALUES:
        raise InputError(
            f"a replay holds at most {MAX_AUCTIONS:,} auctions, and {MAX_VALUES:,} auctions × "
            f"members; this has at least {num_auctions:,} × {num_members:,}. "
            "Use fewer rows or members"
        )


class Auctions:
    """Arrays with one entry for each auction, in order of first appearance.

    An array is found by its kind and a subkey:

    | Kind | Subkey | Holds |
    |---|---|---|
    | value, outcome, budget, bid | A member | The highest of the member's entries |
    | present | A member | Whether the member has a row |
    | outside | A column's number | The logged price |
    | priced | 0 | Whether there is a logged price |
    | rival | A rank | The bids from outside the coalition, from the highest down |
    | date, seconds | A time column's number | The two results of `TimeParser.parse` |
    | episodes | 0 | The code of the episode's label |

    A member is a name in a long table, and a column's number in a wide one.

    Attributes:
        keys: The keys of [trace].
        layout: The layout of the first table.
        count: The number of auctions so far.
        is_long: Whether the table is long.
        time_parsers: One for each time column.
        episode_codes: The code of each label in the column that names the episodes. A day's label
            starts with its year and month, if those have columns, each with `LABEL_SEPARATOR`.
        num_slots: The number of slots to be played.
        num_rivals: The number of outside bids that are kept for each auction.
    """

    def __init__(self, keys: TraceFormat, layout: Layout) -> None:
        self.keys = keys
        self.layout = layout
        self.count = 0
        self.is_long = bool(layout.roles("bidder", "bid"))
        self.time_parsers = [
            TimeParser(layout.heading(role), keys.dates) for role in layout.roles("time")
        ]
        self.episode_codes: dict[str, int] = {}
        self.num_slots = keys.slots or 1
        self.num_rivals = max(self.num_slots, keys.winners or 1)
        self._arrays: dict[tuple[str, Any], GrowingArray] = {}
        self._index = KeyIndex()
        self._bidders = Bidders(keys)
        if self._bidders.requested and not self.is_long:
            raise InputError("bidders: needs `bidder`, the column that says whose row it is")

    def array(self, kind: str, subkey: Any = 0) -> NDArray[Any]:
        """Return a view of an array, shaped (count,). It starts as zeros."""
        if (kind, subkey) not in self._arrays:
            self._arrays[kind, subkey] = GrowingArray(_DTYPES.get(kind, float))
        return self._arrays[kind, subkey].view(self.count)

    def pop(self, kind: str, subkey: Any = 0) -> NDArray[Any]:
        """Return an array and forget it, so that its memory is freed when the caller is done."""
        array = self.array(kind, subkey)
        del self._arrays[kind, subkey]
        return array

    def members(self) -> list[Any]:
        """Return the coalition's members, once all the rows are added."""
        if not self.is_long:
            return list(range(len(self.layout.roles("value"))))
        if not self._bidders.row_counts:
            raise InputError(f"column {self.layout.heading('bidder')!r} names no bidder")
        return self._bidders.members()

    def add(self, batch: pl.DataFrame, decimal: str | None) -> None:
        """Add a batch from `RowParser`. `decimal` is the table's decimal mark, for its times."""
        roles = self.layout.roles
        if roles("calendar"):
            label = pl.concat_str(*roles("calendar"), "episodes", separator=LABEL_SEPARATOR)
            batch = batch.with_columns(episodes=label)
        if roles("auction"):  # An auction's ID may be used again in another episode.
            indices, first_rows = self._index.add(batch.select(roles("auction", "episodes")))
        else:
            first_rows = np.arange(len(batch))
            indices = self.count + first_rows
        self.count += len(first_rows)
        self._bidders.count(batch)
        members = self._bidders.requested or self._bidders.row_counts or roles("value")
        check_replay_size(self.count, len(members))
        if len(first_rows):
            self._add_times(batch[first_rows], indices[first_rows], decimal)
        batch = self._scale_values(batch).with_columns(index=indices)
        self._keep_highest(batch, "outside")
        if "outside" in batch:
            self.array("priced")[batch.drop_nulls("outside")["index"].to_numpy()] = True
        if self.is_long:
            self._add_bidders(batch)
        else:
            self._keep_highest(batch, "value", "outcome", "budget")

    def notes(self) -> Iterator[str]:
        """Yield what the user should know about the rows, once all of them are added."""
        if num_empty := sum(
            self._bidders.empty_cells[role] for role in self.layout.roles("value", "outcome")
        ):
            yield f"Empty values and outcomes, which count as 0: {num_empty:,}."
        if self.num_rivals > self.num_slots:
            yield (
                f"The logged auctions had {self.num_rivals} winners. Here the coalition competes "
                f"for the last {self.num_slots} of those places; `slots` plays them all."
            )
        if self.is_long:
            members = self.members()
            yield from self._bidders.notes(members)
            repeats = sum(
                self._bidders.row_counts[member] - self.array("present", member).sum()
                for member in members
            )
            if repeats:
                yield (
                    f"Rows that repeat a member in an auction: {repeats:,}. "
                    "Its highest value there counts."
                )

    def _scale_values(self, batch: pl.DataFrame) -> pl.DataFrame:
        scale = pl.col("value_scale") if "value_scale" in batch else self.keys.value_scale
        roles = self.layout.roles("value")
        batch = batch if scale is None else batch.with_columns(pl.col(roles) * scale)
        if any((batch[role] > limits.MONEY).any() for role in roles):
            raise InputError(f"value_scale: takes a value above {limits.MONEY:g}")
        return batch

    def _keep_highest(self, rows: pl.DataFrame, *kinds: str, member: str | None = None) -> None:
        for kind in kinds:
            for number, role in enumerate(self.layout.roles(kind)):
                array = self.array(kind, number if member is None else member)
                np.maximum.at(array, rows["index"].to_numpy(), rows[role].fill_null(0).to_numpy())

    def _add_times(self, rows: pl.DataFrame, indices: IntArray, decimal: str | None) -> None:
        """Take each new auction's time and episode from its first row."""
        for number, role in enumerate(self.layout.roles("time")):
            date_codes, seconds = self.time_parsers[number].parse(rows[role], decimal)
            self.array("date", number)[indices] = date_codes
            self.array("seconds", number)[indices] = seconds
        if "episodes" in rows:
            codes = {
                label: self.episode_codes.setdefault(label, len(self.episode_codes))
                for label in rows["episodes"].unique(maintain_order=True)
            }
            self.array("episodes")[indices] = rows["episodes"].replace_strict(codes).to_numpy()

    def _add_bidders(self, batch: pl.DataFrame) -> None:
        is_member = self._bidders.is_member
        for (member,), rows in batch.filter(is_member).group_by("bidder"):
            self._keep_highest(rows, "value", "outcome", "budget", "bid", member=member)
            self.array("present", member)[rows["index"].to_numpy()] = True
        if "bid" in batch:
            self._add_rivals(batch.filter(~is_member).drop_nulls("bid"))

    def _add_rivals(self, rows: pl.DataFrame) -> None:
        """Merge these bids into each auction's highest, with one bid for each rival."""
        rival = pl.col("bidder").fill_null("\0" + pl.col("line").cast(str))  # Nameless ones differ.
        bids = rows.group_by("index", rival).agg(pl.col("bid").max()).sort("bid", descending=True)
        bids = bids.with_columns(rank=pl.int_range(pl.len()).over("index"))
        # A group has at most one bid for each auction, so it can be inserted all at once.
        for _, group in bids.filter(pl.col("rank") < self.num_rivals).group_by("rank"):
            indices = group["index"].to_numpy()
            incoming = group["bid"].to_numpy()
            for rank in range(self.num_rivals):
                held = self.array("rival", rank)[indices]
                self.array("rival", rank)[indices] = np.maximum(held, incoming)
                incoming = np.minimum(held, incoming)
